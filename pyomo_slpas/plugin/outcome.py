"""A solver result together with the Pyomo components that it is about."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.wording import first_few
from pyomo_slpas.nlp.components import active_objective
from pyomo_slpas.nlp.vectorized import NumpyNLP
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.solver.elastic import Weights
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.solve import relax
from pyomo_slpas.solver.warm_basis import make_the_basis_optimal

SIGNIFICANT = 1e-3  # of the worst violation; less is what the last step left behind


def load_values(variables: list[Any], x: Floats) -> None:
    for variable, value in zip(variables, x.tolist(), strict=True):
        variable.set_value(value, skip_validation=True)


def set_starts(variables: Iterable[Any], values: Iterable[float]) -> None:
    """Those that are fixed keep their values."""
    for variable, value in zip(variables, values, strict=True):
        if not variable.fixed:
            variable.set_value(value, skip_validation=True)


@dataclass(eq=False)
class Outcome:
    nlp: Any
    result: Run
    objective: Any  # None for a model without one
    sense: float
    start: Floats  # the modeler's own, and not a warm one
    work: Work  # of all the solves that led here
    has_own_weights: bool = False  # its relaxation, if it has one, is under the caller's

    @classmethod
    def of(cls, model: Any, nlp: Any, result: Run, start: Floats, work: Work) -> "Outcome":
        objective = nlp.get_pyomo_objective() if isinstance(nlp, NumpyNLP) else active_objective(model)
        return cls(nlp, result, objective, 1.0 if objective is None else float(objective.sense), start, work)

    @cached_property
    def variables(self) -> list[Any]:
        return self.nlp.get_pyomo_variables()

    @cached_property
    def constraints(self) -> list[Any]:
        return self.nlp.get_pyomo_constraints()

    def relaxed(self, costs: Floats, limits: Floats, start: Floats | None = None) -> "Outcome":
        """Go on from a solve that found no feasible point, with the bounds giving way as these `Weights` say."""
        with self.work.timing("solve"):
            result = relax(
                self.nlp, self.result, self.work.context, self.start if start is None else start, Weights(costs, limits)
            )
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return replace(self, result=result, has_own_weights=True)

    def refresh(self, changed: list[Any]) -> None:
        """For a model that these changes have put back as it was solved."""
        if isinstance(self.nlp, NumpyNLP):
            self.nlp.refresh(changed)

    def ready_for_many_starts(self) -> None:
        """While the model is still as it was solved."""
        make_the_basis_optimal(self.result, self.work.context.options)

    def load(self) -> None:
        load_values(self.variables, self.result.x)

    def is_loaded(self) -> bool:
        return bool([variable.value for variable in self.variables] == self.result.x.tolist())

    def violated_rows(self) -> list[int]:
        """The worst first."""
        violations = self.result.violations
        rows = np.flatnonzero(violations > SIGNIFICANT * violations.max(initial=0))
        return [] if self.result.feasible else rows[np.argsort(-violations[rows])].tolist()

    def violated(self) -> dict[str, float]:
        """The violated constraints, or variables with crossed bounds, by name."""
        rows = self.violated_rows()
        names = self.nlp.constraint_names() if rows and max(rows) >= len(self.constraints) else None
        found = {
            names[row] if names else self.constraints[row].name: float(self.result.violations[row]) for row in rows
        }
        for parts, low, high in (
            (self.variables, self.nlp.primals_lb(), self.nlp.primals_ub()),
            (self.constraints, self.nlp.constraints_lb(), self.nlp.constraints_ub()),
        ):
            found |= {parts[index].name: float(low[index] - high[index]) for index in np.flatnonzero(low > high)}
        return found

    def message(self) -> str:
        result = self.result
        if result.status != "infeasible":
            return result.message
        violated = self.violated()
        shown = first_few(violated, 5, lambda name: f"{name} (by {violated[name]:.3g})")
        return f"{result.message}; violated: {shown}" if violated else result.message
