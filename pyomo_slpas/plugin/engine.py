"""Solves a model again and again, keeping the extraction and the working set while they are valid."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.nlp.components import active_objective
from pyomo_slpas.nlp.evaluators import extract
from pyomo_slpas.nlp.vectorized import NumpyNLP, part_of
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.solver.barrier.run import pushed_inside
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.run import run
from pyomo_slpas.solver.state import PathRules, SecondOpinion

Write = Callable[[str], object] | None


class Engine:
    def __init__(self) -> None:
        self._model: Any = None
        self._nlp: Any = None
        self._last: Run | None = None

    def prepare(self, model: Any, evaluator: str) -> bool:
        """Bring the NLP up to date with the model. Returns whether the extraction was kept."""
        kept = (
            model is self._model and evaluator != "asl" and isinstance(self._nlp, NumpyNLP) and self._nlp.is_current()
        )
        if kept:
            self._nlp.refresh()
        else:
            self._model = self._nlp = self._last = None
            self._nlp, self._model = extract(model, evaluator), model
        return kept

    def solve(self, model: Any, options: Options, evaluator: str, write: Write) -> tuple[Outcome, bool]:
        began = time.perf_counter()
        kept = self.prepare(model, evaluator)
        seconds = time.perf_counter() - began
        last, self._last = self._last, None
        # A modeler who moves most variables asks for a new start, not for the old working set.
        continuing = (
            last is not None and not options.published and 2 * np.sum(self._nlp.init_primals() != last.x) <= len(last.x)
        )
        start = _start(self._nlp)
        warm = last.warm if last and continuing else None
        result = run_warm(self._nlp, options, write, start, warm, None if warm is None else start)
        self._last = result if result.status == "optimal" and not options.published else None
        return outcome_of(model, self._nlp, result, seconds, start, options), kept


def _start(nlp: Any) -> Floats:
    """A variable without a value starts inside its bounds, as in Ipopt. On one, its slopes often vanish."""
    start, lower, upper = (
        np.array(each.flatten(), dtype=float) for each in (nlp.init_primals(), nlp.primals_lb(), nlp.primals_ub())
    )
    unset = np.array([variable.value is None for variable in nlp.get_pyomo_variables()], dtype=bool)
    with np.errstate(all="ignore"):
        return np.where(unset & (lower < upper), pushed_inside(start, lower, upper), start) if unset.any() else start


def run_warm(
    nlp: Any,
    options: Options,
    write: Write,
    start: Any = None,
    warm: Any = None,
    cold_start: Any = None,
    *,
    is_trial: bool = False,
    path_rules: PathRules | None = None,
    second_opinion: SecondOpinion | None = None,
) -> Run:
    """A failure is not believed until the `cold_start`, if there is one, has had its turn."""
    parts = part_of if isinstance(nlp, NumpyNLP) else None
    run_here = partial(run, nlp, write=write, path_rules=path_rules, second_opinion=second_opinion, part_of=parts)
    result = run_here(options, start=start, warm=warm, cold_start=cold_start, is_trial=is_trial)
    if is_trial or cold_start is None or result.status != "failed":
        return result
    again = run_here(options.after(result.seconds), start=cold_start)
    again.include(result)
    return again


def outcome_of(model: Any, nlp: Any, result: Run, extract_seconds: float, start: Any, options: Options) -> Outcome:
    objective = nlp.get_pyomo_objective() if isinstance(nlp, NumpyNLP) else active_objective(model)
    sense = 1.0 if objective is None else float(objective.sense)
    return Outcome(nlp, result, objective, sense, extract_seconds, start, options)
