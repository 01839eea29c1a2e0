"""PSS/E's DC lines and FACTS devices, at the operating point that the file gives them."""

import math

from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.details import UnitKind
from pyomo_slpas.grid.formats.draft import Draft, Section, Terminal
from pyomo_slpas.grid.formats.record import Record

NO_LIMIT = 9999.0  # PSS/E's default for a limit
BRIDGE = 3 * math.sqrt(2) / math.pi  # a six-pulse bridge's DC voltage at no load, over the AC line voltage
_LOSS_ROUNDS = 20


def add_two_terminal(draft: Draft, records: list[Record]) -> None:
    head, rectifier, inverter = records
    name, mode, order = f"DC line {head.text('NAME')}", head.whole("MDC"), head.number("SETVL")
    ohms, compounding, scheduled = head.number("RDC"), head.number("RCOMP"), head.number("VSCHD")
    if mode and order and scheduled <= 0:
        raise head.error("VSCHD must be a positive voltage")
    # The inverter's kV is VSCHD - RCOMP I. A power order is for the rectifier, or if negative for the inverter.
    slope = (ohms if order > 0 else 0) - compounding
    ka = (
        0.0
        if not mode or not order
        else abs(order) / 1000
        if mode == 2
        else _current(head, scheduled, slope, abs(order))
    )
    kvs = (scheduled + (ohms - compounding) * ka, scheduled - compounding * ka)
    ends, powers = [], []
    for converter, kv, sign in ((rectifier, kvs[0], 1), (inverter, kvs[1], -1)):
        kv += sign * 2 * converter.number("NB") * converter.number("RC") * ka
        powers.append(kv * ka)
        ends.append(Terminal(converter.bus("I"), -kv * ka * _tangent(draft, converter, kv, ka) if ka else 0.0))
    share = 1 - powers[1] / powers[0] if ka else 0.0
    draft.add_dc_line(name, (ends[0], ends[1]), powers[0], (0.0, share), on=mode != 0)
    if ka:
        draft.source.omit("line-commutated converters draw reactive power as at their filed tap and voltage", name)


def _current(record: Record, kv: float, slope: float, mw: float) -> float:
    """In kA, from (kv + slope I) I = mw."""
    if kv * kv + 4 * slope * mw < 0:
        raise record.error("the DC line cannot carry its power order at its scheduled voltage")
    return 2 * mw / (kv + math.sqrt(kv * kv + 4 * slope * mw))


def _tangent(draft: Draft, converter: Record, kv: float, ka: float) -> float:
    """Q over P, by the usual equations of a bridge with overlap. It fires at no less than its least angle."""
    bridges, ac = converter.number("NB", 1.0), draft.bus(converter.bus("I"))[Bus.VM] * converter.number("EBAS")
    no_load = BRIDGE * bridges * ac * converter.number("TR", 1.0) / (converter.number("TAP") or 1.0)
    drop = 3 / math.pi * bridges * converter.number("XC") * ka
    no_load = max(no_load, (kv + drop) / math.cos(math.radians(converter.number("ANMN"))))
    firing, ending = (math.acos(max(min((kv + side) / no_load, 1), -1)) for side in (drop, -drop))
    if ending - firing < 1e-6:
        return math.tan(firing)
    across = 2 * (ending - firing) + math.sin(2 * firing) - math.sin(2 * ending)
    return across / (math.cos(2 * firing) - math.cos(2 * ending))


