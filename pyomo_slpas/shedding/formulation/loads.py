"""Load shedding, in the paper's way or the operator's."""

import dataclasses
from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask, complex_sum_by, complexes
from pyomo_slpas.grid.audit import TOLERANCE, Audit
from pyomo_slpas.grid.case import bus_rows, is_inner, with_dispatchable_loads_scaled
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.details import Load
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of, total
from pyomo_slpas.shedding.formulation.ledger import Ledger
from pyomo_slpas.shedding.formulation.piece import Dial, GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.policy import Policy
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.templates.algebra import Formula, Numbers, Parts


class _Shedding(GridPiece):
    """`shed[bus]` is the share of a bus's load that goes, at constant power factor."""

    counts_lost_output: bool  # of a negative load that the outage cuts off

    def _declared(self, scenario: Scenario) -> Mask:
        raise NotImplementedError

    def _sheddable(self, scenario: Scenario) -> Complexes:
        """The load that `shed` is a share of, and 0 at buses that cannot shed."""
        raise NotImplementedError

    def _declare_dependence(self, build: Builder, shed: list[Any]) -> None:
        """`pd` and `qd` are the load at 1 p.u. What depends on the voltage adds to them, and goes with its load."""
        network = build.scenario.asked
        current, impedance = network.dependent_demand
        dependent = ((current != 0) | (impedance != 0)) & network.in_service
        self._has_dependence = bool(dependent.any())
        if not self._has_dependence:
            return
        reach = build.parameters("shed_reach", "bus", dependent)
        for bus in rows_of(dependent):
            voltage, left = build.voltage(bus), 1 if shed[bus] is None else 1 - reach[bus] * shed[bus]
            changes = left * (voltage.magnitude - 1), left * (voltage.square - 1)
            for part, change in zip((complex(current[bus]), complex(impedance[bus])), changes, strict=True):
                build.p[bus] += [part.real * change] if part.real else []
                build.q[bus] += [part.imag * change] if part.imag else []

    def _reach(self, scenario: Scenario) -> Floats:
        """The share of each bus's load that is gone when `shed` is 1."""
        whole, sheddable = scenario.asked.demand.real, self._sheddable(scenario).real
        return np.divide(sheddable, whole, out=np.ones(len(whole)), where=whole != 0)

    def finish(self, build: Builder) -> None:
        """A search sets `shed_count` so that one row is the relaxation of its limit on the number of buses."""
        chosen = self._declared(build.scenario)
        if build.scenario.policy.max_shed_buses is not None and chosen.any():
            count, shed = build.parameters("shed_count", "bus", chosen), build["shed"]
            share = total(count[bus] * shed[bus] for bus in rows_of(chosen))
            build.constraints("few_buses", "bus", chosen & (np.cumsum(chosen) == 1), lambda _: share <= 1)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        if scenario.policy.max_shed_buses is not None:
            yield Values("shed_count", np.zeros(scenario.live.size))
        if self._has_dependence:
            yield Values("shed_reach", self._reach(scenario))
        fixed = scenario.dead | (self._sheddable(scenario) == 0)
        yield Range("shed", 0.0, scenario.policy.cap, scenario.dead.astype(float), fixed)
        yield Values("priority", scenario.policy.priority)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        cap = scenario.policy.cap
        yield LimitKind("cap", "shed", +1, np.where(cap < 1, 100 * cap, np.inf), "%", hard=(0, 1))

    def dials(self, solution: Solution) -> Iterator[Dial]:
        scenario, members = solution.scenario, solution.families["shed"].members
        policy, sheddable = scenario.policy, self._sheddable(scenario)
        counts = solution.families.get("shed_count")
        is_ruled = (policy.steps > 0) | (policy.max_shed_buses is not None)
        for row in rows_of(is_ruled & (sheddable != 0) & (sheddable.real >= 0) & scenario.live.in_service):
            if members[row] is not None:
                positions = np.linspace(0, 1, policy.steps[row] + 1) if policy.steps[row] else None
                cost = float(policy.priority[row] * abs(sheddable[row]))
                yield Dial(members[row], positions, cost, counts and counts.members[row])

    def report(self, reading: Reading) -> None:
        scenario = reading.scenario
        share = reading.values("shed")
        shed = share * ~scenario.dead * reading.base * self._sheddable(scenario)
        write_what_is_left(reading, shed, (1 - share * self._reach(scenario)) * scenario.live.in_service)
        matters, whole = reading.matters(shed), scenario.asked.demand.real * reading.base
        amounts, left = {"mw": shed.real, "mvar": shed.imag}, whole - shed.real
        reading.act(
            "shed_load", matters & (shed.real >= 0), "bus", "MW", fraction=share, before=whole, after=left, **amounts
        )
        # A negative load is generation.
        reading.act("change_generation", matters & (shed.real < 0), "bus", "MW", before=-whole, after=-left, **amounts)
        report_blackouts(reading, counts_lost_output=self.counts_lost_output)

    def check(self, reading: Reading, audit: Audit) -> None:
        share, scenario = reading.values("shed"), reading.scenario
        excess = np.maximum(-share, share - scenario.policy.cap) * abs(self._sheddable(scenario)) * ~scenario.dead
        reading.require(excess.astype(float), "bus", "sheds outside its range")
        if reading.faults:  # for this may be why
            is_stray = (share > TOLERANCE) & (self._sheddable(scenario) == 0) & ~scenario.dead
            for bus in reading.case.bus[is_stray & (scenario.asked.demand != 0), Bus.NUMBER][:1]:
                reading.faults.append(f"shed[{bus:.0f}] is above 0, though the formulation cannot shed that bus's load")


