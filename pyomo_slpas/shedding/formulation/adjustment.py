"""The paper's generators: fixed voltage, free reactive power, a slack bus, and σ⁺ and σ⁻."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import branch_flows, power_drawn
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import GridPiece
from pyomo_slpas.shedding.formulation.solution import Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario


class GenerationAdjustment(GridPiece):
    """`gen_up[bus]` and `gen_down[bus]` are shares of a generator bus's net injection."""

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        plants = network.has_generator
        build.index("plants", "bus", plants)
        p_set, q_set = build.parameters("p_set", "bus", plants), build.parameters("q_set", "bus", plants)
        up, down = build.variables("gen_up", "bus", plants), build.variables("gen_down", "bus", plants)
        for bus in rows_of(plants):
            net = p_set[bus] - build["pd"][bus]
            build.p[bus] += [-p_set[bus], -net * up[bus], net * down[bus]]
            build.q[bus].append(-q_set[bus])
            build.cost += [net * up[bus], net * down[bus]]

    def prepare(self, scenario: Scenario) -> Scenario:
        live = scenario.live
        scenario = scenario.without_buses(live.island_sum(live.holds_voltage) == 0, "no generator holds its voltage")
        live = scenario.live
        sources = (
            self._adjustable(live) | live.is_slack | ((live.generation - live.demand + live.dc_injection).real > 0)
        )
        firm = live.holds_voltage & (live.demand.real > live.generation.real)
        hopeless = (live.island_sum(sources) == 0) & (live.island_sum(firm) > 0) & live.is_slack.any()
        return scenario.without_buses(hopeless, "its generators supply less than their own buses' load")

    def _adjustable(self, live: Network) -> Mask:
        return live.holds_voltage & ~live.is_slack & (live.generation.real > live.demand.real)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        live = scenario.live
        yield Values("p_set", live.generation.real)
        yield Values("q_set", live.generation.imag)
        yield Range("gen_up", 0.0, 1.0, 0.0, ~self._adjustable(live))
        yield Range("gen_down", 0.0, 1.0, 0.0, ~self._adjustable(live))
        yield Active("p_balance", live.in_service & ~live.is_slack)
        yield Active("q_balance", live.in_service & ~live.holds_voltage)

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
        reading.act("change_generation", reading.matters(change), mw=change)
        reading.act("trip_generator", reading.matters(lost), element="generator", mw=-lost)
        reading.generation_change += abs(change).sum() + abs(lost).sum()

    def settle(self, reading: Reading) -> None:
        """The model leaves out the slack's P and the generator buses' Q: they are whatever is missing."""
        live, gen, change = reading.scenario.live, reading.case.gen, self._changes(reading)
        point = Network(reading.point)
        needed = (power_drawn(point, branch_flows(point)) + point.demand - point.dc_injection) * reading.base
        change = np.where(live.is_slack, needed.real - live.generation.real * reading.base, change)
        reading.write(
            "gen", live.gen_on, Gen.PG, gen[:, Gen.PG] + change[live.gen_bus] * _shares(live, abs(gen[:, Gen.PG]))
        )
        holding = live.gen_on & live.holds_voltage[live.gen_bus]
        reading.write("gen", holding, Gen.QG, _reactive_outputs(live, needed.imag))


def _lost_output(scenario: Scenario) -> Floats:
    return scenario.case.gen[:, Gen.PG] * (scenario.asked.gen_on & ~scenario.live.gen_on)


def _shares(live: Network, sizes: Floats) -> Floats:
    """Each unit's share of its bus, by size; equal where there are no sizes."""
    sizes = np.where(live.generator_sum(sizes)[live.gen_bus] > 0, sizes, 1.0) * live.gen_on
    return sizes / np.where(live.gen_on, live.generator_sum(sizes)[live.gen_bus], 1.0)


def _reactive_outputs(live: Network, needed: Floats) -> Floats:
    """Put a bus's units at the same point of their ranges, so that none breaks a limit before the others."""
    gen = live.case.gen
    ample = (
        abs(needed)
        + live.generator_sum(abs(np.nan_to_num(gen[:, [Gen.QMIN, Gen.QMAX]], posinf=0, neginf=0)).sum(axis=1))
    )[live.gen_bus]
    low, high = np.clip(gen[:, Gen.QMIN], -ample, ample), np.clip(gen[:, Gen.QMAX], -ample, ample)
    return low + (needed - live.generator_sum(low))[live.gen_bus] * _shares(live, np.maximum(high - low, 0))