def add_vsc(draft: Draft, records: list[Record]) -> None:
    """One converter sets the DC voltage, and the other the MW that it feeds into the AC network."""
    head, *converters = records
    name, on = f"VSC line {head.text('NAME')}", head.whole("MDC", 1) != 0
    by_type = {converter.whole("TYPE"): converter for converter in converters}
    fed = dict.fromkeys(map(id, converters), 0.0)
    if on and by_type.keys() == {1, 2}:
        holder, feeder = by_type[1], by_type[2]
        if (kv := holder.number("DCSET")) <= 0:
            raise holder.error("DCSET must be a positive voltage")
        ka, mw = 0.0, feeder.number("DCSET")  # the current flows toward the feeder
        for _ in range(_LOSS_ROUNDS):
            ka = _current(head, kv, -head.number("RDC"), mw + _loss(feeder, ka))
        fed = {id(feeder): mw, id(holder): -kv * ka - _loss(holder, ka)}
    elif on and not all(by_type):
        draft.source.omit("VSC lines with a converter out of service are left out", name)
        on = False
    elif on:
        raise head.error("one converter must be of type 1, and the other of type 2")
    start, end = sorted(converters, key=lambda converter: fed[id(converter)])
    sent, received = -fed[id(start)], fed[id(end)]
    ends = _terminal(draft, name, start, -sent), _terminal(draft, name, end, received)
    draft.add_dc_line(name, ends, sent, (0.0, 1 - received / sent if sent else 0.0), on=on)
    if on:
        draft.source.omit("VSC lines keep their filed share of losses, and have no limit on current", name)


def _loss(converter: Record, ka: float) -> float:
    return (
        max(converter.number("ALOSS") + converter.number("BLOSS") * 1000 * abs(ka), converter.number("MINLOSS")) / 1000
    )


def _terminal(draft: Draft, name: str, converter: Record, fed: float) -> Terminal:
    bus, setting = converter.bus("I"), converter.number("ACSET", 1.0)
    q_range = converter.number("MINQ", -NO_LIMIT), converter.number("MAXQ", NO_LIMIT)
    if converter.whole("MODE", 1) == 1:
        return Terminal(bus, 0.0, _own_voltage(draft, name, converter, setting), q_range)
    if not 0 < abs(setting) <= 1:
        raise converter.error(f"ACSET is {setting:g}, and must be a power factor")
    return Terminal(bus, fed * math.sqrt(1 - setting**2) / setting, 0.0, q_range)


def _own_voltage(draft: Draft, name: str, record: Record, set_point: float) -> float:
    if record.whole("REMOT") in (0, record.bus("I")):
        return set_point
    draft.source.omit("converters that regulate a remote bus hold their own at its filed voltage", name)
    return draft.bus(record.bus("I"))[Bus.VM]


def add_multi_terminal(draft: Draft, records: list[Record]) -> None:
    head, name = records[0], f"DC grid {records[0].text('NAME')}"
    if head.whole("MDC"):
        draft.source.omit("multi-terminal DC grids are fixed injections that balance the filed state", name)
        for converter in (record for record in records[1:] if "I" in record.places):
            draft.add_unknown(name, converter.bus("I"))


def add_facts(draft: Draft, records: list[Record]) -> None:
    """A shunt converter is a compensator. A series one that holds a flow is much like a DC line."""
    record = records[0]
    name, mode, start, end = (
        f"FACTS {record.text('NAME')}",
        record.whole("MODE", 1),
        record.bus("I"),
        abs(record.whole("J")),
    )
    most, voltage = record.number("SHMX", NO_LIMIT), record.number("VSET", 1.0)
    if most:
        if mode and draft.bus(start)[Bus.TYPE] == BusType.DEMAND:
            draft.bus(start)[Bus.TYPE] = BusType.GENERATOR
        target = record.whole("REMOT") if record.whole("REMOT") in draft.buses else None
        limits = {"q_range": (-most, most), "voltage": voltage, "share": record.number("RMPCT", 100.0)}
        draft.add_unit(name, start, UnitKind.COMPENSATOR, 0j, on=mode != 0, target=target, **limits)  # type: ignore[arg-type]
    if not end or not mode:
        return
    flow = record.pair("PDES", "QDES")
    if mode in (2, 3):  # bypassed, or a constant impedance
        draft.add_branch(
            name, (start, end), Section(record.pair("SET1", "SET2") * (mode == 3)), circuit=record.text("NAME")
        )
    elif mode in (1, 5):
        draft.add_dc_line(name, (Terminal(start, -flow.imag), Terminal(end, flow.imag)), flow.real, (0.0, 0.0))
        draft.source.omit("series FACTS devices hold their ordered flow, without their limits and losses", name)
    else:
        draft.source.omit("series FACTS devices in other modes are fixed injections that balance the filed state", name)
        draft.add_unknown(name, start)
        draft.add_unknown(name, end)
