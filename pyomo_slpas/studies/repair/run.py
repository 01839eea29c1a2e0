"""The order of repairs that loses the least energy."""

from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from typing import Any

import numpy as np
from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.wording import first_few
from pyomo_slpas.grid.case import Case, as_filed, checked_rows
from pyomo_slpas.grid.damage import damaged_rows, repaired
from pyomo_slpas.grid.naming import Directory
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Element, check_whole
from pyomo_slpas.studies.elements import Elements, name_of
from pyomo_slpas.studies.findings import Findings, load_of
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.repair.ordering import Ordering
from pyomo_slpas.studies.repair.schedule import Job, jobs_of, stages_of
from pyomo_slpas.studies.subject import AS_PIECES, Subject


@dataclass(frozen=True, kw_only=True)
class Task:
    element: str
    branch: int | None
    generator: int | None
    crew: int
    start_hour: float
    end_hour: float


@dataclass(frozen=True, kw_only=True)
class Stage:
    """The time between two repairs' ends. Without a plan it counts as serving nothing."""

    start_hour: float
    end_hour: float
    load_served_mw: float
    load_shed_mw: float
    plan: Plan


@dataclass(frozen=True, kw_only=True, repr=False)
class Repair(Findings):
    """`order` has a branch as its row, and a unit as "generator ROW". It is a search's result, and not proved best."""

    order: tuple[int | str, ...]
    energy_not_served_mwh: float
    crews: int
    tasks: tuple[Task, ...]  # in that order
    stages: tuple[Stage, ...]
    solves: int

    def __repr__(self) -> str:
        return (
            f"<Repair of {self.undamaged.case.name}: {len(self.order)} elements, {self.energy_not_served_mwh:.2f} MWh>"
        )


def repair(
    case: Any,
    formulation: Formulation = DEFAULT,
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    drop_branch: Any = (),
    drop_generator: Any = (),
    repair_hours: Any = None,
    crews: int = 1,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = 300.0,
    progress: Callable[[int, int], object] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Repair:
    """Order the repair of the branches and generators that are dropped here, or that `case.without` has taken out.

    `repair_hours` is a CSV file, or hours by an entry of `order`. The other arguments are those of `screen`.
    """
    check_whole("crews", crews)
    if isinstance(case, BlockData):
        raise InputError(f"a model does not say what is damaged; {AS_PIECES}")
    stormed = read_case(case).without(drop_branch, drop_generator)
    lost, directory = damaged_rows(stormed, as_filed(stormed)), Directory(stormed)
    damaged = sorted({(BRANCH, directory.parts(row + 1)[0]) for row in lost["branch"]})
    units = {*lost["generator"], *checked_rows(stormed, drop_generator, "generator", len(stormed.gen))}
    if not (damaged := damaged + [(GENERATOR, row + 1) for row in sorted(units)]):
        raise InputError(f"{stormed.name}: nothing is damaged; name what is with --drop-branch or --drop-generator")
    whole = repaired(stormed).without(dc_lines=[row + 1 for row in lost["dcline"]])
    hours, count = _hours(whole, damaged, repair_hours), len(damaged)

    def note(done: int) -> None:
        if progress:
            progress(done, 2 * count)

    subject = Subject.of(whole, formulation, vmin, vmax, settings)
    with closing(Workers(subject, options, time_limit, jobs, scheduler, is_detailed=True)) as workers:
        ordering = Ordering(workers, damaged, np.array(hours), crews, note)
        order, stages, load = ordering.run(), [], load_of(workers.study.engine.case)
    for start, end, bits in stages_of(order, hours, crews):
        note(count + bits.bit_count())
        plan = workers.study.engine.plan(ordering.contingency(frozenset(each for each in order if bits >> each & 1)))[0]
        shed = load if plan.load_shed_mw is None else plan.load_shed_mw
        stages.append(Stage(start_hour=start, end_hour=end, load_served_mw=load - shed, load_shed_mw=shed, plan=plan))
    note(2 * count)
    unsolved = sum(each.plan.severity is None for each in stages)
    return Repair(
        **Findings.context(
            workers, (f"{unsolved} of the stages had no plan, which counts as losing all load",) * bool(unsolved)
        ),
        order=tuple(_entry(damaged[place]) for place in order),
        energy_not_served_mwh=sum((each.end_hour - each.start_hour) * each.load_shed_mw for each in stages),
        crews=int(crews),
        tasks=tuple(_task(whole, damaged[job.place], job) for job in jobs_of(order, hours, crews)),
        stages=tuple(stages),
        solves=len(ordering.rows),
    )


def _entry(element: Element) -> int | str:
    return element[1] if element[0] == BRANCH else f"generator {element[1]}"


def _task(case: Case, element: Element, job: Job) -> Task:
    branch, generator = (element[1] if element[0] == kind else None for kind in (BRANCH, GENERATOR))
    times = {"start_hour": job.start, "end_hour": job.end}
    return Task(element=name_of(case, element), branch=branch, generator=generator, crew=job.crew, **times)


def _hours(case: Case, damaged: list[Element], source: Any) -> list[float]:
    if source is None:
        return [1.0] * len(damaged)
    if isinstance(source, Mapping):
        source = [
            {
                "generator" if str(key).startswith("generator ") else "branch": str(key).removeprefix("generator "),
                "hours": value,
            }
            for key, value in source.items()
        ]
    found = {}
    for element, row in Elements(case).rows(source, "repair hours"):
        if element in damaged and (hours := row.number("repair_hours")) is not None:
            if hours <= 0:
                raise row.error(f"a repair takes a positive number of hours, not {hours:g}")
            found[element] = hours
    if missing := [each for each in damaged if each not in found]:
        named = first_few(missing, 5, lambda each: f"{name_of(case, each)} (row {each[1]})")
        raise InputError(
            f"{'repair hours' if isinstance(source, list) else source}: there are no repair_hours for {named}"
        )
    return [found[each] for each in damaged]
