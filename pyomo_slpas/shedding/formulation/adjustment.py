"""The paper's generators: fixed voltage, free reactive power, a slack bus, and σ⁺ and σ⁻."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask, sum_by
from pyomo_slpas.grid.audit import branch_flows, imbalance
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.regulation import filed_targets
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import GridPiece
from pyomo_slpas.shedding.formulation.solution import Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario


class GenerationAdjustment(GridPiece):
    """`gen_up[bus]` and `gen_down[bus]` are shares of a generator bus's net injection."""

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        plants = network.has_unit
        build.index("plants", "bus", plants)
        p_set, q_set = build.parameters("p_set", "bus", plants), build.parameters("q_set", "bus", plants)
        up, down = build.variables("gen_up", "bus", plants), build.variables("gen_down", "bus", plants)
        for bus in rows_of(plants):
            net = p_set[bus] - build["pd"][bus]
            build.p[bus] += [-p_set[bus], -net * up[bus], net * down[bus]]
            build.q[bus].append(-q_set[bus])
            build.cost += [net * up[bus], net * down[bus]]
        self._declare_sharing(build)

    def _declare_sharing(self, build: Builder) -> None:
        """Plants that regulate one bus together each supply their share of one free total."""
        network = build.scenario.asked
        target = filed_targets(network)
        shared = sum_by(target, network.is_plant, network.size) > 1
        self._has_sharing = bool(shared.any())
        if self._has_sharing:
            sharing = network.is_plant & shared[target]
            together, share = build.variables("q_shared", "bus", shared), build.parameters("q_share", "bus", sharing)
            for bus in rows_of(sharing):
                build.q[bus].append(-share[bus] * together[target[bus]])

    def prepare(self, scenario: Scenario) -> Scenario:
        live = scenario.live
        unheld = live.island_sum(live.buses_of(live.regulates & live.energizes)) == 0
        scenario = scenario.without_buses(unheld, "no generator holds its voltage")
        live = scenario.live
        surplus = (live.generation - live.demand + live.dc_injection).real > 0
        sources = self._adjustable(live) | live.is_slack | surplus
        firm = live.is_plant & (live.demand.real > live.generation.real)
        hopeless = (live.island_sum(sources) == 0) & (live.island_sum(firm) > 0) & live.is_slack.any()
        return scenario.without_buses(hopeless, "its generators supply less than their own buses' load")

    def _adjustable(self, live: Network) -> Mask:
        return live.is_plant & live.has_generator & ~live.swing & (live.generation.real > live.demand.real)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        live, control = scenario.live, scenario.regulation
        reactive = live.generation.imag
        if self._has_sharing:
            reactive = (
                reactive
                - (control.share > 0)
                * live.generator_sum(live.case.gen[:, Gen.QG] * live.regulates)
                / live.case.base_mva
            )
            is_shared = sum_by(control.target, control.share, live.size) > 0
            yield Values("q_share", control.share)
            yield Range("q_shared", -np.inf, np.inf, 0.0, ~is_shared)
        yield Values("p_set", live.generation.real)
        yield Values("q_set", reactive)
        yield Range("gen_up", 0.0, 1.0, 0.0, ~self._adjustable(live))
        yield Range("gen_down", 0.0, 1.0, 0.0, ~self._adjustable(live))
        yield Active("p_balance", live.in_service & ~live.swing)
        yield Active("q_balance", live.in_service & ~control.alone)

    def lost_cost(self, scenario: Scenario) -> float:
        return float(abs(_lost_output(scenario)).sum()) / scenario.case.base_mva

    def least_moves(self, solution: Solution) -> Iterator[tuple[str, Floats]]:
        yield from solution.netted("gen_up", "gen_down")

    def _changes(self, reading: Reading) -> Floats:
        live = reading.scenario.live
        change = (reading.values("gen_up") - reading.values("gen_down")) * (live.generation - live.demand).real
        return change * reading.base * self._adjustable(live)

    def report(self, reading: Reading) -> None:
        change, lost = self._changes(reading), _lost_output(reading.scenario)
        before = reading.scenario.live.generation.real * reading.base
        reading.act(
            "change_generation", reading.matters(change), "bus", "MW", mw=change, before=before, after=before + change
        )
        reading.act("trip_generator", reading.matters(lost), "generator", "MW", mw=-lost, before=lost, after=0 * lost)

    def settle(self, reading: Reading) -> None:
        """The model leaves out the slack's P and the generator buses' Q: they are whatever is missing."""
        live, gen, change = reading.scenario.live, reading.case.gen, self._changes(reading)
        point = Network(reading.point)
        missing = imbalance(point, branch_flows(point, reading.currents)) * reading.base
        taking = np.where(live.swing[live.gen_bus], live.balances, live.energizes)
        change = np.where(live.swing, missing.real, change)[live.gen_bus] * _shares(live, abs(gen[:, Gen.PG]), taking)
        reading.write("gen", taking, Gen.PG, gen[:, Gen.PG] + change)
        needed = missing.imag + live.generator_sum(gen[:, Gen.QG] * live.regulates)
        reading.write("gen", live.regulates, Gen.QG, _reactive_outputs(live, needed))
        without_units = reading.scenario.regulation.regulating & ~live.buses_of(live.regulates)
        reading.write("bus", without_units, Bus.QD, reading.point.bus[:, Bus.QD] - missing.imag)


def _lost_output(scenario: Scenario) -> Floats:
    return scenario.case.gen[:, Gen.PG] * (scenario.asked.gen_on & ~scenario.live.gen_on)


def _shares(live: Network, sizes: Floats, units: Mask) -> Floats:
    """Each of these units' share of its bus, by size; equal where there are no sizes."""
    sizes = np.where(live.generator_sum(sizes * units)[live.gen_bus] > 0, sizes, 1.0) * units
    return sizes / np.where(units, live.generator_sum(sizes)[live.gen_bus], 1.0)


def _reactive_outputs(live: Network, needed: Floats) -> Floats:
    """Put a bus's units at the same point of their ranges, so that none breaks a limit before the others."""
    limits = np.where(live.regulates, live.case.gen[:, [Gen.QMIN, Gen.QMAX]].T, 0)
    finite = np.where(np.isfinite(limits), abs(limits), 0).sum(axis=0)
    ample = (abs(needed) + live.generator_sum(finite))[live.gen_bus]
    low, high = np.clip(limits, -ample, ample)
    rest = (needed - live.generator_sum(low))[live.gen_bus]
    return low + rest * _shares(live, np.maximum(high - low, 0), live.regulates)
