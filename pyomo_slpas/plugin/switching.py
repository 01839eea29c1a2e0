"""Solves a model whose owner says what changed, and switches variables and constraints on and off."""

import dataclasses
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, Final, Literal, NamedTuple, Protocol

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base import Var

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.nlp.evaluators import extract
from pyomo_slpas.nlp.vectorized import NumpyNLP
from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.plugin.engine import Write, outcome_of, run_warm
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.relaxation import Softener
from pyomo_slpas.plugin.second_opinion import RelaxationSearch, with_a_last_try
from pyomo_slpas.solver.state import WarmStart

FROM_THE_MODEL: Final = "from the model"
# An earlier outcome, the values that the model has now, or with None those that it first had.
Start = Outcome | Literal["from the model"] | None


class Effort(NamedTuple):
    """A trial that finds no optimum gives up at once."""

    steps: int
    is_trial: bool


class RepeatedSolver(Protocol):
    """Solves one model for one scenario after another, and loads no result."""

    def solve(
        self, changed: Sequence[Any], after: Start, seconds: float | None, effort: Effort | None = None
    ) -> Outcome: ...


# From the model and those of its parts that may be fixed or deactivated between solves.
SolverMaker = Callable[[Any, Sequence[Any]], RepeatedSolver]


class SwitchingEngine:
    """Fixing or deactivating one of the `switchable` parts costs no new extraction."""

    def __init__(
        self, model: Any, switchable: Sequence[Any], options: Mapping[str, Any], write: Write, soften: Softener | None
    ) -> None:
        self._model, self._switchable, self._write, self._soften = model, switchable, write, soften
        self.options, self._evaluator = read_options(options)
        self._nlp: Any = None
        self._first_start: Any = None
        self._first_values = ComponentMap()

    def solve(
        self, changed: Sequence[Any], after: Start, seconds: float | None, effort: Effort | None = None
    ) -> Outcome:
        began = time.perf_counter()
        if isinstance(self._nlp, NumpyNLP):
            self._nlp.refresh(None if after == FROM_THE_MODEL else changed)
        else:
            self._extract()
        extracting = time.perf_counter() - began
        steps, is_trial = effort or Effort(self.options.max_iter, is_trial=False)
        options = dataclasses.replace(self.options, max_cpu_time=seconds, max_iter=min(steps, self.options.max_iter))
        start, warm = self._start_from(after)
        anew = self._first_start if isinstance(after, Outcome) else start
        search = RelaxationSearch(self._nlp, self._soften, anew, options) if self._soften else None
        result = run_warm(
            self._nlp,
            options,
            self._write,
            start,
            warm,
            anew if isinstance(after, Outcome) else None,
            is_trial=is_trial,
            second_opinion=search,
        )
        if search:
            result = with_a_last_try(result, search, self._write)
        if result.status == "interrupted":
            raise KeyboardInterrupt
        return outcome_of(self._model, self._nlp, result, extracting, anew, self.options)

    def _extract(self) -> None:
        """PyNumero's own evaluators come here for every solve, when the model may hold any earlier result."""
        self._nlp = extract(self._model, self._evaluator, self._switchable)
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
