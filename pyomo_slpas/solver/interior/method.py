"""The interior method's iteration, which chooses between the two kinds of step, as Ipopt's adaptive mode does."""

from pyomo_slpas._util.arrays import largest
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.interior.iterate import Iterate
from pyomo_slpas.solver.interior.mehrotra import LEAST_BARRIER, PredictorCorrector
from pyomo_slpas.solver.interior.monotone import FilterSearch
from pyomo_slpas.solver.interior.newton import NewtonSystem
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.result import Iteration, Stop

# All empirical.
WINDOW, PROGRESS = 40, 0.5  # in so many of Mehrotra's steps, the gap and the residuals must fall to this share
MOST_GROWTH, MOST_STEPS_ASTRAY = 100.0, 12  # of the violation; a point so far astray is no start for the filter


class InteriorMethod:
    def __init__(self, point: Iterate, kkt: KktMatrix, context: Context, *, is_adaptive: bool) -> None:
        self.point, self.context, self.newton = point, context, NewtonSystem(point, kkt)
        self.rule: PredictorCorrector | FilterSearch = (PredictorCorrector if is_adaptive else FilterSearch)(
            self.newton
        )
        self._steps_astray, self._errors = 0, list[float]()
        self._most_residual = MOST_GROWTH * max(1.0, largest(point.at.point.violations))

    @property
    def is_convex(self) -> bool:
        """Whether the last KKT matrix had a minimum's inertia without a shift."""
        return not self.rule.inertia.shift

    def step(self, *, is_centred: bool = True) -> Stop | None:
        """Take one, or say why not."""
        point, errors = self.point, self._errors
        if stop := self.context.budget.spent():
            return stop
        self._steps_astray = (self._steps_astray + 1) * (largest(abs(point.residual)) > self._most_residual)
        is_astray = isinstance(self.rule, PredictorCorrector) and self._steps_astray > MOST_STEPS_ASTRAY
        if is_astray and point.form.sigma:  # a restoration phase has no later rung to leave it to
            return Stop.SLOW
        is_falling = len(errors) < 2 * WINDOW or min(errors[-WINDOW:]) <= PROGRESS * min(errors[-2 * WINDOW : -WINDOW])
        if isinstance(self.rule, PredictorCorrector) and (
            is_astray or not (is_falling and self.rule.step(is_centred=is_centred))
        ):
            self.context.log.event("the errors have stopped falling, so the filter takes over")
            point.barrier = max(point.mean_gap, LEAST_BARRIER)
            self.rule = FilterSearch(self.newton)
        if isinstance(self.rule, FilterSearch) and not self.rule.step():
            return Stop.STALLED
        errors.append(point.gap + point.residual_worth)
        self._record()
        return None

    def _record(self) -> None:
        point, form = self.point, self.point.form
        objective, violation = form.problem.in_own_units(point.at.point)
        outcome = "accepted" if isinstance(self.rule, FilterSearch) else "corrected"
        self.context.budget.counts.interior += 1
        self.context.log.add(Iteration(form.phase, objective, violation, point.length, 0.0, point.barrier, 0, outcome))
