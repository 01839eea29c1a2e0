"""The interior method with σ = 1, to an optimum."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.interior.form import Form
from pyomo_slpas.solver.interior.iterate import cold_start, pushed_inside
from pyomo_slpas.solver.interior.mehrotra import LEAST_BARRIER
from pyomo_slpas.solver.interior.method import InteriorMethod
from pyomo_slpas.solver.interior.monotone import FilterSearch
from pyomo_slpas.solver.interior.restoration import meet_the_rows, restore
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.result import Stop

FIRST_BARRIER, ACCEPTABLE_STEPS = 0.1, 15  # μ₀, and Ipopt's acceptable_iter
BOUND_RELAXATION = 1e-9  # so that there is an interior; a tenth of Ipopt's, to stay within our tolerance
# All empirical.
SHORT_STEP, JAMMED_AFTER = 1e-2, 15
MAX_SHARPENINGS, HEADING, VISIBLE = 4, 0.7, 5e-8  # a slack that keeps less than this share in a step; and its size


class Finish(NamedTuple):
    """In the problem's scaled units. `side` and `segment` are as in a working set."""

    stop: Stop
    at: Linearization
    multipliers: Floats
    side: Ints
    segment: Ints
    is_sharp: bool  # a minimum whose variables are on their bounds or clearly off them


def with_hard_rows(
    problem: Problem, x: Floats, context: Context, barrier: float = FIRST_BARRIER
) -> InteriorMethod | None:
    """As Ipopt starts. The unscaled `problem` is scaled its own way, since the barrier has no unit."""
    if (at := problem.linearize_inside(pushed_inside(x, problem.lower, problem.upper))) is None:
        return None
    problem.scale_for_a_barrier(at)
    if (at := problem.linearize_at(at.point.x * problem.x_scale)) is None:
        return None
    bounds = np.array([problem.column_lower, problem.column_upper])
    margin = (
        BOUND_RELAXATION * (bounds[0] < bounds[1]) * np.append(np.ones(problem.n), np.minimum(problem.row_scale, 1))
    )
    point = cold_start(Form(problem, np.inf, bounds + np.outer([-1, 1], margin)), at, barrier)
    point.duals = np.ones(len(point.duals))
    method = InteriorMethod(point, KktMatrix(is_scaled=True), context, is_adaptive=False)
    assert isinstance(method.rule, FilterSearch)
    method.rule.estimate_multipliers()
    return method


def optimise(method: InteriorMethod, settled: float = 0.0, *, may_jam: bool = True) -> Finish:
    """Rows that stay violated are a conflict once the errors are this share of the penalty on them."""
    point, options, problem = method.point, method.context.options, method.point.form.problem
    acceptable = short_steps = 0
    while not optimality.has_diverged(point.at.point):
        earlier = point.slacks
        if (stop := method.step()) is Stop.STALLED and not acceptable:
            stop = restore(method)
        if stop:
            return _finish(stop, method)
        if _is_kkt_point(method):
            return _sharpened(method, earlier)
        if _is_conflict(method, settled):
            meet_the_rows(method.newton, options.tol)
            return _finish(Stop.CONFLICT, method)
        is_acceptable = point.mean_gap <= options.acceptable_tol and point.error(0.0) <= options.acceptable_tol
        acceptable, short_steps = (acceptable + 1) * is_acceptable, short_steps + (point.length < SHORT_STEP)
        is_jammed = short_steps >= JAMMED_AFTER and optimality.infeasibility(problem, point.at) > options.tol
        if acceptable > ACCEPTABLE_STEPS or (is_jammed and not may_jam):
            return _finish(Stop.STALLED, method)
    return _finish(Stop.DIVERGED, method)


def _is_conflict(method: InteriorMethod, settled: float) -> bool:
    point = method.point
    if not point.gap + point.residual_worth <= settled * point.form.penalty * min(
        point.excess, point.at.point.violation
    ):
        return False
    if abs(point.residual).sum() > settled**0.5 * point.excess:  # rows with small multipliers would pass for violated
        return False
    is_violated = optimality.infeasibility(point.form.problem, point.at) > method.context.options.acceptable_tol
    return is_violated and bool(point.activity()[1].any())


def _is_kkt_point(method: InteriorMethod) -> bool:
    point, options = method.point, method.context.options
    is_near = point.mean_gap <= options.acceptable_tol * max(1, abs(point.at.point.objective))
    return is_near and optimality.is_kkt_point(point.form.problem, point.at, point.multipliers, options.tol)


def _sharpened(method: InteriorMethod, earlier: Floats) -> Finish:
    """The KKT test lets a cheap variable stay visibly off its bound, where it belongs on it."""
    point, best = method.point, _finish(Stop.CONVERGED, method)
    if not method.is_convex or isinstance(method.rule, FilterSearch):
        return best
    for _ in range(MAX_SHARPENINGS):
        is_heading = (point.slacks < HEADING * earlier) & (point.form.bounded < point.form.n)
        earlier = point.slacks
        is_sharp = point.mean_gap <= 2 * LEAST_BARRIER or not (point.slacks[is_heading] > VISIBLE).any()
        if is_sharp or method.step(is_centred=False):
            break
        best = _finish(Stop.CONVERGED, method) if _is_kkt_point(method) else best
    return best._replace(is_sharp=True)


def _finish(stop: Stop, method: InteriorMethod) -> Finish:
    point = method.point
    return Finish(stop, point.at, point.multipliers, *point.activity(), is_sharp=False)