def _relieve(build: Builder, chosen: Mask) -> None:
    """Take the share `shed` of these buses' demand out of their balances."""
    buses = np.flatnonzero(chosen)
    shed = build.template("shed", buses)
    build.p_templates.append((buses, -build.template("pd", buses) * shed))
    build.q_templates.append((buses, -build.template("qd", buses) * shed))


def write_what_is_left(reading: Ledger, shed: Complexes, kept: Floats) -> None:
    """Each load keeps its bus's share. The bus table makes up the difference that netting leaves."""
    live, point = reading.scenario.live, reading.point
    if len(point.details.load):
        shares = kept[bus_rows(point, point.details.load[:, Load.BUS])]
        point = dataclasses.replace(point, details=point.details.with_loads_scaled(shares))
    left = live.demand * live.in_service * reading.base - shed
    if reading.scenario.asked.load_on.any():
        point = with_dispatchable_loads_scaled(point, np.where(reading.scenario.asked.load_on, kept[live.gen_bus], 1))
        drawn = complexes(point.gen[live.load_on, Gen.PG], point.gen[live.load_on, Gen.QG])
        left += complex_sum_by(live.gen_bus[live.load_on], drawn, live.size)
    reading.point, touched = point, (shed != 0) | ~live.in_service
    reading.write("bus", touched, Bus.PD, left.real)
    reading.write("bus", touched, Bus.QD, left.imag)


def report_blackouts(ledger: Ledger, *, counts_lost_output: bool) -> None:
    """A bus that the plan cuts out is listed even without load, since someone must open its branches."""
    scenario, asked = ledger.scenario, ledger.scenario.asked
    if not scenario.dead.any():
        return
    lost, chosen = scenario.dead * ledger.base * asked.demand, scenario.dead & ~scenario.disconnected
    is_load, is_output = ledger.matters(lost) & (lost.real >= 0), ledger.matters(lost) & (lost.real < 0)
    borders = asked.branch_on & (scenario.dead[asked.from_bus] != scenario.dead[asked.to_bus])
    is_listed = ~is_inner(ledger.case)
    is_listed[asked.from_bus[borders]] = is_listed[asked.to_bus[borders]] = True
    load, none = lost * is_load, np.zeros(asked.size)
    amounts = {"mw": load.real, "mvar": load.imag, "fraction": none + 1, "before": load.real, "after": none}
    ledger.act(
        "de_energize", is_load | (chosen & is_listed), "bus", "MW", disconnected=scenario.disconnected, **amounts
    )
    amounts = {"mw": lost.real, "mvar": lost.imag, "before": -lost.real, "after": none}
    ledger.act("change_generation", is_output & (chosen | counts_lost_output), "bus", "MW", **amounts)


def load_costs(scenario: Scenario) -> Floats:
    """By bus, in p.u., what it costs in `operational` to lose the whole demand."""
    return costs_of_load(scenario.asked.demand, scenario.policy)


def costs_of_load(demand: Complexes, policy: Policy) -> Floats:
    per_p, per_q = _weights(demand, policy)
    return policy.priority * (per_p * demand.real + per_q * demand.imag)


