"""A step, what the model predicts for it, and its second-order correction."""

from dataclasses import dataclass, field

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.solver.active_set.dual_simplex import make_feasible
from pyomo_slpas.solver.active_set.quadratic import QuadraticSolve
from pyomo_slpas.solver.active_set.subproblem import Subproblem
from pyomo_slpas.solver.linalg.basis import WorkingSet

CORRECTION_PIVOTS = 40
MAX_CORRECTION = 2.0  # times the step; empirical, as is the line above
AT_EDGE = 0.99  # of the trust region


class DivergingError(Exception):
    """A correction far outgrew its step. It may lower the merit function and still lead into another basin."""


@dataclass
class Step:
    sub: Subproblem
    hessian: csc_matrix | None  # None for an LP step
    direction: Floats
    changes: Floats  # J d: what the step should do to the constraints
    multipliers: Floats
    working: WorkingSet
    exact: bool  # the subproblem was solved to the end
    slope: float = field(init=False)  # gᵀd
    curvature: float = field(init=False)  # ½ dᵀHd
    violations: Floats = field(init=False)  # of the linearised constraints
    reach: float = field(init=False)  # the share of the trust region that the step uses

    penalty: float = field(init=False)  # under which the subproblem was solved
    inexactness: float = field(init=False, default=0.0)  # how far the prediction may be off, beyond rounding

    def __post_init__(self) -> None:
        direction, self.penalty = self.direction, self.sub.penalty
        self.slope = float(self.sub.cost[: self.sub.n] @ direction)
        self.curvature = 0.0 if self.hessian is None else 0.5 * float(direction @ (self.hessian @ direction))
        self.violations = self.sub.violations(self.changes)
        self.reach = float((abs(direction) / self.sub.box).max(initial=0))

    @property
    def phase(self) -> str:
        return "lp" if self.hessian is None else "active_set"

    @property
    def is_inside(self) -> bool:
        """Whether the trust region did not hold it back."""
        return self.reach < AT_EDGE

    @property
    def violation(self) -> float:
        return float(self.violations.sum())

    def predicted(self) -> float:
        """The decrease of the subproblem's objective."""
        return self.sub.penalty * (self.sub.at.point.violation - self.violation) - self.slope - self.curvature

    def corrected(self, direction: Floats, reached: Floats, share: float) -> tuple[Floats, WorkingSet]:
        """A direction that brings the constraints from `reached` back to what the model promised."""
        raise NotImplementedError

    def _check(self, correction: Floats, share: float) -> None:
        if (abs(correction) > MAX_CORRECTION * share * self.reach * self.sub.box).any():
            raise DivergingError

    def _error(self, reached: Floats, share: float) -> Floats:
        return reached - self.sub.at.point.constraints - share * self.changes


class BasicStep(Step):
    """From a basic solution: its basic variables make the correction."""

    _corrected_working: WorkingSet | None = None

    def corrected(self, direction: Floats, reached: Floats, share: float) -> tuple[Floats, WorkingSet]:
        sub, n = self.sub, self.sub.n
        basic = sub.basis.basic
        change = np.zeros(len(sub.values))
        # A whole step measures against the slacks, which earlier corrections may have moved.
        error = self._error(reached, share) if share < 1 else reached - sub.at.point.constraints - sub.values[n:]
        change[basic] = -sub.basis.solve(error)
        self._check(change[:n], share)
        if share < 1:
            return direction + change[:n], self.working
        sub.values[:n] = np.where(sub.nonbasic[:n], sub.step, direction)
        sub.values += change
        if self.penalty < sub.penalty:
            sub.reopen_violated_rows(self.penalty)
        elif sub.is_feasible():
            return sub.step.copy(), self._corrected_working or self.working
        # The correction may leave the trust region, but it pivots rather than break a bound.
        moving = basic[basic < n]
        sub.lower[moving] = np.maximum(sub.floor[moving], -MAX_CORRECTION * sub.box[moving])
        sub.upper[moving] = np.minimum(sub.ceiling[moving], MAX_CORRECTION * sub.box[moving])
        make_feasible(sub, self.hessian, CORRECTION_PIVOTS, patient=True)
        sub.set_penalty(sub.penalty)
        self.penalty, self._corrected_working = sub.penalty, sub.working_set()
        return sub.step.copy(), self._corrected_working


@dataclass
class InteriorStep(Step):
    solve: QuadraticSolve

    @property
    def phase(self) -> str:
        return "qp"

    def corrected(self, direction: Floats, reached: Floats, share: float) -> tuple[Floats, WorkingSet]:
        correction = self.solve.correction(self._error(reached, share))
        self._check(correction, share)
        return direction + correction, self.working
