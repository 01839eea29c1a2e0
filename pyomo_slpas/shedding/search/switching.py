"""Moves that close and open branches. Each of their candidates is settled by a search of its own."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask, complexes, smallest
from pyomo_slpas.grid.audit import branch_flows, end_voltages
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.flow.pickup import most_drawn
from pyomo_slpas.grid.loops import bridges, may_close_a_loop, on_loops, operable
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.ratings import ratings
from pyomo_slpas.plugin.outcome import set_starts
from pyomo_slpas.shedding.formulation.loads import load_costs
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.limits import balance_prices, rating_prices
from pyomo_slpas.shedding.point import read_unfolded_point
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.search.candidate import Candidate, Node, Step
from pyomo_slpas.shedding.search.moves import OVERHEAD
from pyomo_slpas.shedding.search.steps import LEAST_ITERATIONS, WORK

LEAST_GAIN = 5e-3  # of the cost: what one more switching must save
MOST_TRIALS, MOST_OPENINGS = 8, 3  # of each kind of move, and for each loop that is closed; empirical

Move = tuple[float, tuple[int, ...]]  # what it is hoped to save, and the 0-based rows that it switches


class Switching:
    def __init__(self, blueprint: Blueprint) -> None:
        self._blueprint, filed = blueprint, blueprint.scenario.policy.baseline.case
        self.budget = max(WORK // (len(filed.bus) + OVERHEAD), LEAST_ITERATIONS)
        self._may_loop = may_close_a_loop(Network(filed))

    def worth_trying(self, best: Node) -> float:
        return (1 - LEAST_GAIN) * best.cost

    def unfinished(self, node: Node, best: Node | None) -> list[Step] | None:
        if not node.is_optimal:
            return self._steps(node) if node.candidate.is_greedy and node.outcome.result.has_conflict else []
        is_longer = best is not None and len(node.scenario.switchings) > len(best.scenario.switchings)
        return [] if best and is_longer and node.cost > self.worth_trying(best) else None

    def passes_the_audit(self, best: Node | None) -> bool:
        return best is None or not read_unfolded_point(self._blueprint)[0].faults

    def improving(self, best: Node) -> list[Step]:
        return self._steps(best)

    def _steps(self, node: Node) -> list[Step]:
        scenario = node.scenario
        if (left := scenario.policy.max_switchings - len(scenario.switchings)) <= 0 or node.cost <= 0:
            return []
        fixed = np.isin(np.arange(len(self._may_loop)), scenario.switchings)
        is_open = scenario.ties & ~fixed
        remedy = node.cost - load_costs(scenario)[scenario.disconnected].sum()
        moves = [*self._reconnections(scenario, is_open, left, remedy if node.is_optimal else 0.0)]
        if remedy > LEAST_GAIN * node.cost or not node.is_optimal:
            moves += [(min(gain, remedy), rows) for gain, rows in self._reroutings(node, is_open, ~fixed, left)]
        price = scenario.policy.weights.switch / scenario.case.base_mva
        moves.sort(key=lambda move: price * len(move[1]) - move[0])
        return [self._step(node, rows, node.cost - gain + price * len(rows)) for gain, rows in moves]

    def _step(self, node: Node, rows: tuple[int, ...], bound: float) -> Step:
        scenario = node.scenario.switched(rows)
        is_warm = node.is_optimal and not node.scenario.dead.any()
        start = node.outcome if is_warm else partial(_start_from_the_power_flow, self._blueprint, node, scenario)
        return (Candidate(scenario, start, bound if node.is_optimal else -math.inf),)

    def _reconnections(self, scenario: Scenario, is_open: Mask, left: int, remedy: float) -> Iterator[Move]:
        """From an island that is alive to one without a reference bus, also by way of dark ones without load."""
        asked, alive = scenario.asked, scenario.before.network.in_service
        ends = asked.island[np.array([asked.from_bus, asked.to_bus])]
        of_island = np.unique(asked.island, return_index=True)[1]
        dark = asked.island_sum(np.maximum(load_costs(scenario), 0) * scenario.dead)[of_island]
        has_reference, has_units = (asked.island_sum(each)[of_island] > 0 for each in (asked.is_slack, asked.has_unit))
        is_alive, has_load = alive[of_island], (most_drawn(asked) > 0)[of_island]
        paths: list[tuple[tuple[int, ...], tuple[int, ...]]] = [
            ((), (island,)) for island in np.flatnonzero(is_alive).tolist()
        ]
        for rows, islands in paths:
            for side, row in zip(*np.nonzero((ends == islands[-1]) & is_open), strict=True):
                other = int(ends[1 - side, row])
                if other in islands or (has_reference[other] and is_alive[other]):
                    continue
                if has_load[other] or has_units[other]:
                    yield float(dark[other] + remedy * has_units[other]), (*rows, int(row))
                elif len(rows) + 1 < left:
                    paths.append(((*rows, int(row)), (*islands, other)))

    def _reroutings(self, node: Node, is_open: Mask, is_free: Mask, left: int) -> Iterator[Move]:
        """By the prices: open a branch of a loop, close a loop, or do both so that a radial grid stays so."""
        blueprint, reading = self._blueprint, Reading(self._blueprint)
        for piece in blueprint.built_in:
            piece.report(reading)
        point, prices = Network(reading.point), complexes(*balance_prices(blueprint, node.outcome))
        flows, ends = np.array(branch_flows(point, reading.currents)), np.array([point.from_bus, point.to_bus])
        may_open = operable(point) & is_free & point.branch_on
        gains = (flows * prices[ends].conj()).real.sum(axis=0)
        gains += rating_prices(blueprint, node.outcome) * abs(flows).max(axis=0)
        for row in _best(gains, may_open & ~bridges(point, point.branch_on)):
            yield gains[row], (row,)
        is_joined = (point.island[ends[0]] == point.island[ends[1]]) | (point.island_sum(point.is_slack) > 0)[ends].all(
            0
        )
        is_loop = is_open & is_joined & point.in_service[ends].all(axis=0)
        gains = (_flows_if_closed(point) * (prices[ends[1]] - prices[ends[0]]).conj()).real
        for row in _best(gains, is_loop & self._may_loop):
            yield gains[row], (row,)
        # Which way a tie would carry power depends on where its loop is opened.
        gains = abs(prices[ends[1]] - prices[ends[0]]) * abs(flows).max(initial=0)
        for row in _best(gains, is_loop & ~self._may_loop & (left > 1)):
            yield from ((gains[row], (row, other)) for other in _openings(node.scenario, row, may_open))


def _best(gains: Floats, among: Mask) -> list[int]:
    return [row for row in smallest(-gains * among, MOST_TRIALS).tolist() if among[row] and gains[row] > 0]


def _flows_if_closed(point: Network) -> Complexes:
    """From its from end, as if the rest of its loop were one typical branch."""
    branch, (sending, receiving) = point.case.branch, end_voltages(point)
    impedances = complexes(branch[:, Branch.R], branch[:, Branch.X])
    flows = sending * np.conj((sending - receiving) / (impedances + 1j * np.median(abs(impedances[point.branch_on]))))
    return flows / np.maximum(abs(flows) / ratings(point.case, "A") * point.case.base_mva, 1)


def _openings(scenario: Scenario, tie: int, may_open: Mask) -> list[int]:
    """The branches of the tie's loop that carry least while it is closed (Shirmohammadi and Hong 1989)."""
    flow, asked = scenario.switched((tie,)).before, scenario.asked
    is_new = on_loops(asked, asked.branch_on | (np.arange(len(may_open)) == tie)) & ~on_loops(asked, asked.branch_on)
    carried = np.where(is_new & may_open, abs(branch_flows(flow.network, flow.currents)[0]), np.inf)
    return [row for row in smallest(carried, MOST_OPENINGS).tolist() if carried[row] < np.inf]


def _start_from_the_power_flow(blueprint: Blueprint, parent: Node, scenario: Scenario) -> None:
    """The parent's solution has no voltages at the buses that come back."""
    set_starts(parent.outcome.variables, parent.outcome.start.tolist())
    flows = scenario.before, scenario.policy.baseline.flow
    bus, base = np.where(flows[0].solved[:, None], *(each.network.case.bus for each in flows)), scenario.case.base_mva
    starts = {"vm": bus[:, Bus.VM], "va": np.radians(bus[:, Bus.VA]), "shed": np.zeros(len(bus))}
    starts |= dict(zip(("pg", "qg"), flows[0].network.case.gen[:, [Gen.PG, Gen.QG]].T / base, strict=True))
    for name in starts.keys() & blueprint.families.keys():
        family = blueprint.families[name]
        set_starts((family.members[row] for row in family.rows), starts[name][family.rows].tolist())
