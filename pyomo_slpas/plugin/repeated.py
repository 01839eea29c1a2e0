"""Solves a model whose owner says what changed, and switches variables and constraints on and off."""

from collections.abc import Callable, Sequence
from typing import Any, Final, Literal, Protocol

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base import Var

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.nlp.evaluators import extract
from pyomo_slpas.nlp.vectorized import NumpyNLP
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.solver.solve import solve
from pyomo_slpas.solver.state import WarmStart

FROM_THE_MODEL: Final = "from the model"
# An earlier outcome, the values that the model has now, or with None those that it first had.
Start = Outcome | Literal["from the model"] | None


class RepeatedSolver(Protocol):
    """Solves one model again and again, and loads no result. It may leave a conflict unconfirmed."""

    def solve(self, changed: Sequence[Any], after: Start, work: Work, trial_steps: int | None) -> Outcome: ...


# From the model and those of its parts that may be fixed or deactivated between solves.
SolverMaker = Callable[[Any, Sequence[Any]], RepeatedSolver]


class RepeatedSlpas:
    """Fixing or deactivating one of the `switchable` parts costs no new extraction."""

    def __init__(self, model: Any, switchable: Sequence[Any]) -> None:
        self._model, self._switchable = model, switchable
        self._nlp: Any = None
        self._first_start: Any = None
        self._first_values = ComponentMap()

    def solve(self, changed: Sequence[Any], after: Start, work: Work, trial_steps: int | None) -> Outcome:
        with work.timing("extract"):
            if isinstance(self._nlp, NumpyNLP):
                self._nlp.refresh(None if after == FROM_THE_MODEL else changed)
            else:
                self._extract(work.evaluator)
        start, warm = self._start_from(after)
        cold = self._first_start if isinstance(after, Outcome) else start
        with work.timing("solve"):
            result = solve(
                self._nlp, work.context, start, warm, cold_start=cold, trial_steps=trial_steps, stops_at_a_conflict=True
            )
        return Outcome.of(self._model, self._nlp, result, cold, work)

    def _extract(self, evaluator: str) -> None:
        """PyNumero's own evaluators come here for every solve, when the model may hold any earlier result."""
        self._nlp = extract(self._model, evaluator, self._switchable)
        if isinstance(self._nlp, NumpyNLP):
            self._first_start = self._nlp.init_primals().copy()
            return
        if not self._first_values:
            self._first_values.update((each, each.value or 0.0) for each in self._model.component_data_objects(Var))
        self._first_start = self._by_column(self._first_values, self._nlp.init_primals())

    def _start_from(self, after: Start) -> tuple[Floats, WarmStart | None]:
        if not isinstance(after, Outcome):
            return self._first_start if after is None else self._nlp.init_primals().copy(), None
        if after.nlp is self._nlp:
            return after.result.x, after.result.warm
        return self._by_column(ComponentMap(zip(after.variables, after.result.x, strict=True)), self._first_start), None

    def _by_column(self, values: ComponentMap, otherwise: Floats) -> Floats:
        return np.array(list(map(values.get, self._nlp.get_pyomo_variables(), otherwise.flatten())), dtype=float)
