"""The barrier method from a start to its end, with the restoration phase where its line search fails."""

from collections.abc import Callable
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.barrier.forms import Form, RestorationForm
from pyomo_slpas.solver.barrier.method import Barrier
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.problem import Linearization, Problem
from pyomo_slpas.solver.state import DIVERGED

FIRST_BARRIER, PUSH = 0.1, 1e-2
LARGEST_FIRST_MULTIPLIER = 1e3
RESTORED_AT = 0.9  # of the violation at which restoration began
ACCEPTABLE_STEPS = 15
LEAST_BARRIER_SHARE = 0.1  # of the tolerance
# Empirical: of the tolerance, how far the barrier may fall further while our own KKT test does not hold.
FURTHER = 1e-4
SHORT_STEP, JAMMED_AFTER = 1e-2, 15  # empirical too, as are the next
RESTORATION_WORTH = 3  # short steps
LEVEL_STEPS, LEVEL = 15, 1e-3  # a violation that falls by less than this share in so many steps has levelled out
FROZEN = 1e-6  # a step's length; at a level violation, the line search may pass shorter ones for ever
SIGNIFICANT, EMPHASIS, CHECK_BARRIER = 0.01, 30.0, 300.0
# What a minimum may leave to gain, as a share of the violation: as a rule, where rounding stops all progress,
# and in a check, whose point is not kept.
LEAST_GAIN, STUCK_GAIN, CHECK_GAIN = 1e-3, 1e-2, 0.1

# Notes a step, and returns whether another may follow.
Watcher = Callable[[Barrier], bool]
Status = Literal["converged", "infeasible", "stopped"]


class Finish(NamedTuple):
    """In the problem's scaled units. `side` is the bound that holds each variable and slack, as in a working set."""

    status: Status
    at: Linearization
    multipliers: Floats
    side: Ints


def pushed_inside(values: Floats, lower: Floats, upper: Floats, push: float = PUSH) -> Floats:
    below, above = (push * np.minimum(np.maximum(1, abs(bound)), upper - lower) for bound in (lower, upper))
    return np.clip(
        values, np.where(np.isfinite(lower), lower + below, lower), np.where(np.isfinite(upper), upper - above, upper)
    )


