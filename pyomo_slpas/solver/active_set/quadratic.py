"""The subproblem by the interior method, whose cost does not grow with the bounds that change, nor with the freedom."""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.active_set.subproblem import Subproblem
from pyomo_slpas.solver.budget import Budget
from pyomo_slpas.solver.interior.form import Form
from pyomo_slpas.solver.interior.iterate import Iterate, warm_start
from pyomo_slpas.solver.interior.mehrotra import LEAST_BARRIER, PredictorCorrector
from pyomo_slpas.solver.interior.newton import NewtonSystem
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Linearization, Point

# All empirical.
MAX_ITERATIONS, MAX_POLISHES = 80, 8
RESIDUAL_LEFT = 1e-2  # of the first residuals
RELATIVE_GAP = 1e-2  # of the decrease that the step promises
EXCESS_GAP = 1e-4  # of the penalty on what stays violated
STALL_WINDOW, STALL_GAIN = 5, 0.1  # a nonconvex solve ends once so many iterations add under this share to the promise
STATIONARITY = 1e-3  # of the point's KKT error
LARGE_PENALTY = 1e3  # beyond, the smallest barrier grows with ω
FIRMNESS = 1e-5  # of a row's regularisation, in a correction


class QuadraticForm(Form):
    """Its variables are the step, and its rows their changes."""

    def __init__(self, sub: Subproblem, hessian: csc_matrix) -> None:
        n = sub.n
        bounds = np.array([np.append(sub.lower[:n], sub.floor[n:]), np.append(sub.upper[:n], sub.ceiling[n:])])
        super().__init__(sub.problem, sub.penalty, bounds)
        self._sub, self._hessian = sub, hessian

    def evaluate(self, values: Floats) -> Point:
        step, at = values[: self.n], self._sub.at
        changes = at.matrix @ np.append(step, np.zeros(self.m))
        objective = float(step @ (at.gradient[: self.n] + 0.5 * (self._hessian @ step)))
        return Point(step, objective, changes, self._sub.violations(changes))

    def linearize(self, point: Point | None) -> Linearization | None:
        at = self._sub.at
        return at.moved(point, at.gradient + np.append(self._hessian @ point.x, np.zeros(self.m))) if point else None

    def hessian(self, point: Point, multipliers: Floats, damping: Floats | float) -> csc_matrix:
        return self._hessian

    def trusted(self, at: Linearization) -> float:
        return np.inf

    def sizes(self, x: Floats) -> Floats:
        return super().sizes(self._sub.at.point.x)


class QuadraticSolve:
    def __init__(self, sub: Subproblem, hessian: csc_matrix, kkt: KktMatrix, multipliers: Floats, error: float) -> None:
        form, self._sub, self._error = QuadraticForm(sub, hessian), sub, error
        origin = form.linearize(form.evaluate(np.zeros(sub.n)))
        point = warm_start(form, origin, multipliers, error) if origin else None
        assert point is not None  # a quadratic is defined everywhere
        self.point: Iterate = point
        self._newton = NewtonSystem(point, kkt)
        self._rule, self._is_firm = PredictorCorrector(self._newton), False
        self.iterations, self.has_failed = 0, False

    def run(self, budget: Budget) -> bool:
        """Returns whether it converged."""
        point, penalty, remaining, polishes, promises = self.point, self._sub.penalty, 1.0, 0, list[float]()
        while self.iterations < MAX_ITERATIONS and budget.seconds_left > 0:
            if not self._rule.step():
                self.has_failed = True
                break
            self.iterations, remaining = self.iterations + 1, remaining * (1 - point.length)
            budget.inner_iterations += 1
            promises.append(penalty * self._sub.at.point.violation - point.at.point.merit(penalty))
            if remaining > RESIDUAL_LEFT:
                continue
            has_no_gap = point.mean_gap <= 2 * LEAST_BARRIER * max(1, penalty / LARGE_PENALTY)
            polishes += has_no_gap
            if self._promises_little_more(promises) or polishes > MAX_POLISHES:
                return True
            if has_no_gap and abs(point.dual_residual()).max() <= STATIONARITY * self._error:
                return True
        return False

    def _promises_little_more(self, promises: list[float]) -> bool:
        point, penalty = self.point, self._sub.penalty
        enough = max(RELATIVE_GAP * promises[-1], EXCESS_GAP * penalty * point.excess)
        if point.gap + penalty * abs(point.residual).sum() <= enough:
            return True
        if not self._rule.inertia.shift or len(promises) <= STALL_WINDOW:
            return False
        return point.gap + abs(promises[-1] - promises[-1 - STALL_WINDOW]) <= max(STALL_GAIN * promises[-1], enough)

    def correction(self, error: Floats) -> Floats:
        """The move that takes `error` out of the constraints, and leaves what is on a bound there."""
        newton, n = self._newton, self._sub.n
        if self.has_failed or not self.iterations:
            raise SingularError
        if not self._is_firm:
            # The barrier lets every row yield a little. Here only those may that are violated anyway.
            excesses = newton.inverse[1:].sum(axis=0)
            firm = FIRMNESS * (excesses + self._rule.regularization)
            newton.kkt.factor(newton.diagonal, newton.inverse[0] + np.where(self.point.activity()[1], excesses, firm))
            self._is_firm = True
        return newton.kkt.solve(np.concatenate([np.zeros(n), -error]))[:n]
