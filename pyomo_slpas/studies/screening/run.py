"""Solves every contingency of a list, and loses none on the way."""

import dataclasses
import itertools
import os
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import PathLike, check_writable
from pyomo_slpas.grid.case import Case
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.shedding.records import LimitsUsed
from pyomo_slpas.studies.contingencies import Selection, combinations
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.results import Screen, flattened
from pyomo_slpas.studies.screening.identity import digest, identity_of
from pyomo_slpas.studies.screening.lists import listed
from pyomo_slpas.studies.screening.lock import owning
from pyomo_slpas.studies.screening.scenarios import under_scenarios
from pyomo_slpas.studies.screening.sequences import of_lists, sequences
from pyomo_slpas.studies.screening.store import SUFFIX, Store
from pyomo_slpas.studies.subject import Subject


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
    sequential: bool = False,
    then: Any = None,
    scenarios: Any = None,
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
    A `sequential` screen takes the second of two outages from the plan for the first; `then` may list those.
    `scenarios` is a file of loads, or scale factors by name. Each contingency is solved under each.
    `scheduler` is a Dask `Client` or its address. With `out`, results are saved as they come, the
    same call resumes, and the CSV is written at the end. `time_limit` is for each contingency, and
    `progress` is called with the numbers done and in all.
    """
    subject = Subject.of(case, formulation, vmin, vmax, settings)
    workers = Workers(subject, options, time_limit, jobs, scheduler)
    engine, grid = workers.study.engine, workers.study.engine.case
    if sequential or scenarios is not None:
        subject.without_a_model("a sequence of outages" if sequential else "a scenario")
    selection = selected(grid, elements, k, sample, seed, contingencies, then, sequential=sequential)
    selection = selection if scenarios is None else under_scenarios(subject.request.case, selection, scenarios)
    identity = identity_of(engine, workers.options, selection)
    folder, out = (out.folder, None) if isinstance(out, StoreIn) else (None, out)
    if out is not None:
        check_writable(
            out,
            grid.path,
            *(
                path
                for path in (contingencies, then, scenarios, settings.get("priorities"))
                if isinstance(path, str | os.PathLike)
            ),
        )
    path = Path(f"{out}{SUFFIX}") if out is not None else folder and folder / f"{digest(identity)[:24]}{SUFFIX}"
    with owning(path) if path else nullcontext():
        with closing(Store(path, identity, restart=restart)) as store, closing(workers):
            undamaged, warnings, done = (
                workers.study.undamaged,
                (*subject.warnings, *selection.warnings),
                store.count(),
            )
            store.describe(_facts(undamaged, engine.limits_used, selection.total, warnings))
            waiting = selection.numbered()
            unsolved = (each for each in waiting if not store.has(each[0])) if done else waiting
            for rows in itertools.chain([[]], workers.solve(unsolved, selection.total - done)):
                store.add((position, *flattened(row)) for position, row in rows)
                done += len(rows)
                if progress:
                    progress(done, selection.total)
            results = Screen(store.private_copy(), undamaged, (*warnings, *store.warnings), grid.path)
        if out is not None:
            results.write_csv(out)
        elif path is not None:
            path.unlink(missing_ok=True)
    return results


def selected(
    case: Case,
    elements: str,
    k: int,
    sample: int | None,
    seed: int,
    contingencies: Any,
    then: Any = None,
    *,
    sequential: bool = False,
) -> Selection:
    if then is not None and not (sequential and contingencies is not None):
        raise InputError("a list of second outages needs a sequential screen, and a list of the first ones")
    if sequential and k not in (1, 2):
        raise InputError(f"a sequential screen takes two outages, not {k!r}")
    if contingencies is None:
        return sequences(case, elements, sample, seed) if sequential else combinations(case, elements, k, sample, seed)
    if (elements, sample) != ("branches", None) or (k != 1 and not sequential):
        raise InputError("a list of contingencies cannot be combined with elements, k or a sample")
    given = listed(case, contingencies)
    return of_lists(given, None if then is None else listed(case, then)) if sequential else given


def _facts(undamaged: Plan, limits: LimitsUsed, total: int, warnings: tuple[str, ...]) -> dict[str, Any]:
    """What a reader of the store needs to know besides the rows."""
    facts = {name: getattr(undamaged, name) for name in ("formulation", "pickup", "status", "severity")}
    facts |= {"outage": dataclasses.asdict(undamaged.outage), "limits_used": dataclasses.asdict(limits)}
    return facts | {"case": undamaged.case.name, "total": int(total), "warnings": (*warnings, *undamaged.case.warnings)}