class BarrierRun:
    def __init__(
        self, problem: Problem, at: Linearization, options: Options, watcher: Watcher, barrier: float = FIRST_BARRIER
    ) -> None:
        """`at` must be inside the bounds."""
        self._options, self._watcher, self._kkt = options, watcher, KktMatrix(is_scaled=True)
        form = Form(problem)
        values = np.append(at.point.x, pushed_inside(at.point.constraints, problem.row_lower, problem.row_upper))
        self._main, self._start = Barrier(form, self._kkt, at, values, barrier), (at, values)

    def solve(self, *, expects_infeasible: bool = False) -> Finish:
        """Where it is expected to be infeasible, a run that jams at its bounds is restored once and for all."""
        main, options, acceptable, short_steps = self._main, self._options, 0, 0
        least = LEAST_BARRIER_SHARE * options.tol
        self._estimate_multipliers()
        while abs(main.at.point.x).max() < DIVERGED and main.at.point.objective > -DIVERGED:
            error = main.error(0.0)
            if error <= options.tol:
                if optimality.kkt_error(main.form.problem, main.at, main.multipliers) <= options.tol:
                    return self._finish("converged", main)
                least = max(least / 10, FURTHER * options.tol)
            acceptable = acceptable + 1 if error <= options.acceptable_tol else 0
            if acceptable > ACCEPTABLE_STEPS or (main.is_tiny and main.barrier <= least):
                return self._finish("converged", main)
            main.lower_the_barrier(least)
            is_feasible = optimality.infeasibility(main.form.problem, main.at) <= options.tol
            is_jammed = expects_infeasible and short_steps >= JAMMED_AFTER and not is_feasible
            if is_jammed or not main.step():
                if acceptable or is_feasible:
                    return self._finish("converged", main)
                if finish := self.restore(to_the_end=is_jammed):
                    return finish
                short_steps, expects_infeasible = short_steps + RESTORATION_WORTH, expects_infeasible and not is_jammed
            elif not self._watcher(main):
                break
            else:
                short_steps += main.length < SHORT_STEP
        return self._finish("stopped", main)

    def restore(self, *, to_the_end: bool) -> Finish | None:
        """Minimise the violation alone. None if that led to a point from which the main problem can go on.

        With the violated rows weighing more, a local minimum may be none, as in Wächter and Biegler's example.
        """
        finish = self._restored(self._main.at, self._main.here.values, 1.0, to_the_end=to_the_end)
        if finish is None or finish.status != "infeasible":
            return finish
        return None if self.restore_with_emphasis(finish.at.point.violations) is None else finish

    def restore_with_emphasis(self, violations: Floats) -> Finish | None:
        """From the start and under a large barrier, which both lead it another way than the run that left these."""
        emphasis = np.where(violations > SIGNIFICANT * violations.max(), EMPHASIS, 1.0)
        return self._restored(*self._start, emphasis, to_the_end=True, is_a_check=True)

    def _restored(
        self, at: Linearization, start: Floats, emphasis: Floats | float, *, to_the_end: bool, is_a_check: bool = False
    ) -> Finish | None:
        main, options, problem = self._main, self._options, self._main.form.problem
        form, entry = RestorationForm(problem, at.point.x, emphasis), main.pair(main.here)
        main.filter.add(entry)
        residual = main.form.residual(at.point, start)
        barrier = max(CHECK_BARRIER * is_a_check, main.barrier, float(abs(residual).max(initial=0)))
        gain = CHECK_GAIN if is_a_check else LEAST_GAIN
        inner = Barrier(form, self._kkt, at, np.append(start, form.centred(residual, barrier)), barrier)
        inner.duals = np.minimum(barrier / inner.here.slacks, form.weights.max())
        trail: list[float] = []
        frozen = 0
        while not (is_stuck := inner.is_tiny and inner.barrier <= LEAST_BARRIER_SHARE * FURTHER * options.tol):
            inner.lower_the_barrier(LEAST_BARRIER_SHARE * FURTHER * options.tol)
            if not inner.step() and not self._recentred(inner, form):
                is_stuck = True
                break
            if not self._watcher(inner):
                break
            site = main.site(inner.at.point, inner.here.values[: len(start)])
            reached = main.pair(site)
            is_feasible = optimality.infeasibility(problem, inner.at) <= options.acceptable_tol
            is_better = reached.violation <= RESTORED_AT * entry.violation and main.filter.allows(reached)
            if (is_better and not to_the_end) or (
                is_feasible and (to_the_end or inner.error(0.0) <= options.acceptable_tol)
            ):
                main.filter.pairs = main.filter.pairs if is_better else []
                main.multipliers, main.duals = (
                    np.zeros(form.m),
                    np.minimum(main.barrier / site.slacks, LARGEST_FIRST_MULTIPLIER),
                )
                main.move(inner.at, site)
                return None
            trail = [*trail[-LEVEL_STEPS:], float(form.weights @ inner.at.point.violations)]
            is_level = len(trail) > LEVEL_STEPS and max(trail) - min(trail) <= LEVEL * trail[-1]
            if not is_feasible and optimality.is_least_violation(
                problem, inner.at, inner.multipliers, form.weights, max(gain, STUCK_GAIN * is_level)
            ):
                return self._finish("infeasible", inner)
            frozen = frozen + 1 if is_level and inner.length < FROZEN else 0
            if frozen >= LEVEL_STEPS:
                break
        is_least = is_stuck and optimality.is_least_violation(
            problem, inner.at, inner.multipliers, form.weights, max(gain, STUCK_GAIN)
        )
        return self._finish("infeasible" if is_least else "stopped", inner)

    def _recentred(self, inner: Barrier, form: RestorationForm) -> bool:
        """The restoration problem is always feasible: its own blocks can take up any residual."""
        values = inner.here.values[: form.n + form.m]
        residual = self._main.form.residual(inner.at.point, values)
        before, centred = inner.pair(inner.here), np.append(values, form.centred(residual, inner.barrier))
        if before.violation <= self._options.tol * FURTHER:
            return False
        inner.filter.add(before)
        inner.move(inner.at, inner.site(inner.at.point, centred))
        return True

    def _estimate_multipliers(self) -> None:
        """By least squares, unless they come out huge."""
        main, form = self._main, self._main.form
        gradient = main.at.gradient - main.by_unknown(main.duals)
        try:
            none, ones = csc_matrix((form.n, form.n)), np.ones(len(gradient))
            estimate = main.newton.first_step(none, main.at.matrix, ones, main.barrier, gradient, np.zeros(form.m))[1]
        except SingularError:
            return
        if abs(estimate).max(initial=0) <= LARGEST_FIRST_MULTIPLIER:
            main.multipliers = estimate * form.counts

    def _finish(self, status: Status, barrier: Barrier) -> Finish:
        holding = barrier.duals > barrier.here.slacks
        side = -np.sign(barrier.by_unknown(holding.astype(float))).astype(np.int8)
        return Finish(status, barrier.at, barrier.multipliers, side[: barrier.form.n + barrier.form.m])
