"""Solves a model again and again, keeping the extraction and the working set while they are valid."""

from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.nlp.evaluators import extract
from pyomo_slpas.nlp.vectorized import NumpyNLP
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.plugin.work import Work, Write
from pyomo_slpas.solver.interior.iterate import pushed_inside
from pyomo_slpas.solver.options import Options
from pyomo_slpas.solver.result import Run
from pyomo_slpas.solver.solve import solve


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
        with (work := Work(options, evaluator, write)).timing("extract"):
            kept = self.prepare(model, evaluator)
        last, self._last = self._last, None
        # A modeler who moves most variables asks for a new start, not for the old working set.
        continuing = (
            last is not None and not options.published and 2 * np.sum(self._nlp.init_primals() != last.x) <= len(last.x)
        )
        start = _start(self._nlp)
        with work.timing("solve"):
            result = solve(self._nlp, work.context, start, last.warm if last and continuing else None)
        work.context.budget.pause()  # until someone asks for an explanation
        self._last = result if result.status == "optimal" and not options.published else None
        return Outcome.of(model, self._nlp, result, start, work), kept


def _start(nlp: Any) -> Floats:
    """A variable without a value starts inside its bounds, as in Ipopt. On one, its slopes often vanish."""
    start, lower, upper = (
        np.array(each.flatten(), dtype=float) for each in (nlp.init_primals(), nlp.primals_lb(), nlp.primals_ub())
    )
    unset = np.array([variable.value is None for variable in nlp.get_pyomo_variables()], dtype=bool)
    with np.errstate(all="ignore"):
        return np.where(unset & (lower < upper), pushed_inside(start, lower, upper), start) if unset.any() else start
