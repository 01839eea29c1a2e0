"""What is tried next: after active-set steps the interior method, and then elastic restarts."""

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver import rungs
from pyomo_slpas.solver.elastic import Restarts, Weights
from pyomo_slpas.solver.result import Relaxation
from pyomo_slpas.solver.verdict import Attempt, better

PUSHES = (0.0, 0.5)  # of the start into its bounds; one near a degenerate corner draws the interior method into it too


def climb(best: Attempt, start: Floats) -> tuple[Attempt, Relaxation | None]:
    """From the first attempt. `start` is the model's own, so that a warm start decides no verdict."""
    if best.is_proof:
        return best, None
    for push in PUSHES:
        if best.is_doubtful and (best.optimum or not push):
            best = better(best, rungs.interior(best, start, push))
    return conclude(best, start, Weights.even(best.state.problem))


def conclude(best: Attempt, start: Floats, weights: Weights) -> tuple[Attempt, Relaxation | None]:
    """Returns the cheapest relaxation too, if no feasible point is found. It is the verdict, and its explanation."""
    restarts = Restarts(best.state.problem, best.state.context, start, weights)
    while not (best.is_feasible or best.is_cut_short or restarts.are_over):
        best = better(best, rungs.elastic(best, restarts))
    if restarts.cheapest and not best.is_feasible:
        return best, restarts.cheapest
    return better(best, rungs.resumed(best)), None
