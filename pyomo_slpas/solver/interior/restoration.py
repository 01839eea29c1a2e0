"""The interior method with σ = 0: the restoration phase, which minimises the weighted violation alone."""

from collections.abc import Callable

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, largest
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.interior.form import RestorationForm
from pyomo_slpas.solver.interior.iterate import cold_start
from pyomo_slpas.solver.interior.method import InteriorMethod
from pyomo_slpas.solver.interior.monotone import LARGEST_FIRST_MULTIPLIER, TO_BOUNDARY, FilterSearch
from pyomo_slpas.solver.interior.newton import NewtonSystem
from pyomo_slpas.solver.problem import Problem
from pyomo_slpas.solver.result import Stop

WEIGHT, RESTORED_AT = 1e3, 0.9  # ρ in (29a), and κ_resto
# All empirical.
LEVEL_STEPS, LEVEL = 15, 1e-3  # a violation that falls by less than this share in so many steps has levelled out
MAX_PROJECTIONS, NEAR_A_BOUND = 4, 1e-2  # nearer than this, a variable moves in proportion to its slack


def even_weights(problem: Problem) -> Floats:
    """By scaled row, so that the violation counts in the model's own units."""
    own_units = 1 / problem.row_scale
    return np.tile(WEIGHT * own_units / np.exp(np.log(own_units).mean()), (2, 1))


def minimise_violation(method: InteriorMethod, is_enough: Callable[[], bool], accuracy: float) -> Stop:
    """`CONVERGED` where `is_enough`, and `CONFLICT` at a local minimum, whose gap is this share of it or level."""
    point, form, options, trail = method.point, method.point.form, method.context.options, list[float]()
    while True:
        stop = method.step()
        if is_enough():
            return Stop.CONVERGED
        cost = optimality.weighted_violation(form.problem, point.at.point, form.weights, options.tol)
        trail = [*trail[-LEVEL_STEPS:], cost]
        is_level = len(trail) > LEVEL_STEPS and max(trail) - min(trail) <= LEVEL * cost
        if stop is Stop.STALLED or is_level or point.gap <= max(accuracy * cost, options.tol):
            is_violated = optimality.infeasibility(form.problem, point.at) > options.acceptable_tol
            if is_violated and optimality.is_least_violation(
                form.problem, point.at, point.multipliers, form.weights, options.tol
            ):
                return Stop.CONFLICT
        if stop or (is_level and point.length < LEVEL):
            return stop or Stop.STALLED


def meet_the_rows(newton: NewtonSystem, tol: float) -> None:
    """By the shortest moves. Along a flat valley, each step of the method itself leaves new residuals."""
    point, form = newton.point, newton.point.form
    for _ in range(MAX_PROJECTIONS):
        if largest(abs(point.residual)) <= tol / 100:
            break
        newton.assemble(csc_matrix((form.n, form.n)), form.by_unknown((NEAR_A_BOUND / point.slacks) ** 2))
        if not newton.factor(np.ones(len(point.values)), tol):
            break
        step = newton.direction(point.duals, form.by_unknown(form.signs * point.duals), point.residual, TO_BOUNDARY)
        values = point.values + step.primal * step.moves
        if at := form.linearize(form.evaluate(values)):
            point.move(at, values, point.slacks + step.primal * step.slacks)


def restore(main: InteriorMethod) -> Stop | None:
    """Where the line search has failed: section 3.3. None if that leads to a point from which `main` can go on."""
    point, form, search, options = main.point, main.point.form, main.rule, main.context.options
    columns = form.n + form.m
    if not isinstance(search, FilterSearch) or optimality.infeasibility(form.problem, point.at) <= options.tol:
        return Stop.STALLED
    if np.isfinite(form.penalty):  # its own excesses have had their turn
        return Stop.STALLED
    search.filter.add(entry := search.pair())
    bounds = np.array([form.lower[:columns], form.upper[:columns]])
    elastic = RestorationForm(form.problem, even_weights(form.problem), bounds)
    inner = cold_start(
        elastic, point.at, max(point.barrier, largest(abs(point.residual))), point.values[form.n : columns]
    )
    inner.duals = np.minimum(inner.duals, elastic.penalty)

    def is_restored() -> bool:
        values = np.append(inner.values[:columns], point.values[columns:])
        point.move(inner.at, values, inner.slacks[elastic.bounded < columns])
        reached = search.pair()
        if reached.violation <= RESTORED_AT * entry.violation and search.filter.allows(reached):
            return True
        is_feasible = max(optimality.infeasibility(form.problem, inner.at), inner.error(0.0)) <= options.acceptable_tol
        search.filter.pairs = [] if is_feasible else search.filter.pairs
        return is_feasible

    stop = minimise_violation(
        InteriorMethod(inner, main.newton.kkt, main.context, is_adaptive=False), is_restored, LEVEL
    )
    point.multipliers, point.duals = (
        np.zeros(form.m),
        np.minimum(point.barrier / point.slacks, LARGEST_FIRST_MULTIPLIER),
    )
    return None if stop is Stop.CONVERGED else stop
