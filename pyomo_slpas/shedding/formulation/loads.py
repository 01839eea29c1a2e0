"""Load shedding, in the paper's way or the operator's."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario


class _Shedding(GridPiece):
    """`shed[bus]` is the share of a bus's load that goes, at constant power factor."""

    def _declared(self, scenario: Scenario) -> Mask:
        raise NotImplementedError

    def _sheddable(self, scenario: Scenario) -> Complexes:
        """The load that `shed` is a share of, and 0 at buses that cannot shed."""
        raise NotImplementedError

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        fixed = scenario.dead | (self._sheddable(scenario) == 0)
        yield Range("shed", 0.0, scenario.policy.cap, scenario.dead.astype(float), fixed)
        yield Values("priority", scenario.policy.priority)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        cap = scenario.policy.cap
        yield LimitKind("cap", "shed", +1, np.where(cap < 1, 100 * cap, np.inf), "%", hard=(0, 1))

    def report(self, reading: Reading) -> None:
        scenario = reading.scenario
        share = reading.values("shed")
        shed = share * self._sheddable(scenario) * ~scenario.dead * reading.base
        lost = scenario.asked.demand * scenario.dead * reading.base
        left = scenario.live.demand * scenario.live.in_service * reading.base - shed
        touched = (shed != 0) | ~scenario.live.in_service
        reading.write("bus", touched, Bus.PD, left.real)
        reading.write("bus", touched, Bus.QD, left.imag)
        for kind, amounts in (("shed_load", shed), ("de_energize", lost)):
            is_load = amounts.real >= 0  # a negative load is generation
            reading.act(
                kind,
                reading.matters(amounts) & is_load,
                mw=amounts.real,
                mvar=amounts.imag,
                fraction=np.where(scenario.dead, 1, share),
            )
            reading.act("change_generation", reading.matters(amounts) & ~is_load, mw=amounts.real, mvar=amounts.imag)
            reading.load_shed += amounts.real[is_load].sum() + 1j * abs(amounts.imag[is_load]).sum()
            reading.generation_change -= amounts.real[~is_load].sum()

    def check(self, reading: Reading, audit: Audit) -> None:
        share, scenario = reading.values("shed"), reading.scenario
        excess = np.maximum(-share, share - scenario.policy.cap) * abs(self._sheddable(scenario)) * ~scenario.dead
        reading.require(excess.astype(float), "bus", "sheds outside its range")


class NetLoadShedding(_Shedding):
    """The paper's ρ: only at a demand bus whose net P and net Q are both drawn, at the cost |P| + |Q|."""

    def _declared(self, scenario: Scenario) -> Mask:
        network = scenario.asked
        net = network.demand - network.generation
        return ((network.demand.real > 0) | (net.real > 0)) & network.in_service

    def _sheddable(self, scenario: Scenario) -> Complexes:
        live = scenario.live
        net = live.demand - live.generation
        return net * ((net.real > 0) & (net.imag > 0) & ~live.holds_voltage)

    def declare(self, build: Builder) -> None:
        network, chosen = build.scenario.asked, self._declared(build.scenario)
        build.index("loads", "bus", chosen)
        shed, priority = build.variables("shed", "bus", chosen), build.parameters("priority", "bus", chosen)
        self._loads, self._netted = chosen, chosen & network.has_generator
        own_p, own_q = (build.parameters(name, "bus", self._netted) for name in ("p_netted", "q_netted"))
        for bus in rows_of(chosen):
            p, q = build["pd"][bus], build["qd"][bus]
            if self._netted[bus]:
                p, q = p - own_p[bus], q - own_q[bus]
            build.p[bus].append(-p * shed[bus])
            build.q[bus].append(-q * shed[bus])
            build.cost.append(priority[bus] * (p + q) * shed[bus])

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

    def _declared(self, scenario: Scenario) -> Mask:
        return (scenario.asked.demand != 0) & scenario.asked.in_service

    def _sheddable(self, scenario: Scenario) -> Complexes:
        return scenario.asked.demand

    def _weights(self, scenario: Scenario) -> tuple[Floats, Floats]:
        demand, weights = scenario.asked.demand, scenario.policy.weights
        return np.where(demand.real < 0, -weights.redispatch, 1.0), np.copysign(weights.reactive, demand.imag)

    def declare(self, build: Builder) -> None:
        chosen = self._declared(build.scenario)
        build.index("loads", "bus", chosen)
        shed, priority = build.variables("shed", "bus", chosen), build.parameters("priority", "bus", chosen)
        p_weight, q_weight = (weights.tolist() for weights in self._weights(build.scenario))
        for bus in rows_of(chosen):
            p, q = build["pd"][bus], build["qd"][bus]
            build.p[bus].append(-p * shed[bus])
            build.q[bus].append(-q * shed[bus])
            build.cost.append(priority[bus] * (p_weight[bus] * p + q_weight[bus] * q) * shed[bus])