def dark_load_cost(scenario: Scenario) -> float:
    return float(load_costs(scenario)[scenario.dead & (scenario.asked.demand.real >= 0)].sum())


def lost_load_cost(solution: Solution) -> float:
    """Of all load that is not served, dark or shed."""
    scenario = solution.scenario
    is_live_load = ~scenario.dead & (scenario.asked.demand.real >= 0)
    return dark_load_cost(scenario) + float((load_costs(scenario) * is_live_load) @ solution.values("shed"))


def shedding_cost(solution: Solution) -> float:
    """Of the load that a plan chooses to lose."""
    scenario = solution.scenario
    is_chosen = (scenario.asked.demand.real >= 0) & ~scenario.disconnected
    return float((load_costs(scenario) * is_chosen) @ solution.values("shed"))


def _weights(demand: Complexes, policy: Policy) -> tuple[Floats, Floats]:
    weights = policy.weights
    return np.where(demand.real < 0, -weights.redispatch, 1.0), np.copysign(weights.reactive, demand.imag)


class NetLoadShedding(_Shedding):
    """The paper's ρ: only at a demand bus whose net P and net Q are both drawn, at the cost |P| + |Q|."""

    counts_lost_output = True

    def _declared(self, scenario: Scenario) -> Mask:
        network = scenario.asked
        net = network.demand - network.generation
        return ((network.demand.real > 0) | (net.real > 0)) & network.in_service

    def _sheddable(self, scenario: Scenario) -> Complexes:
        return scenario.live.net_load

    def declare(self, build: Builder) -> None:
        network, chosen = build.scenario.asked, self._declared(build.scenario)
        build.index("loads", "bus", chosen)
        shed, priority = build.variables("shed", "bus", chosen), build.parameters("priority", "bus", chosen)
        self._loads, self._netted = chosen, chosen & network.has_unit
        own_p, own_q = (build.parameters(name, "bus", self._netted) for name in ("p_netted", "q_netted"))
        net_p, net_q, rows = list(build["pd"]), list(build["qd"]), np.flatnonzero(chosen)
        for bus in rows_of(self._netted):
            net_p[bus], net_q[bus] = net_p[bus] - own_p[bus], net_q[bus] - own_q[bus]
            build.p[bus].append(-net_p[bus] * shed[bus])
            build.q[bus].append(-net_q[bus] * shed[bus])
        operands = (Parts(members)[rows] for members in (priority, net_p, net_q, shed))
        build.cost.append(Formula(lambda rank, p, q, share: rank * (p + q) * share, *operands))
        _relieve(build, chosen & ~self._netted)
        self._declare_dependence(build, shed)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        yield from super().settings(scenario)
        yield Values("p_netted", scenario.live.generation.real)
        yield Values("q_netted", scenario.live.generation.imag)

    def lost_cost(self, scenario: Scenario) -> float:
        p, q, priority = scenario.asked.demand.real, scenario.asked.demand.imag, scenario.policy.priority
        cost = np.where(p >= 0, priority * (p + abs(q)), -p) - priority * (p + q) * self._loads
        return float(cost[scenario.dead].sum())


class LoadShedding(_Shedding):
    """Every load can go, wherever it sits. Cutting a negative load costs what redispatch does."""

    counts_lost_output = False

    def _declared(self, scenario: Scenario) -> Mask:
        return (scenario.asked.demand != 0) & scenario.asked.in_service

    def _sheddable(self, scenario: Scenario) -> Complexes:
        return scenario.asked.demand

    def lost_cost(self, scenario: Scenario) -> float:
        return -float(load_costs(scenario)[scenario.disconnected & (scenario.asked.demand.real < 0)].sum())

    def declare(self, build: Builder) -> None:
        chosen = self._declared(build.scenario)
        build.index("loads", "bus", chosen)
        shed, rows = build.variables("shed", "bus", chosen), np.flatnonzero(chosen)
        build.parameters("priority", "bus", chosen)
        operands = [build.template(name, rows) for name in ("priority", "pd", "qd", "shed")]
        operands += [Numbers(weights[rows]) for weights in _weights(build.scenario.asked.demand, build.scenario.policy)]
        build.cost.append(
            Formula(lambda rank, p, q, share, per_p, per_q: rank * (per_p * p + per_q * q) * share, *operands)
        )
        _relieve(build, chosen)
        self._declare_dependence(build, shed)
