"""Moves of units: trip those that run below their minimum or hold them to it, and stop one that does harm."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped, smallest
from pyomo_slpas.grid.audit import terminal_limits
from pyomo_slpas.grid.case import edited
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.dispatch import most_taken
from pyomo_slpas.shedding.formulation.loads import dark_load_cost, shedding_cost
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Choices, Solution
from pyomo_slpas.shedding.limits import balance_prices
from pyomo_slpas.shedding.search.candidate import ALTERNATIVES, Node, Step

ENOUGH = 1 / 6  # of a conflict: what the stop of one source must relieve; empirical


def pieces_choices(blueprint: Blueprint, node: Node) -> Iterator[Step]:
    """Among them, the trips of units that run below their minimum."""
    choices = Choices(blueprint)
    for piece in blueprint.pieces:
        piece.decide(choices)
    if choices.need_a_solve:
        yield node.follow(choices.chosen)


def hold_a_unit(blueprint: Blueprint, node: Node) -> Iterator[Step]:
    """One that was tripped runs after all, at its minimum or above, where its power has a price. Others give way."""
    scenario, live, gen = node.scenario, node.scenario.live, node.scenario.case.gen / node.scenario.case.base_mva
    may_run = scenario.tripped & live.in_service[live.gen_bus] & (gen[:, Gen.PMIN] > 0)
    if "pg_short" not in blueprint.families or not may_run.any():
        return
    p_price, q_price = (prices[live.gen_bus] for prices in balance_prices(blueprint, node.outcome))
    most = abs(live.demand).sum()  # stands in for no limit
    pmax, qmin, qmax = np.nan_to_num(gen[:, [Gen.PMAX, Gen.QMIN, Gen.QMAX]].T, posinf=most, neginf=-most)
    gains = np.maximum(p_price, 0) * pmax + np.maximum(q_price * qmin, q_price * qmax)
    if scenario.policy.needs_a_search:  # else redispatch alone is not worth a trial, since every outage may trip a unit
        gains += scenario.policy.weights.redispatch * pmax
    shorts, room = blueprint.families["pg_short"].members, most_taken(live)[live.gen_bus] / scenario.case.base_mva
    held = {id(variable) for variable, _ in scenario.held}
    is_held = np.array([id(each) in held for each in shorts])
    taken = live.island_sum(live.generator_sum(np.where(is_held & live.gen_on, gen[:, Gen.PMIN], 0)))[live.gen_bus]
    may_run &= (gen[:, Gen.PMIN] <= room) & ~is_held
    for row in smallest(-gains * may_run, ALTERNATIVES):
        if may_run[row]:
            let_go = set() if taken[row] + gen[row, Gen.PMIN] <= room[row] else set(map(id, shorts))
            holds = (*(each for each in scenario.held if id(each[0]) not in let_go), (shorts[row], 0.0))
            running = replace(scenario, live=Network(edited(live.case, "gen", [row], Gen.STATUS, 1)), held=holds)
            yield node.offer(running, max(dark_load_cost(scenario), node.cost - gains[row] if node.is_optimal else 0))


def stop_a_source(blueprint: Blueprint, node: Node) -> Iterator[Step]:
    """A unit or a DC line whose reactive range excludes 0, where its price shows that it does harm."""
    scenario, live, solution, result = node.scenario, node.scenario.live, Solution(blueprint), node.outcome.result
    if not blueprint.keeps("reactive") or (node.is_optimal and shedding_cost(solution) <= NEGLIGIBLE):
        return
    gen = scenario.case.gen / scenario.case.base_mva
    is_last = live.energizes & (live.island_sum(live.generator_sum(live.energizes.astype(float))) == 1)[live.gen_bus]
    forced = _nearest_zero(gen[:, Gen.QMIN], gen[:, Gen.QMAX]) * (live.gen_on & ~is_last)
    at_terminals = _nearest_zero(*terminal_limits(scenario.case)) * live.dc_regulates / scenario.case.base_mva
    if not (forced.any() or at_terminals.any()):
        return
    p_price, q_price = balance_prices(blueprint, node.outcome)
    lost = (np.maximum(p_price[live.gen_bus], 0) + scenario.policy.weights.redispatch) * abs(solution.values("pg"))
    gains = np.append(
        (-q_price[live.gen_bus] * forced - lost) * (forced != 0), -(q_price[live.dc_ends] * at_terminals).sum(axis=0)
    )
    if gains.max() > max(ENOUGH * result.violations @ abs(result.multipliers) * (not node.is_optimal), NEGLIGIBLE):
        is_best = np.arange(len(gains)) == gains.argmax()
        stopped = scenario.without_units(is_best[: len(gen)]).without_dc_lines(is_best[len(gen) :])
        yield node.offer(stopped, dark_load_cost(scenario))


def _nearest_zero(low: Floats, high: Floats) -> Floats:
    return clipped(np.zeros(low.shape), low, high)
