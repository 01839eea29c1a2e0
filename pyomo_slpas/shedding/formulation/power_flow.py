"""Voltages, demands and the branches' part of the power balances: the core of every formulation."""

import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import Param, PositiveReals

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.nose import COLLAPSED, on_lower_branch
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of, total
from pyomo_slpas.shedding.formulation.flows import Flow, Voltage, branch_flow, switchable_branches
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.formulation.ties import tie_flows
from pyomo_slpas.shedding.scenario import Scenario


class PowerFlow(GridPiece):
    def __init__(self, *, voltages_are_fixed: bool) -> None:
        self._voltages_are_fixed = voltages_are_fixed  # where generators hold them

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        buses, branches = network.in_service, switchable_branches(network)
        build.index("buses", "bus", buses)
        build.index("branches", "branch", branches)
        vm = build.variables("vm", "bus", buses)
        va = build.variables("va", "bus", buses)
        pd, qd = build.parameters("pd", "bus", buses), build.parameters("qd", "bus", buses)
        build.parameters("branch_status", "branch", branches)
        build.model.impedance_scale = Param(mutable=True, initialize=1.0, within=PositiveReals)
        build.voltages = list(map(Voltage, vm, (None if each is None else each**2 for each in vm), va))
        gs, bs = (build.case.bus[:, [Bus.GS, Bus.BS]] / build.case.base_mva).T.tolist()
        for bus in rows_of(buses):
            build.p[bus].append(pd[bus])
            build.q[bus].append(qd[bus])
            if gs[bus] or bs[bus]:
                build.p[bus].append(gs[bus] * build.voltages[bus].square)
                build.q[bus].append(-bs[bus] * build.voltages[bus].square)

    def finish(self, build: Builder) -> None:
        """The branches wait until all taps are set. Then the balances close."""
        network = build.scenario.asked
        starts, ends = network.from_bus.tolist(), network.to_bus.tolist()
        named = [(place, build[name]) for place, name in enumerate(Flow._fields) if name in build.families]
        p, q = ([list[Any]() for _ in build.p] for _ in range(2))
        shunts = [each.tolist() for each in network.end_shunts]
        for row, flow in itertools.chain(_flows(build), tie_flows(build)):
            if shunts[0][row] or shunts[1][row]:
                _add_end_shunts(build, row, flow, (shunts[0][row], shunts[1][row]))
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
        start = scenario.regulation.set_point * ~dead
        yield Range("vm", _lowest_voltages(scenario), bus[:, Bus.VMAX], start, ~self._limited(scenario))
        yield Range("va", -np.inf, np.inf, np.radians(bus[:, Bus.VA]), dead | scenario.angle_reference)
        yield Values("pd", live.demand.real)
        yield Values("qd", live.demand.imag)
        yield Values("branch_status", live.branch_on)

    def _limited(self, scenario: Scenario) -> Mask:
        return scenario.live.in_service & ~(scenario.regulation.held & self._voltages_are_fixed)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        bus = scenario.case.bus
        yield LimitKind("vmin", "vm", -1, _lowest_voltages(scenario), "p.u.", hard=(COLLAPSED, np.inf))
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
        live, vm = reading.scenario.live.in_service, reading.point.bus[:, Bus.VM]
        reading.require(np.maximum(COLLAPSED - vm, 0) * live, "bus", f"has collapsed, being under {COLLAPSED} p.u.")
        if not reading.faults:
            reading.on_lower_branch = on_lower_branch(reading.point, reading.currents, reading.scenario.regulation.held)
            for bus in reading.case.bus[reading.on_lower_branch, Bus.NUMBER][:1]:
                reading.faults.append(f"bus {bus:.0f} is on the lower branch of its nose curve, where no grid can run")


def _lowest_voltages(scenario: Scenario) -> Floats:
    bus = scenario.case.bus
    return np.minimum(np.maximum(np.maximum(bus[:, Bus.VMIN], COLLAPSED), scenario.floors), bus[:, Bus.VMAX])


def _flows(build: Builder) -> Iterator[tuple[int, Flow]]:
    network, voltages = build.scenario.asked, build.voltages
    rows = np.flatnonzero(switchable_branches(network) & ~network.is_short)
    branch, status, scale = build.case.branch[rows], build["branch_status"], build.model.impedance_scale
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    columns = rows, network.from_bus[rows], network.to_bus[rows], series.real, series.imag, branch[:, Branch.B]
    for row, start, end, g, b, charging in zip(*(column.tolist() for column in columns), strict=True):
        yield row, branch_flow(g, b, charging, *build.tap(row), voltages[start], voltages[end], status[row], scale)


def _add_end_shunts(build: Builder, row: int, flow: Flow, shunts: tuple[complex, complex]) -> None:
    """Line reactors and magnetising branches, which leave with their branch."""
    network = build.scenario.asked
    for p, q, bus, shunt in zip(
        flow[::2], flow[1::2], (network.from_bus[row], network.to_bus[row]), shunts, strict=True
    ):
        square = build["branch_status"][row] * build.voltages[bus].square
        p += [shunt.real * square] if shunt.real else []
        q += [-shunt.imag * square] if shunt.imag else []
