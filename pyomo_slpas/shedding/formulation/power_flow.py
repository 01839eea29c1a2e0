"""Voltages, demands and the branches' part of the power balances: the core of every formulation."""

from collections.abc import Iterator

import numpy as np
from pyomo.core import Param, PositiveReals

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.nose import COLLAPSED, on_lower_branch
from pyomo_slpas.shedding.formulation.builder import Builder
from pyomo_slpas.shedding.formulation.flows import Flow, Voltage, branch_flow, switchable_branches
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.formulation.ties import tie_flows
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.templates.algebra import Sum, listed
from pyomo_slpas.templates.deferred import Definition
from pyomo_slpas.templates.internals import define


class PowerFlow(GridPiece):
    def __init__(self, *, voltages_are_fixed: bool) -> None:
        self._voltages_are_fixed = voltages_are_fixed  # where generators hold them

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        buses, branches = network.in_service, switchable_branches(network)
        build.index("buses", "bus", buses)
        build.index("branches", "branch", branches)
        for name in ("vm", "va"):
            build.variables(name, "bus", buses)
        for name in ("pd", "qd"):
            build.parameters(name, "bus", buses)
        build.parameters("branch_status", "branch", branches)
        build.model.impedance_scale = Param(mutable=True, initialize=1.0, within=PositiveReals)

    def finish(self, build: Builder) -> None:
        """The branches wait until all taps are set. Then the balances close."""
        network, everywhere = build.scenario.asked, np.arange(build.scenario.asked.size)
        vm, va = build.template("vm", everywhere), build.template("va", everywhere)
        voltage, buses = Voltage(vm, vm**2, va), np.flatnonzero(network.in_service)
        flow = _flows(build, voltage)
        for name, addends in flow._asdict().items():
            if name in build.families:
                bodies = Sum(len(network.from_bus), addends)
                for row in build.families[name].rows.tolist():
                    define(build[name][row], Definition(bodies, row))
        gs, bs = build.case.bus[buses][:, [Bus.GS, Bus.BS]].T / build.case.base_mva
        for power, shunt, at_start, at_end, others in (
            ("p", gs, flow.p_from, flow.p_to, [listed(build.p), *build.p_templates]),
            ("q", -bs, flow.q_from, flow.q_to, [listed(build.q), *build.q_templates]),
        ):
            leaving = [(network.from_bus[rows], term) for rows, term in at_start]
            leaving += [(network.to_bus[rows], term) for rows, term in at_end]
            leaving += [(buses, build.template(f"{power}d", buses)), (buses, shunt * voltage.square[buses])]
            balance = Sum(network.size, leaving + others)[buses]
            build.templated(f"{power}_balance", "bus", network.in_service, balance, 0.0, 0.0)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        live, bus = scenario.live, scenario.case.bus
        dead = ~live.in_service
        start = scenario.regulation.set_point * ~dead
        lowest = np.minimum(np.maximum(_lowest_voltages(scenario), scenario.floors), bus[:, Bus.VMAX])
        yield Range("vm", lowest, bus[:, Bus.VMAX], start, ~self._limited(scenario))
        yield Range("va", -np.inf, np.inf, np.radians(bus[:, Bus.VA]), dead | live.angle_reference)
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
        live, taps = reading.scenario.live.in_service, reading.taps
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
            low = on_lower_branch(
                reading.scenario.live.at(reading.point), reading.currents, reading.scenario.regulation.held
            )
            for bus in reading.case.bus[low, Bus.NUMBER][:1]:
                reading.faults.append(f"bus {bus:.0f} is on the lower branch of its nose curve, where no grid can run")


def _lowest_voltages(scenario: Scenario) -> Floats:
    bus = scenario.case.bus
    return np.minimum(np.maximum(bus[:, Bus.VMIN], COLLAPSED), bus[:, Bus.VMAX])


def _flows(build: Builder, voltage: Voltage) -> Flow:
    """Each term is a template, after the branch rows that it is about."""
    network = build.scenario.asked
    rows = np.flatnonzero(switchable_branches(network) & ~network.is_short)
    branch, status = build.case.branch[rows], build.template("branch_status", rows)
    series = 1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X])
    start, end = (Voltage(*(part[buses[rows]] for part in voltage)) for buses in (network.from_bus, network.to_bus))
    lines = branch_flow(
        series.real,
        series.imag,
        branch[:, Branch.B],
        *build.taps_of(rows),
        start,
        end,
        status,
        build.model.impedance_scale,
    )
    flow = Flow(*([(rows, term) for term in terms] for terms in lines))
    ties = dict(tie_flows(build))
    for place, addends in enumerate(flow):
        addends += [listed({row: tie[place] for row, tie in ties.items()})] if ties else []
    # Line reactors and magnetising branches, which leave with their branch.
    for p, q, buses, shunts in zip(
        flow[::2], flow[1::2], (network.from_bus, network.to_bus), network.end_shunts, strict=True
    ):
        rows = np.flatnonzero(switchable_branches(network) & (shunts != 0))
        if len(rows):
            square = build.template("branch_status", rows) * voltage.square[buses[rows]]
            p.append((rows, shunts[rows].real * square))
            q.append((rows, -shunts[rows].imag * square))
    return flow
