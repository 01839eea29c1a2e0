"""Expected energy not served, and how likely a loss of load is."""

import numbers
from collections.abc import Callable, Mapping
from contextlib import closing, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import PathLike
from pyomo_slpas._util.wording import first_few
from pyomo_slpas._version import __version__
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.catalog import DEFAULT, Formulation
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Element, Selection, check_whole, elements_in_service
from pyomo_slpas.studies.detail import CAUSES
from pyomo_slpas.studies.elements import name_of
from pyomo_slpas.studies.engine import Engine
from pyomo_slpas.studies.findings import Findings, load_of
from pyomo_slpas.studies.parallel.workers import Workers
from pyomo_slpas.studies.risk.adequacy import Adequacy, Space
from pyomo_slpas.studies.risk.estimate import LOSS, LOWER, MW, UNSOLVED, UPPER, Estimate
from pyomo_slpas.studies.risk.inputs import read_profile, read_rates
from pyomo_slpas.studies.risk.states import Losses
from pyomo_slpas.studies.screening.identity import digest, identity_of
from pyomo_slpas.studies.screening.lock import owning
from pyomo_slpas.studies.subject import Subject

ACCURACY, MAX_STATES = 0.02, 100_000


@dataclass(frozen=True, kw_only=True)
class Contribution:
    """The energy that would be saved if this element never failed."""

    element: str
    branch: int | None
    generator: int | None
    eens_mwh: float


@dataclass(frozen=True, kw_only=True, repr=False)
class Risk(Findings):
    """Over the profile's `hours`. Each error is one standard error.

    A state without a plan counts as the rough model has it. `eens_range_mwh` has those lose nothing, and all.
    """

    eens_mwh: float
    eens_error_mwh: float
    lolp: float
    lolp_error: float
    lole_hours: float
    lole_error_hours: float
    unsolved_probability: float
    eens_range_mwh: tuple[float, float]
    hours: int
    by_cause: dict[str, float]  # MWh
    by_bus: dict[int, float]
    by_element: tuple[Contribution, ...]
    unrated: tuple[str, ...]  # the elements without a rate, which never fail
    draws: int
    states: int  # the distinct ones among them
    converged: bool  # to the accuracy asked for
    interrupted: bool
    history: tuple[tuple[int, float, float], ...]  # the draws, and the energy with its error, after each round

    def __repr__(self) -> str:
        return f"<Risk of {self.undamaged.case.name}: {self.eens_mwh:.4g} ± {self.eens_error_mwh:.2g} MWh>"


class Year(NamedTuple):
    """What is random, for one grid."""

    space: Space
    hours: int
    unrated: list[Element]

    @classmethod
    def of(cls, base: Scenario, outage_rates: Any, load_profile: Any) -> "Year":
        case, ties = base.case, [(BRANCH, row + 1) for row in np.flatnonzero(base.ties).tolist()]
        rates, scales = read_rates(case, outage_rates), read_profile(load_profile, load_of(case))
        running, (levels, counts) = {*in_service(case), *ties}, np.unique(scales, return_counts=True)
        elements = sorted(element for element, share in rates.items() if share and element in running)
        space = Space(elements, np.array([rates[each] for each in elements]), levels, counts / len(scales))
        return cls(space, len(scales), [each for each in elements_in_service(case, "both") + ties if each not in rates])

    def estimate(self, engine: Engine, losses: Losses, seed: int) -> Estimate:
        adequacy = Adequacy(engine.base, self.space, units_have_limits="active" in engine.recipe.kept)
        return Estimate(self.space, adequacy, losses, load_of(engine.case), seed)

    def warnings(self, case: Case) -> tuple[str, ...]:
        named = first_few(self.unrated, 8, lambda each: f"{name_of(case, each)} (row {each[1]})")
        return (f"these elements have no outage rate, and so never fail: {named}",) * bool(self.unrated)


def in_service(case: Case) -> list[Element]:
    network = Network(case)
    on = {BRANCH: network.branch_on, GENERATOR: network.gen_on}
    return [(kind, row + 1) for kind, each in on.items() for row in np.flatnonzero(each).tolist()]


