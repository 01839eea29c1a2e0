"""A worker's share of the states. It takes as many as it has time for, so cheap ones travel in bulk."""

import faulthandler
import itertools
import math
import os
import threading
import time
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from pyomo_slpas.studies.contingencies import Contingency
from pyomo_slpas.studies.engine import Solving
from pyomo_slpas.studies.results import Row
from pyomo_slpas.studies.study import Study
from pyomo_slpas.studies.subject import Subject

CHUNK_SECONDS, REPAID = (0.5, 3.0), 10  # the range is about the most that a kill loses
HUNG = 60.0  # seconds past twice the time limit, at which a worker process ends itself
_held = threading.local()  # a Dask worker runs several threads, and a model serves only one

Chunk = list[tuple[int, Contingency]]
Rows = list[tuple[int, Row]]


@dataclass(frozen=True)
class Job:
    """All that a worker needs."""

    subject: bytes
    solving: Solving
    token: str = field(default_factory=lambda: uuid.uuid4().hex)


class Waiting:
    """Lazy, so that memory does not grow with the count."""

    def __init__(self, items: Iterator[tuple[int, Contingency]]) -> None:
        self._items, self._returned = items, list[tuple[int, Contingency]]()

    def take(self, size: int) -> Chunk:
        """What was put back goes out in halves, so that no worker is left alone with the slow ones."""
        count = min(size, (len(self._returned) + 1) // 2)
        chunk, self._returned = self._returned[:count], self._returned[count:]
        return chunk or list(itertools.islice(self._items, size))

    def put_back(self, chunk: Chunk, rows: Rows) -> None:
        done = dict(rows)
        self._returned = [each for each in chunk if each[0] not in done] + self._returned


def some_rows(study: Study, chunk: Chunk, patience: float | None = None) -> Rows:
    """At least one. The process is ended if one takes longer than its `patience`."""
    rows, found, began, seconds = Rows(), study.rows([item for _, item in chunk]), time.monotonic(), math.inf
    with open(os.devnull, "w") as silence:
        while len(rows) < len(chunk) and time.monotonic() - began < seconds:
            if patience:
                faulthandler.dump_traceback_later(patience, exit=True, file=silence)
            rows += [(chunk[place][0], row) for place, row in next(found).items()]
            # The first row has waited for a whole batch of power flows, which those put back must have again.
            seconds = min(seconds, float(np.clip(REPAID * (time.monotonic() - began), *CHUNK_SECONDS)))
        if patience:
            faulthandler.cancel_dump_traceback_later()
    return rows


def solve_chunk(job: Job, chunk: Chunk, *, disposable: bool = False) -> Rows:
    """A `disposable` process is ended if it hangs where the solver cannot look at the clock."""
    if getattr(_held, "token", None) != job.token:
        _held.study = None
        _held.study, _held.token = Study(Subject.unpacked(job.subject), job.solving), job.token
    limit = job.solving.time_limit
    return some_rows(_held.study, chunk, min(2 * limit + HUNG, 1e6) if disposable and limit else None)
