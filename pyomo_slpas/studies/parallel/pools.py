"""Runs chunks of contingencies on local processes or on Dask, and outlives a worker's death."""

import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, wait
from contextlib import contextmanager, suppress
from typing import Any

from pyomo_slpas._util.errors import InputError, import_extra
from pyomo_slpas.studies.parallel.chunks import Chunk, Job, Rows, Waiting, solve_chunk
from pyomo_slpas.studies.results import failed_row
from pyomo_slpas.studies.screening.store import RESUMES

QUEUED = 2  # chunks a worker: enough to keep it busy, few enough to keep memory flat
NO_WORKER_SECONDS = 20.0  # a nanny restarts a worker in a few
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "RAYON_NUM_THREADS"), "1")
_local_job: list[Job] = []


class LocalPool:
    def __init__(self, job: Job, workers: int) -> None:
        self._job, self.workers = job, workers
        self._executor: Any = None

    def submit(self, chunk: Chunk) -> Any:
        from loky import ProcessPoolExecutor

        while True:
            if self._executor is None:
                arguments = (self._job, os.getpid())
                self._executor = ProcessPoolExecutor(
                    self.workers, initializer=_start, initargs=arguments, env=_ONE_THREAD
                )
            try:
                return self._executor.submit(_solve_locally, chunk)
            except BrokenExecutor:
                self.close()

    def finished(self, futures: list[Any]) -> set[Any]:
        return wait(futures, return_when=FIRST_COMPLETED).done

    def rows(self, future: Any) -> Rows | None:
        """None if its worker died."""
        try:
            return future.result()
        except BrokenExecutor:
            return None

    def close(self) -> None:
        if self._executor is not None:
            self._executor.shutdown(kill_workers=True)
            self._executor = None


def _start(job: Job, parent: int) -> None:
    def leave_with_the_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent decides what Ctrl-C means
    if os.name == "posix":
        threading.Thread(target=leave_with_the_parent, daemon=True).start()
    _local_job.append(job)


def _solve_locally(chunk: Chunk) -> Rows:
    return solve_chunk(_local_job[0], chunk, disposable=True)


class DaskPool:
    def __init__(self, job: Job, scheduler: Any) -> None:
        self._dask = import_extra("distributed", "dask", "screening on a Dask cluster")
        self._is_ours = isinstance(scheduler, str)
        try:
            self._client = (
                self._dask.Client(scheduler, timeout=10, set_as_default=False) if self._is_ours else scheduler
            )
        except (OSError, ValueError) as error:
            raise InputError(f"{scheduler}: cannot reach a Dask scheduler there: {error}") from None
        self._address = getattr(self._client.scheduler, "address", "the Dask scheduler")
        with self._connection():
            # As a task rather than scattered data, so that Dask can make it again after a death.
            self._job = self._client.submit(_same, job, key=f"slpas-job-{job.token}")

    @contextmanager
    def _connection(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            if self._client.status == "running" and not isinstance(error, OSError | CancelledError):
                raise
            raise InputError(f"{self._address}: the Dask scheduler has gone away; {RESUMES}") from None

    @property
    def workers(self) -> int:
        with self._connection():
            return max(1, sum(self._client.nthreads().values()))

    def submit(self, chunk: Chunk) -> Any:
        with self._connection():
            return self._client.submit(_solve_packed, self._job, _Packed(chunk), pure=False)

    def finished(self, futures: list[Any]) -> set[Any]:
        seen = time.monotonic()
        while time.monotonic() - seen < NO_WORKER_SECONDS:
            with self._connection():
                if done := self._first_done(futures):
                    return done
                seen = time.monotonic() if self._client.nthreads() else seen
        raise InputError(f"{self._address}: the Dask cluster has no workers left; start one, and {RESUMES}")

    def _first_done(self, futures: list[Any]) -> set[Any]:
        """None, if that takes over a second."""
        with self._client.as_current(), suppress(TimeoutError):
            return set(self._dask.wait(futures, timeout=1, return_when="FIRST_COMPLETED").done)
        return set()

    def rows(self, future: Any) -> Rows | None:
        """None if its worker died."""
        self.finished([future])
        with self._connection():
            try:
                return future.result()
            except self._dask.KilledWorker:
                return None

    def close(self) -> None:
        if self._is_ours:
            with suppress(OSError):
                self._client.close()


class _Packed:
    """Keeps Dask from looking for keys and tasks inside a chunk."""

    def __init__(self, chunk: Chunk) -> None:
        self.chunk = chunk


def _same(job: Job) -> Job:
    return job


def _solve_packed(job: Job, packed: _Packed) -> Rows:
    return solve_chunk(job, packed.chunk)


def solve_all(pool: LocalPool | DaskPool, waiting: Waiting, size: int) -> Iterator[Rows]:
    """What was under way when a worker died is done again, each contingency alone, to find the one at fault."""
    running: dict[Any, Chunk] = {}
    suspects: Chunk = []
    while True:
        most = 0 if suspects else QUEUED * pool.workers
        while len(running) < most and (chunk := waiting.take(size)):
            running[pool.submit(chunk)] = chunk
        if not running and not suspects:
            return
        if not running:
            index, contingency = suspects.pop(0)
            attempts = (pool.rows(pool.submit([(index, contingency)])) for _ in range(2))
            yield next(
                filter(None, attempts), [(index, failed_row(contingency, "the worker died or hung while solving it"))]
            )
            continue
        for future in pool.finished(list(running)):
            chunk = running.pop(future)
            if rows := pool.rows(future):
                waiting.put_back(chunk, rows)
                yield rows
            else:
                suspects += chunk
