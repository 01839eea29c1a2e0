"""Ranks capacitors, units, new branches and higher ratings by what they save."""

import math
import numbers
from collections.abc import Callable, Mapping
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.studies.contingencies import check_whole
from pyomo_slpas.studies.findings import Findings
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.reinforcement.candidates import Candidate, proposals, read_candidates
from pyomo_slpas.studies.reinforcement.ranking import Grid, Measure, Trial, cost_of, saved_by, within_budget
from pyomo_slpas.studies.risk.run import MAX_STATES, Year, check_sampling
from pyomo_slpas.studies.risk.states import Losses
from pyomo_slpas.studies.screening.run import selected
from pyomo_slpas.studies.subject import Subject

ACCURACY = 0.05  # of the energy; all candidates meet the same states, so their order is surer than that


@dataclass(frozen=True, kw_only=True)
class Saving:
    """`saved` is over the states that have a plan both with it and without. The others are counted."""

    label: str
    kind: str
    cost: float | None
    saved: float
    plans_gained: int
    plans_lost: int


@dataclass(frozen=True, kw_only=True, repr=False)
class Reinforcement(Findings):
    """`total` and the savings are in `unit`: severity over all contingencies, or MWh.

    The `ranking` has only what was solved again. Prices chose those, so one that is missing may be better.
    """

    ranking: tuple[Saving, ...]
    unit: str
    total: float
    candidates: int
    states: int
    unsolved: int  # states without a plan, which `total` leaves out
    solves: int
    budget: float | None = None
    chosen: tuple[str, ...] = ()  # within the budget
    chosen_cost: float = 0.0
    chosen_saved: float = 0.0  # together

    def __repr__(self) -> str:
        return f"<Reinforcement of {self.undamaged.case.name}: {self.candidates} candidates>"


def reinforce(
    case: Any,
    formulation: Formulation = DEFAULT,
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    candidates: Any = None,
    budget: float | None = None,
    top: int = 5,
    elements: str = "branches",
    k: int = 1,
    sample: int | None = None,
    seed: int = 0,
    contingencies: Any = None,
    outage_rates: Any = None,
    load_profile: Any = None,
    accuracy: float = ACCURACY,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = 300.0,
    progress: Callable[[int, int], object] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Reinforcement:
    """Find the `top` best `candidates`, over a screen's contingencies or, with `outage_rates`, over a year.

    Without candidates it proposes `top` capacitors and `top` higher ratings. With a `budget` it also chooses a set.
    The other arguments are those of `screen` and `risk`.
    """
    check_whole("top", top)
    check_sampling(accuracy, seed, MAX_STATES)
    if budget is not None and not (isinstance(budget, numbers.Real) and 0 <= float(budget) < math.inf):
        raise InputError(f"the budget must be a number from 0 up, not {budget!r}")
    if (outage_rates is None and load_profile is not None) or (
        outage_rates is not None and (elements, k, sample, contingencies) != ("branches", 1, None, None)
    ):
        raise InputError("give either outage rates, with any load profile, or the contingencies of a screen")
    subject = Subject.of(case, formulation, vmin, vmax, settings).without_a_model("a reinforcement")
    request, solves = subject.request, 0
    listed = None if candidates is None else read_candidates(request.case, request.policy.rating, candidates)
    if budget is not None and len({each.cost is None for each in listed or ()}) > 1:
        raise InputError(f"with a budget every candidate needs a cost, and {_without_cost(listed or [])!r} has none")

    def note(count: int) -> None:
        nonlocal solves
        solves += count
        if progress:
            progress(solves, max(solves, (top + 2) * len(measure.states)))

    with closing(Workers(subject, options, time_limit, jobs, scheduler, is_detailed=True)) as workers:
        grid_case = workers.study.engine.case
        if outage_rates is None:
            selection = selected(grid_case, elements, k, sample, seed, contingencies)
            measure, warnings = Measure([*selection.items()], np.ones(selection.total), "severity"), selection.warnings
        else:
            year = Year.of(workers.study.engine.base, outage_rates, load_profile)
            measure, warnings = _sampled(workers, year, accuracy, seed, progress), year.warnings(grid_case)
        grid = Grid(workers, measure, (), None, note)
        kinds = (
            [listed]
            if listed
            else proposals(request.case, request.policy.rating, grid.situations, measure.weights[grid.costly])
        )
        trials = [trial for each in kinds for trial in islice(grid.ranked(each, lambda _: 1.0), top)]
        every = [candidate for each in kinds for candidate in each]
        chosen = grid if budget is None else within_budget(grid, every, budget)
    return Reinforcement(
        **Findings.context(workers, warnings),
        ranking=tuple(map(_saving, sorted(trials, key=lambda trial: -trial.saved))),
        unit="severity" if outage_rates is None else "MWh",
        total=grid.total,
        candidates=len(every),
        states=len(measure.states),
        unsolved=int(np.isnan(grid.values).sum()),
        solves=solves,
        budget=budget,
        chosen=tuple(each.label for each in chosen.built),
        chosen_cost=float(sum(map(cost_of, chosen.built))),
        chosen_saved=saved_by(grid, chosen),
    )


def _without_cost(candidates: list[Candidate]) -> str:
    return next(each.label for each in candidates if each.cost is None)


def _sampled(
    workers: Workers, year: Year, accuracy: float, seed: int, progress: Callable[[int, int], object] | None
) -> Measure:
    with closing(Losses(workers, None)) as losses:
        (estimate := year.estimate(workers.study.engine, losses, seed)).run(accuracy, MAX_STATES, progress)
    tally = estimate.tally
    states = sorted(tally.weights)
    weights = np.array([tally.weights[state] for state in states]) * year.hours / tally.draws
    return Measure([state.contingency() for state in states], weights, "load_shed_mw")


def _saving(trial: Trial) -> Saving:
    label, cost, kind, *_ = trial.candidate
    return Saving(
        label=label, kind=kind, cost=cost, saved=trial.saved, plans_gained=trial.gained, plans_lost=trial.lost
    )
