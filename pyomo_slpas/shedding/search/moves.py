"""The moves among yes-or-no choices, in the order in which they are tried."""

from pyomo_slpas.shedding.formulation.loads import load_costs
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.point import read_unfolded_point
from pyomo_slpas.shedding.search import cuts, regulators, starts, units
from pyomo_slpas.shedding.search.candidate import Node, Step
from pyomo_slpas.shedding.search.islands import Islands

# All empirical.
WORK, OVERHEAD, LEAST_ITERATIONS = 24_000, 40, 60  # iterations times buses; what one costs beyond its buses
LEAST_GAIN, LEAST_LOAD = 1e-2, 1e-4  # of the plan's cost, and in p.u.


class Choosing:
    def __init__(self, blueprint: Blueprint, islands: Islands) -> None:
        self._blueprint, self._islands = blueprint, islands
        affordable = int(WORK // (blueprint.scenario.asked.size + OVERHEAD))
        self.budget, self._may_start_anew = max(affordable, LEAST_ITERATIONS), 2 * affordable >= LEAST_ITERATIONS

    def worth_trying(self, best: Node) -> float:
        disconnected = load_costs(best.scenario)[best.scenario.disconnected].sum()
        return best.cost - LEAST_GAIN * abs(best.cost - disconnected) - LEAST_LOAD

    def unfinished(self, node: Node, best: Node | None) -> list[Step] | None:
        blueprint = self._blueprint
        if node.is_optimal:
            steps = [*units.pieces_choices(blueprint, node)] or [*starts.off_the_lower_branch(blueprint, node)]
            return steps or ([*units.hold_a_unit(blueprint, node)] if best and not node.beats(best) else None)
        if not node.outcome.result.has_conflict:
            return []
        if steps := [*self._islands.apart(node)]:
            return steps
        steps = [*cuts.out_of_a_conflict(blueprint, node, self._islands)] or [*self._islands.give_up(node)]
        return [*steps[:1], *units.hold_a_unit(blueprint, node), *units.stop_a_source(blueprint, node), *steps[1:]]

    def passes_the_audit(self, best: Node | None) -> bool:
        """The first plan has no rival, and faces it when it is reported."""
        return best is None or not read_unfolded_point(self._blueprint)[0].faults

    def improving(self, best: Node) -> list[Step]:
        blueprint, steps = self._blueprint, list[Step]()
        if not self._islands.holds_main_island:
            return [*units.hold_a_unit(blueprint, best), *cuts.spared(blueprint, best, self._islands)]
        if "angle" not in blueprint.recipe.kept:
            steps += starts.off_the_far_side(blueprint, best)
        if not blueprint.recipe.is_the_papers:
            steps += [
                *regulators.switched(blueprint, best),
                *units.hold_a_unit(blueprint, best),
                *units.stop_a_source(blueprint, best),
            ]
            steps += regulators.with_dear_set_points(blueprint, best) if self._may_start_anew else ()
        steps += [*cuts.spared(blueprint, best, self._islands), *cuts.of_dear_buses(blueprint, best, self._islands)]
        return [*steps, *(starts.elsewhere(blueprint, best) if self._may_start_anew else ())]
