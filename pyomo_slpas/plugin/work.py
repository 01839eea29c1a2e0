"""The one budget and log of a series of solves, and the time that they took."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.solver.context import Context
from pyomo_slpas.solver.options import Options

Write = Callable[[str], object] | None


class Work:
    """Its clock starts when it is made."""

    def __init__(self, options: Options, evaluator: str = "auto", write: Write = None) -> None:
        self.context, self.evaluator = Context.of(options, write), evaluator
        self.seconds = {"extract": 0.0, "solve": 0.0}

    @classmethod
    def under(cls, options: Mapping[str, Any] | None, time_limit: float | None = None, write: Write = None) -> "Work":
        return cls(*read_options(options or {}, time_limit), write)

    @contextmanager
    def timing(self, stage: str) -> Iterator[None]:
        began = time.perf_counter()
        try:
            yield
        finally:
            self.seconds[stage] += time.perf_counter() - began

    def progress(self) -> str:
        """In a line. Another thread may ask."""
        if not (history := self.context.log.history):
            return "preparing"
        last, solves = history[-1], sum(row.phase == "start" for row in history)
        return f"solve {solves}, {len(history) - solves} iterations in all, largest violation {last.violation:.1e}"
