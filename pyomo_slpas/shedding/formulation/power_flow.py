"""Voltages, demands and the branches' part of the power balances: the core of every formulation."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pyomo.core import Param, PositiveReals, cos, sin

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network, tap_ratios
from pyomo_slpas.shedding.formulation.builder import Builder, Tap, rows_of, total
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario


class Voltage(NamedTuple):
    magnitude: Any
    square: Any
    angle: Any


class Flow(NamedTuple):
    """The power that enters a branch at each end, each as the terms of a sum."""

    p_from: list[Any]
    q_from: list[Any]
    p_to: list[Any]
    q_to: list[Any]


def branch_flow(
    g: float, b: float, charging: float, tap: Any, shift: Any, start: Voltage, end: Voltage, status: Any, scale: Any
) -> Flow:
    """A π section with the series admittance (g + jb) / scale, behind an ideal transformer at its start."""
    on, angle = status / scale, start.angle - end.angle - shift
    w_from, w_to, w_both = on * start.square, on * end.square, on * start.magnitude * end.magnitude
    w_cos, w_sin = w_both * cos(angle), w_both * sin(angle)
    flow = Flow(
        p_from=[g / tap**2 * w_from, -g / tap * w_cos, -b / tap * w_sin],
        q_from=[-b / tap**2 * w_from, b / tap * w_cos, -g / tap * w_sin],
        p_to=[g * w_to, -g / tap * w_cos, b / tap * w_sin],
        q_to=[-b * w_to, b / tap * w_cos, g / tap * w_sin],
    )
    if charging:
        flow.q_from.append(-charging / 2 / tap**2 * (status * start.square))
        flow.q_to.append(-charging / 2 * (status * end.square))
    return flow


def switchable_branches(network: Network) -> Mask:
    """The branches that are in service or could be put there."""
    has_impedance = network.case.branch[:, [Branch.R, Branch.X]].any(axis=1)
    return has_impedance & network.in_service[network.from_bus] & network.in_service[network.to_bus]


class PowerFlow(GridPiece):
    def __init__(self, *, voltages_are_fixed: bool) -> None:
        self._voltages_are_fixed = voltages_are_fixed  # where generators hold them

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        buses, branches = network.in_service, switchable_branches(network)
        build.index("buses", "bus", buses)
        build.index("branches", "branch", branches)
        vm = build.variables("vm", "bus", buses)
        build.variables("va", "bus", buses)
        pd, qd = build.parameters("pd", "bus", buses), build.parameters("qd", "bus", buses)
        build.parameters("branch_status", "branch", branches)
        build.model.impedance_scale = Param(mutable=True, initialize=1.0, within=PositiveReals)
        build.squares = [None if magnitude is None else magnitude**2 for magnitude in vm]
        gs, bs = (build.case.bus[:, [Bus.GS, Bus.BS]] / build.case.base_mva).T.tolist()
        imports = network.dc_injection.tolist()
        for bus in rows_of(buses):
            build.p[bus].append(pd[bus])
            build.q[bus].append(qd[bus])
            if gs[bus] or bs[bus]:
                build.p[bus].append(gs[bus] * build.squares[bus])
                build.q[bus].append(-bs[bus] * build.squares[bus])
            if imports[bus]:
                build.p[bus].append(-imports[bus].real)
                build.q[bus].append(-imports[bus].imag)

    def finish(self, build: Builder) -> None:
        """The branches wait until all taps are set. Then the balances close."""
        network = build.scenario.asked
        starts, ends = network.from_bus.tolist(), network.to_bus.tolist()
        named = [(place, build[name]) for place, name in enumerate(Flow._fields) if name in build.families]
        p, q = ([list[Any]() for _ in build.p] for _ in range(2))
        for row, flow in _flows(build):
            p[starts[row]] += flow.p_from
            q[starts[row]] += flow.q_from
            p[ends[row]] += flow.p_to
            q[ends[row]] += flow.q_to
            for place, expressions in named:
                expressions[row].set_value(total(flow[place]))
        build.constraints("p_balance", "bus", network.in_service, lambda bus: total(p[bus] + build.p[bus]) == 0)
        build.constraints("q_balance", "bus", network.in_service, lambda bus: total(q[bus] + build.q[bus]) == 0)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        live, bus = scenario.live, scenario.case.bus
        dead = ~live.in_service
        start = np.where(live.holds_voltage, live.set_point, bus[:, Bus.VM])
        yield Range("vm", bus[:, Bus.VMIN], bus[:, Bus.VMAX], start * ~dead, ~self._limited(scenario))
        yield Range("va", -np.inf, np.inf, np.radians(bus[:, Bus.VA]), dead | scenario.angle_reference)
        yield Values("pd", live.demand.real)
        yield Values("qd", live.demand.imag)
        yield Values("branch_status", live.branch_on)

    def _limited(self, scenario: Scenario) -> Mask:
        return scenario.live.in_service & ~(scenario.live.holds_voltage & self._voltages_are_fixed)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        bus = scenario.case.bus
        yield LimitKind("vmin", "vm", -1, bus[:, Bus.VMIN], "p.u.", hard=(0, np.inf))
        yield LimitKind("vmax", "vm", +1, bus[:, Bus.VMAX], "p.u.", hard=(0, np.inf))

    def report(self, reading: Reading) -> None:
        live, taps = reading.scenario.live.in_service, reading.blueprint.taps
        reading.write("bus", live, Bus.VM, reading.values("vm"))
        reading.write("bus", live, Bus.VA, np.degrees(reading.values("va")))
        for row, tap in taps.items():
            if tap.ratio is not None:
                reading.write("branch", [row], Branch.TAP, number(tap.ratio))
            if tap.shift is not None:
                reading.write("branch", [row], Branch.SHIFT, float(np.degrees(number(tap.shift))))

    def check(self, reading: Reading, audit: Audit) -> None:
        reading.require(audit.mismatch, "bus", "is out of balance")
        reading.require(audit.voltage * self._limited(reading.scenario), "bus", "is outside its voltage limits")


def _flows(build: Builder) -> Iterator[tuple[int, Flow]]:
    network, rows = build.scenario.asked, build.families["branch_status"].rows
    branch, status, scale = build.case.branch[rows], build["branch_status"], build.model.impedance_scale
    voltages = list(map(Voltage, build["vm"], build.squares, build["va"]))
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    columns = (
        *(rows, network.from_bus[rows], network.to_bus[rows], series.real, series.imag, branch[:, Branch.B]),
        *(tap_ratios(build.case)[rows], np.radians(branch[:, Branch.SHIFT])),
    )
    for row, start, end, g, b, charging, tap, shift in zip(*(column.tolist() for column in columns), strict=True):
        if row in build.taps:
            tap, shift = (
                new if new is not None else old for new, old in zip(build.taps[row], Tap(tap, shift), strict=True)
            )
        yield row, branch_flow(g, b, charging, tap, shift, voltages[start], voltages[end], status[row], scale)
