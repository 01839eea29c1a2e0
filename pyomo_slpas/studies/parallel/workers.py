"""The engine of a study, and the workers that help it where that pays."""

import time
from collections.abc import Iterator, Mapping
from typing import Any

from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.studies.contingencies import Contingency, check_whole
from pyomo_slpas.studies.engine import Solving, check_time_limit
from pyomo_slpas.studies.parallel import pools
from pyomo_slpas.studies.parallel.chunks import Job, Rows, Waiting, some_rows
from pyomo_slpas.studies.study import Study
from pyomo_slpas.studies.subject import Subject

MAX_CHUNK = 256
WORTH_A_POOL = 4.0  # seconds of work: starting processes takes a second or two


class Workers:
    """Without `jobs` or a `scheduler`, all cores join in once the work proves long. Close it when done."""

    def __init__(
        self,
        subject: Subject,
        options: Mapping[str, Any] | None,
        time_limit: float | None,
        jobs: int | None,
        scheduler: Any,
        *,
        is_detailed: bool = False,
    ) -> None:
        check_time_limit(time_limit)
        if jobs is not None:
            check_whole("jobs", jobs)
        self.options = read_options(options or {})[0]
        self._subject, self._jobs, self._scheduler = subject, jobs, scheduler
        self._solving = Solving(dict(options or {}), time_limit, is_detailed)
        self.study = Study(subject.private(), self._solving)
        self._pool: pools.LocalPool | pools.DaskPool | None = None
        self._spent = 0.0

    def solve(self, items: Iterator[tuple[int, Contingency]], count: int) -> Iterator[Rows]:
        """In any order."""
        waiting, done, began = Waiting(items), 0, self._spent
        while done < count and self._is_alone((self._spent - began) / max(done, 1) * (count - done)):
            chunk, start = waiting.take(MAX_CHUNK), time.monotonic()
            waiting.put_back(chunk, rows := some_rows(self.study, chunk))
            done, self._spent = done + len(rows), self._spent + time.monotonic() - start
            yield rows
        if done < count:
            pool = self._started()
            yield from pools.solve_all(pool, waiting, max(1, min(MAX_CHUNK, (count - done) // (4 * pool.workers))))

    def _is_alone(self, seconds_left: float) -> bool:
        if self._scheduler is not None or self._pool or self._jobs is not None:
            return self._scheduler is None and self._jobs == 1
        if self._spent < WORTH_A_POOL / 4 or max(seconds_left, self._spent) < WORTH_A_POOL:
            return True
        from loky import cpu_count

        self._jobs = cpu_count()
        return self._jobs == 1

    def _started(self) -> pools.LocalPool | pools.DaskPool:
        if self._pool is None:
            job = Job(self._subject.packed(), self._solving)
            is_local = self._scheduler is None
            self._pool = pools.LocalPool(job, self._jobs or 1) if is_local else pools.DaskPool(job, self._scheduler)
        return self._pool

    def close(self) -> None:
        if self._pool:
            self._pool.close()
