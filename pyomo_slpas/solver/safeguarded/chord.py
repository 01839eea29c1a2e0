"""Finishes a run on the last step's factorisations, by the chord method.

Once the working set is right, a new Hessian and LU buy little. The gradients are always the new point's own,
and nothing is kept unless it passes the KKT test.
"""

import numpy as np
from scipy.linalg import lapack

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.solver import optimality
from pyomo_slpas.solver.problem import Linearization, Point
from pyomo_slpas.solver.safeguarded.step import Step
from pyomo_slpas.solver.state import State
from pyomo_slpas.solver.subproblem.null_space import NullSpace

# All empirical.
MAX_ROUNDS, MAX_REFINEMENTS = 4, 10
CONTRACTION = 0.3  # each residual must fall to this share
AIM, SETTLED = 0.1, 10.0  # of the tolerance: for residuals, and for the last move
ENOUGH = 1e-2  # of the free columns' slopes: multipliers that are this exact will do for one more round
NEAR = 3e-3  # of a variable's reach: beyond, the last step has left the reduced Hessian too far behind


def finish(state: State, step: Step) -> None:
    """Move the state to a KKT point with the step's working set, if one is near. The step was taken whole."""
    free = np.flatnonzero(step.sub.unheld())
    if state.working.segment.any() or (len(free) and (step.hessian is None or step.reach * state.radius > NEAR)):
        return
    tol = state.options.tol
    chord, at, multipliers, last = _Chord(state, step, free), state.at, state.multipliers, np.inf
    for _ in range(MAX_ROUNDS):
        if (priced := chord.priced(at, multipliers)) is None:
            return
        multipliers, reduced = priced
        slope = float(abs(reduced[free]).max(initial=0))
        if slope > max(CONTRACTION * last, tol) or chord.would_release(reduced, slope):
            return
        if (moves := chord.newton(reduced[free])) is None:
            return
        # Along a flat direction, a small slope may still be far from the minimum.
        is_settled = slope <= tol and (abs(moves) <= SETTLED * tol * np.maximum(1, abs(at.values[free]))).all()
        if is_settled and optimality.infeasibility(state.problem, at) <= tol:
            if state.error_at(at, multipliers) <= tol:
                state.multipliers = multipliers
                state.move(at)
            return
        point = chord.advanced(at, moves)
        if point is None or (reached := state.problem.linearize(point)) is None:
            return
        at, last = reached, slope


class _Chord:
    def __init__(self, state: State, step: Step, free: Ints) -> None:
        self._problem, self._sub, self._free = state.problem, step.sub, free
        self._basis, self._side, self._aim = step.sub.basis, state.working.side, AIM * state.options.tol
        self._space = NullSpace(step.sub, step.hessian)
        # What the working set makes of each row: its bound, or its value where that is free.
        held = self._side[self._problem.n :]
        is_low = (held < 0) | (self._problem.row_lower == self._problem.row_upper)
        rows = np.select(
            [is_low, held > 0], [self._problem.row_lower, self._problem.row_upper], state.point.constraints
        )
        self._values = np.concatenate([state.point.x, rows])
        self._bound_rows = self._sub.nonbasic[self._problem.n :]

    def priced(self, at: Linearization, multipliers: Floats) -> tuple[Floats, Floats] | None:
        """The multipliers and reduced costs at a point, by iterative refinement."""
        last = np.inf
        for _ in range(MAX_REFINEMENTS):
            reduced = at.gradient + at.transpose @ multipliers
            residual = reduced[self._basis.basic]
            size = float(abs(residual).max(initial=0))
            if size <= max(self._aim, ENOUGH * float(abs(reduced[self._free]).max(initial=0))):
                return multipliers, reduced
            if not size <= CONTRACTION * last:
                return (multipliers, reduced) if size <= self._aim / AIM else None
            multipliers, last = multipliers - self._basis.solve_transposed(residual), size
        return None

    def would_release(self, reduced: Floats, slope: float) -> bool:
        """Whether a bound's multiplier has the wrong sign, by more than the remaining moves could mend."""
        return bool((self._side * reduced).max() > max(slope, self._aim / AIM))

    def advanced(self, at: Linearization, moves: Floats) -> Point | None:
        """Move the free columns, with the basic ones following until the rows hold."""
        problem, values, basic, n = self._problem, self._values, self._basis.basic, self._problem.n
        point: Point | None = at.point
        if len(moves):
            values[self._free] += moves
            values[basic] += moves @ self._space.responses
            point = self._evaluated()
        last = np.inf
        while point is not None:
            residual = (point.constraints - values[n:]) * self._bound_rows
            size = float(((abs(residual) - at.row_noise) / np.minimum(problem.row_scale, 1)).max(initial=0))
            if size <= self._aim:
                return point
            if not size <= CONTRACTION * last:
                return None
            values[basic] -= self._basis.solve(residual)
            point, last = self._evaluated(), size
        return None

    def newton(self, slopes: Floats) -> Floats | None:
        """The free columns' step. None unless the reduced Hessian is definite."""
        if not len(slopes):
            return slopes
        if not self._space.columns:
            if len(self._free) > self._space.capacity:
                return None
            self._space.add(self._free)
        _, moves, failed = lapack.dposv(self._space.curvature, -slopes)
        return None if failed else moves

    def _evaluated(self) -> Point | None:
        """None where a variable has left its bounds."""
        problem, x = self._problem, self._values[: self._problem.n]
        within = np.clip(x, problem.lower, problem.upper)
        return problem.evaluate(within) if (abs(x - within) <= self._sub.tolerance[: problem.n]).all() else None
