"""Solves every contingency of a list, and loses none on the way."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import PathLike, check_writable
from pyomo_slpas.plugin.config import read_options
from pyomo_slpas.shedding.building import model_of
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.formulation.model import blueprint_of
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.standing import fixed_outside_bounds, overruled
from pyomo_slpas.studies.contingencies import check_whole, combinations
from pyomo_slpas.studies.results import Screen, flattened
from pyomo_slpas.studies.screening import pools
from pyomo_slpas.studies.screening.identity import digest, identity_of
from pyomo_slpas.studies.screening.lists import listed
from pyomo_slpas.studies.screening.lock import owning
from pyomo_slpas.studies.screening.store import SUFFIX, Store
from pyomo_slpas.studies.worker import Chunk, Job, OutageSolver, check_time_limit

CHUNK_WORK = 30_000  # buses times contingencies: about half a second, which is also the most that a kill loses
MAX_CHUNK = 32


class StoreIn(NamedTuple):
    """In place of `out`: write no CSV, but keep the rows in this folder until the screen is complete."""

    folder: Path | None


def screen(
    case: Any,
    formulation: Formulation = DEFAULT,
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    elements: str = "branches",
    k: int = 1,
    sample: int | None = None,
    seed: int = 0,
    contingencies: Any = None,
    jobs: int | None = None,
    scheduler: Any = None,
    out: PathLike | StoreIn | None = None,
    restart: bool = False,
    time_limit: float | None = 300.0,
    progress: Callable[[int, int], object] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Screen:
    """Solve all combinations of `k` elements, a `sample` of them, or the given `contingencies`.

    `case` may be a model from `build_model` with your own constraints; it is left unchanged.
    `scheduler` is a Dask `Client` or its address. With `out`, results are saved as they come, the
    same call resumes, and the CSV is written at the end. `time_limit` is for each contingency, and
    `progress` is called with the numbers done and in all.
    """
    check_time_limit(time_limit)
    if jobs is not None:
        check_whole("jobs", jobs)
    if contingencies is not None and (elements, k, sample) != ("branches", 1, None):
        raise InputError("a list of contingencies cannot be combined with elements, k or a sample")
    model = model_of(case, formulation, vmin, vmax, settings)
    blueprint = blueprint_of(model)
    blueprint.adopt_parameters()
    grid = blueprint.scenario.case
    unkept = overruled(fixed_outside_bounds(blueprint))
    selection = combinations(grid, elements, k, sample, seed) if contingencies is None else listed(grid, contingencies)
    identity = identity_of(model, read_options(options or {})[0], selection)
    folder, out = (out.folder, None) if isinstance(out, StoreIn) else (None, out)
    if out is not None:
        check_writable(
            out,
            grid.path,
            *(path for path in (contingencies, settings.get("priorities")) if isinstance(path, str | os.PathLike)),
        )
    path = Path(f"{out}{SUFFIX}") if out is not None else folder and folder / f"{digest(identity)[:24]}{SUFFIX}"
    job = Job.of(model, dict(options or {}), time_limit, is_modelers=model is case)
    with owning(path) if path else nullcontext():
        with closing(Store(path, identity, restart=restart)) as store:
            solver = job.solver() if model is case else OutageSolver(model, job.options, time_limit)
            warnings, done = (*unkept, *selection.warnings), store.count()
            store.describe(_facts(solver.undamaged, selection.total, warnings))
            waiting = ((position, item) for position, item in enumerate(selection.items()) if not store.has(position))
            for rows in itertools.chain([[]], _solve(solver, job, waiting, selection.total - done, jobs, scheduler)):
                store.add((position, *flattened(row)) for position, row in rows)
                done += len(rows)
                if progress:
                    progress(done, selection.total)
            results = Screen(store.private_copy(), solver.undamaged, (*warnings, *store.warnings), grid.path)
        if out is not None:
            results.write_csv(out)
        elif path is not None:
            path.unlink(missing_ok=True)
    return results


def _facts(undamaged: Plan, total: int, warnings: tuple[str, ...]) -> dict[str, Any]:
    """What a reader of the store needs to know besides the rows."""
    facts = {name: getattr(undamaged, name) for name in ("formulation", "pickup", "status", "severity")}
    facts |= {name: dataclasses.asdict(getattr(undamaged, name)) for name in ("outage", "limits_used")}
    return facts | {"case": undamaged.case.name, "total": int(total), "warnings": (*warnings, *undamaged.case.warnings)}


def _solve(
    solver: OutageSolver, job: Job, waiting: Iterator[Any], count: int, jobs: int | None, scheduler: Any
) -> Iterator[pools.Rows]:
    buses = len(solver.case.bus)
    if jobs is None:  # starting processes takes a second or two, which a small screen does not repay
        from loky import cpu_count

        jobs = 1 if count * (buses + 500) < 5 * CHUNK_WORK else cpu_count()
    size = max(1, min(MAX_CHUNK, CHUNK_WORK // (buses + 500), count // (4 * jobs)))
    chunks: Iterator[Chunk] = iter(lambda: list(itertools.islice(waiting, size)), [])
    if not count or (jobs == 1 and scheduler is None):
        yield from ([(position, solver.row(item)) for position, item in chunk] for chunk in chunks)
        return
    with closing(
        pools.LocalPool(job, min(jobs, count)) if scheduler is None else pools.DaskPool(job, scheduler)
    ) as pool:
        yield from pools.solve_all(pool, chunks)
