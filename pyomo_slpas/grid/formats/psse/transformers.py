"""PSS/E's transformers, in all their units, with their impedance correction tables."""

import math

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.formats.draft import Draft, Section, star_impedances
from pyomo_slpas.grid.formats.psse.rawx import RawxFile
from pyomo_slpas.grid.formats.psse.records import RawFile
from pyomo_slpas.grid.formats.record import Record
from pyomo_slpas.grid.positions import MOST_POSITIONS, SHIFT_STEP
from pyomo_slpas.grid.ratings import CURRENT

Tables = dict[int, tuple[Floats, Complexes]]
RATIO_RANGE = (0.5, 1.5)  # a table that reaches beyond it goes by the angle
_OPENING_STATUS = (4, 2, 3)  # by winding: the status that takes it out alone


def correction_tables(raw: RawFile | RawxFile) -> Tables:
    """By number: the taps or angles, and the factors there."""
    tables, width = {}, 3 if raw.version >= 34 else 2
    for records in raw.sections["impedance correction"]:
        number, *values = (record.parsed("a point", token or "0") for record in records for token in record.tokens)
        rows = np.reshape(values + [0.0] * (-len(values) % width), (-1, width))
        rows = rows[rows[:, 1:].any(axis=1)]
        rows = rows[np.argsort(rows[:, 0])]
        if len(rows):
            tables[int(number)] = rows[:, 0], rows[:, 1] + 1j * (rows[:, 2] if width == 3 else 0)
    return tables


def add_transformer(draft: Draft, records: list[Record], tables: Tables, unit: int) -> None:
    head, impedances, *windings = records
    for code, known in (("CW", (1, 2, 3)), ("CZ", (1, 2, 3)), ("CM", (1, 2))):
        if head.whole(code, 1) not in known:
            raise head.error(f"{code} is {head.whole(code)}, and must be one of {', '.join(map(str, known))}")
    buses, circuit, status = (
        [head.bus(end) for end in "IJK"[: len(windings)]],
        head.text("CKT", "1"),
        head.whole("STAT", 1),
    )
    name = f"transformer {'-'.join(map(str, buses))}:{circuit}"
    kvs = [draft.bus(bus)[Bus.BASE_KV] for bus in buses]
    ratios = [_ratio(winding, head.whole("CW", 1), kv) for winding, kv in zip(windings, kvs, strict=True)]
    factors = [_correction(draft, name, *each, tables) for each in zip(windings, ratios, strict=True)]
    pairs = [_impedance(impedances, pair, head.whole("CZ", 1), draft.base) for pair in "123"[: 2 * len(buses) - 3]]
    shunts = (_magnetising(head, impedances, windings[0], kvs[0], draft.base), 0j)
    if len(buses) == 2:
        # The second winding's ratio moves through the impedance, to join the first.
        impedance, tap = pairs[0] * factors[0] * ratios[1] ** 2, ratios[0] / ratios[1]
        section = Section(
            impedance, 0.0, tap, windings[0].number("ANG"), shunts=shunts, limits=windings[0].limits(unit)
        )
        section = _with_positions(section, windings[0])
        draft.add_branch(name, (buses[0], buses[1]), section, on=status != 0, circuit=circuit)
        return
    if head.whole("ZCOD"):  # the tables apply to the impedances between buses
        pairs, factors = [pair * factor for pair, factor in zip(pairs, factors, strict=True)], [1, 1, 1]
    ends = (0,) if unit == CURRENT else (0, 1)  # a star point has no voltage to count a current by
    sections = [
        _with_positions(
            Section(own * factor, 0.0, ratio, winding.number("ANG"), limits=winding.limits(unit, ends)), winding
        )
        for own, factor, ratio, winding in zip(star_impedances(pairs), factors, ratios, windings, strict=True)
    ]
    sections[0] = sections[0]._replace(shunts=shunts)
    draft.add_three_winding(name, buses, sections, [status not in (0, code) for code in _OPENING_STATUS], circuit)


def _with_positions(section: Section, winding: Record) -> Section:
    """RMI and RMA bound the angle of a phase shifter, and otherwise WINDV, in its unit."""
    low, high, count = winding.number("RMI"), winding.number("RMA"), winding.whole("NTP", 33)
    if winding.whole("COD") <= 0 or winding.whole("TAB"):  # locked, or with another impedance at every step
        return section._replace(taps=(), shifts=())
    if abs(winding.whole("COD")) in (3, 5):
        steps = max(1, math.ceil(min(high - low, 360) / SHIFT_STEP))
        return section._replace(taps=(), shifts=np.linspace(low, high, steps + 1).tolist() if high > low else None)
    filed = winding.number("WINDV") or 1.0
    is_given = RATIO_RANGE[0] * filed <= low <= high <= RATIO_RANGE[1] * filed and count > 1
    taps = (section.tap / filed * np.linspace(low, high, min(count, MOST_POSITIONS))).tolist() if is_given else None
    return section._replace(taps=taps, shifts=())


def _ratio(winding: Record, code: int, kv: float) -> float:
    """In p.u. of the bus's base voltage."""
    nominal = winding.number("NOMV")
    if not kv and (code == 2 or (code == 3 and nominal)):
        raise winding.error("the winding's voltage is in kV, but its bus has no base voltage")
    ratio = winding.number("WINDV") / (kv if code == 2 else 1) or 1.0  # MATPOWER writes 0 for a pure phase shifter
    if ratio < 0:
        raise winding.error(f"WINDV is {ratio:g}, and must be positive")
    return ratio * nominal / kv if code == 3 and nominal else ratio


def _impedance(record: Record, pair: str, code: int, base: float) -> complex:
    r, x, own_base = record.number(f"R{pair}"), record.number(f"X{pair}", None), record.number(f"SBASE{pair}") or base
    if code == 3:  # the load loss in watts, and |Z|
        r /= 1e6 * own_base
        if abs(x) < r:
            raise record.error("the load loss is more than the impedance allows")
        x = math.sqrt(x * x - r * r)
    return complex(r, x) * (1 if code == 1 else base / own_base)


def _magnetising(head: Record, impedances: Record, winding: Record, kv: float, base: float) -> complex:
    if head.whole("CM", 1) == 1:
        return head.pair("MAG1", "MAG2")
    # The no-load loss in watts, and the exciting current on the winding's own bases.
    to_bus_base = (kv / winding.number("NOMV")) ** 2 if kv and winding.number("NOMV") else 1.0
    g, size = head.number("MAG1") / 1e6 / base, head.number("MAG2") * (impedances.number("SBASE1") or base) / base
    return complex(g, -math.sqrt(max(size * size - g * g, 0))) * to_bus_base


def _correction(draft: Draft, name: str, winding: Record, ratio: float, tables: Tables) -> complex:
    if not (number := winding.whole("TAB")):
        return 1
    if number not in tables:
        draft.source.omit("impedance correction tables that the file lacks are left out", name)
        return 1
    points, factors = tables[number]
    by_angle = abs(winding.whole("COD")) in (3, 5) or points[0] < RATIO_RANGE[0] or points[-1] > RATIO_RANGE[1]
    return complex(np.interp(winding.number("ANG") if by_angle else ratio, points, factors))
