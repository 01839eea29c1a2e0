"""N-1-1: outages in their order, each second one from the plan for the first."""

import itertools
from collections.abc import Iterator

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case
from pyomo_slpas.studies.contingencies import (
    MAX_COUNT,
    Contingency,
    Selection,
    check_whole,
    elements_in_service,
    sampled,
)


def sequences(case: Case, elements: str, sample: int | None, seed: int) -> Selection:
    """Every ordered pair of elements, or a sample of them."""
    pool = [Contingency.of([each]) for each in elements_in_service(case, elements)]
    if len(pool) < 2:
        raise InputError(f"{case.name}: a sequence needs two elements in service, and there are {len(pool)}")
    count = len(pool) * (len(pool) - 1)
    if sample is not None:
        check_whole("the sample size", sample, 1, MAX_COUNT)
        check_whole("the seed", seed, 0)
    if sample is None or sample >= count:
        return _limited(Selection(count, lambda: _pairs(pool, pool), ["sequential", elements]))

    def items() -> Iterator[Contingency]:
        for (number,) in sorted(sampled(count, 1, sample, seed)):
            first, second = divmod(number, len(pool) - 1)
            yield pool[second + (second >= first)]._replace(first=pool[first])

    return Selection(sample, items, ["sequential", elements, int(sample), int(seed)])


def of_lists(firsts: Selection, seconds: Selection | None) -> Selection:
    """Each of one list after each of the other. A list alone holds pairs in their order, or single outages to pair."""
    listed = list(firsts.items())
    warnings, description = firsts.warnings + (seconds.warnings if seconds else ()), [firsts.description]
    sizes = {len(each.branches) + len(each.generators) + len(each.events) for each in listed}
    if seconds or sizes == {1}:
        later = list(seconds.items()) if seconds else listed
        repeated = sum(map(list(map(_effects, later)).count, map(_effects, listed)))
        if not (count := len(listed) * len(later) - repeated):
            raise InputError("contingencies: a sequence needs two different outages")
        description += ["then", seconds and seconds.description]
        return _limited(Selection(count, lambda: _pairs(listed, later), description, warnings))
    for number, each in enumerate(listed, 1):
        if each.events or len(each.branches) + len(each.generators) != 2:
            raise InputError(
                f"contingency {number} ({each.label or 'without a label'}) is not a pair of outages; for N-1-1 "
                "list only pairs, or only single outages, or give the second outages in a list of their own with --then"
            )
    pairs = [_split(each) for each in listed]
    order = sorted(range(len(pairs)), key=lambda place: _effects(pairs[place].first or pairs[place]))
    return Selection(len(pairs), lambda: (pairs[place] for place in order), ["pairs", description], warnings, order)


def _effects(contingency: Contingency) -> tuple[object, ...]:
    return sorted(contingency.branches), sorted(contingency.generators), contingency.events


def _pairs(firsts: list[Contingency], seconds: list[Contingency]) -> Iterator[Contingency]:
    for first, second in itertools.product(firsts, seconds):
        if _effects(first) != _effects(second):
            yield second._replace(first=first)


def _split(pair: Contingency) -> Contingency:
    """Of a branch and a generator, the branch goes first."""
    first, second = (
        *(Contingency((row,)) for row in pair.branches),
        *(Contingency((), (row,)) for row in pair.generators),
    )
    return second._replace(first=first, title=pair.label)


def _limited(selection: Selection) -> Selection:
    if selection.total > MAX_COUNT:
        raise InputError(f"{selection.total:,} sequences are above the limit of {MAX_COUNT:,}; take a sample or a list")
    return selection
