"""The time and the iterations of a solve, whichever methods spend them."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from pyomo_slpas.solver.result import Counts, Stop


class Budget:
    """Several solves may share one. They then share its clock and its counts, and each is allowed its iterations."""

    def __init__(self, seconds: float | None) -> None:
        self.counts, self._last, self._last_of_a_share = Counts(), math.inf, math.inf
        self._first = self.inner_iterations = 0
        self._deadline, self._paused = time.perf_counter() + (math.inf if seconds is None else seconds), 0.0

    def allow(self, iterations: int) -> None:
        """From now on, so many more. A clock that was paused runs again."""
        self._first, self._last = self.counts.iterations, self.counts.iterations + iterations
        self._deadline, self._paused, self.inner_iterations = time.perf_counter() + self.seconds_left, 0.0, 0

    def pause(self) -> None:
        self._paused = self._paused or time.perf_counter()

    @property
    def seconds_left(self) -> float:
        return self._deadline - (self._paused or time.perf_counter())

    @property
    def effort(self) -> int:
        """Since they were last allowed: the iterations, and those within their subproblems."""
        return self.counts.iterations - self._first + self.inner_iterations

    @property
    def iterations_left(self) -> int:
        return int(self._last - self.counts.iterations)

    @contextmanager
    def at_most(self, iterations: float) -> Iterator[None]:
        """For a method that is not the last to try."""
        self._last_of_a_share = self.counts.iterations + iterations
        try:
            yield
        finally:
            self._last_of_a_share = math.inf

    def spent(self) -> Stop | None:
        """The clock, and test (d)."""
        if self.seconds_left <= 0:
            return Stop.TIME
        iterations = self.counts.iterations
        return (
            Stop.ITERATIONS if iterations >= self._last else Stop.SLOW if iterations >= self._last_of_a_share else None
        )