def check_sampling(accuracy: Any, seed: Any, max_states: Any) -> None:
    if not (isinstance(accuracy, numbers.Real) and 0 < float(accuracy) < 1):
        raise InputError(f"the accuracy must be a share between 0 and 1, such as 0.02, not {accuracy!r}")
    check_whole("the seed", seed, 0)
    check_whole("max_states", max_states)


def risk(
    case: Any,
    formulation: Formulation = DEFAULT,
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    outage_rates: Any,
    load_profile: Any = None,
    accuracy: float = ACCURACY,
    seed: int = 0,
    max_states: int = MAX_STATES,
    cache: PathLike | None = None,
    jobs: int | None = None,
    scheduler: Any = None,
    time_limit: float | None = 300.0,
    progress: Callable[[int, int], object] | None = None,
    options: Mapping[str, Any] | None = None,
    **settings: Any,
) -> Risk:
    """Sample outages and hours until the energy's standard error is the share `accuracy` of it.

    Ctrl-C returns the estimate so far. With a `cache` folder, the same call then resumes. The other
    arguments are those of `screen`.
    """
    check_sampling(accuracy, seed, max_states)
    subject = Subject.of(case, formulation, vmin, vmax, settings)
    workers = Workers(subject, options, time_limit, jobs, scheduler, is_detailed=True)
    engine, interrupted = workers.study.engine, False
    year = Year.of(engine.base, outage_rates, load_profile)
    identity = identity_of(engine, workers.options, Selection(0, lambda: iter(()), __version__))
    path = None if cache is None else Path(cache) / f"{digest(identity)[:24]}.risk"
    with owning(path) if path else nullcontext():
        with closing(workers), closing(Losses(workers, path)) as losses:
            estimate = year.estimate(engine, losses, seed)
            try:
                estimate.run(accuracy, max_states, progress)
            except KeyboardInterrupt:
                if not (interrupted := bool(estimate.history)):
                    raise
        if path and not interrupted:
            path.unlink()
    context = Findings.context(workers, (*subject.warnings, *year.warnings(engine.case)))
    return Risk(
        **context,
        **_indices(engine.case, year, estimate),
        converged=estimate.has_reached(accuracy),
        interrupted=interrupted,
    )


def _indices(case: Case, year: Year, estimate: Estimate) -> dict[str, Any]:
    tally, hours, energy = estimate.tally, year.hours, estimate.mean * year.hours

    def shared_out(parts: Mapping[Any, float]) -> dict[Any, float]:
        whole = sum(parts.values())
        return {key: float(part / whole * energy) if whole else 0.0 for key, part in parts.items()}

    saved = sorted(zip(tally.by_element * hours / tally.draws, year.space.elements, strict=True), reverse=True)
    return {
        "eens_mwh": energy,
        "eens_error_mwh": tally.error(MW) * hours,
        "lolp": estimate.lolp,
        "lolp_error": tally.error(LOSS),
        "lole_hours": estimate.lolp * hours,
        "lole_error_hours": tally.error(LOSS) * hours,
        "unsolved_probability": min(tally.mean(UNSOLVED), 1.0),
        "eens_range_mwh": (max(energy - tally.mean(LOWER) * hours, 0.0), energy + tally.mean(UPPER) * hours),
        "hours": hours,
        "by_cause": shared_out(dict(zip(CAUSES, estimate.by_cause, strict=True))),
        "by_bus": shared_out(dict(tally.by_bus.most_common())),
        "by_element": tuple(
            Contribution(
                element=name_of(case, (kind, row)),
                branch=None if kind == GENERATOR else row,
                generator=row if kind == GENERATOR else None,
                eens_mwh=min(float(mwh), energy),
            )
            for mwh, (kind, row) in saved
            if mwh > 0
        ),
        "unrated": tuple(name_of(case, each) for each in year.unrated),
        "draws": tally.draws,
        "states": len(tally.weights),
        "history": tuple((draws, mean * hours, error * hours) for draws, mean, error in estimate.history),
    }
