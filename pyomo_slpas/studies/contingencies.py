"""The outages to study: combinations, or a seeded sample of them."""

import itertools
import math
import numbers
import random
from collections.abc import Callable, Collection, Iterator
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.details import BranchDetail, BranchKind, padded
from pyomo_slpas.grid.loading import LoadScenario
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.network import Network
from pyomo_slpas.studies.events import Event, after

ELEMENTS = ("branches", "generators", "both")
MAX_COUNT = 5_000_000  # about two days on one core for a grid of 2,000 buses
BRANCH, GENERATOR = 0, 1
Element = tuple[int, int]  # BRANCH or GENERATOR, and its 1-based row
Outages = frozenset[Element]


class Addition(Protocol):
    def applied_to(self, case: Case) -> Case: ...


class Contingency(NamedTuple):
    """An outage, and the grid that it strikes: with `additions`, under a `scenario`, after the plan for a `first`."""

    branches: tuple[int, ...] = ()
    generators: tuple[int, ...] = ()
    label: str = ""
    events: tuple[Event, ...] = ()
    additions: tuple[Addition, ...] = ()
    scenario: LoadScenario | None = None
    first: "Contingency | None" = None
    title: str = ""  # of the whole sequence

    @classmethod
    def of(cls, effects: Collection[Element | Event], label: str = "") -> "Contingency":
        """Elements keep their order."""
        listed = dict.fromkeys(effect for effect in effects if not isinstance(effect, Event))
        branches, generators = (tuple(row for kind, row in listed if kind == each) for each in (BRANCH, GENERATOR))
        return cls(branches, generators, label, tuple(effect for effect in effects if isinstance(effect, Event)))

    @property
    def is_empty(self) -> bool:
        return not (self.branches or self.generators) and all(each.what == "all load" for each in self.events)

    def applied_to(self, case: Case) -> Case:
        """The outage alone."""
        return after(case, self.events).without(self.branches, self.generators)


class Selection(NamedTuple):
    total: int
    items: Callable[[], Iterator[Contingency]]  # lazy, so that memory does not grow with the count
    description: Any  # tells this selection from any other, for a resume
    warnings: tuple[str, ...] = ()
    order: list[int] | None = None  # each item's position among the rows, if they are not solved in that order

    def numbered(self) -> Iterator[tuple[int, Contingency]]:
        return zip(self.order or itertools.count(), self.items(), strict=False)


def elements_in_service(case: Case, elements: str) -> list[Element]:
    if elements not in ELEMENTS:
        raise InputError(f"the elements must be {', '.join(ELEMENTS[:2])} or both, not {elements!r}")
    network, details = Network(case), padded(case.details.branch, len(case.branch))
    # A transformer counts once, by its first winding in service. Switches and the parts of equivalents do not count.
    groups = np.where(details[:, BranchDetail.GROUP] > 0, details[:, BranchDetail.GROUP], np.arange(len(details)) + 1)
    rows = np.flatnonzero(network.branch_on & (details[:, BranchDetail.KIND] == BranchKind.PLAIN))
    branches = np.isin(np.arange(len(details)), rows[np.unique(groups[rows], return_index=True)[1]])
    units = network.gen_on & ~np.isin(case.gen[:, Gen.BUS], case.details.inner_buses)
    kinds = {BRANCH: branches & (elements != "generators"), GENERATOR: units & (elements != "branches")}
    return [(kind, row + 1) for kind, on in kinds.items() for row in np.flatnonzero(on).tolist()]


def labelled(case: Case, contingency: Contingency) -> Contingency:
    """One without a label gets the names of its elements, and a sequence a title that names both outages."""
    label = contingency.label or _names(case, contingency)
    if (first := contingency.first) is None:
        return contingency._replace(label=label)
    return contingency._replace(label=label, title=contingency.title or f"{labelled(case, first).label}, then {label}")


def _names(case: Case, contingency: Contingency) -> str:
    lines = case.details.lines
    names = [
        "line {}-{}:".format(*lines[row][0]) + lines[row][1] if row in lines else element_name(case, "branch", row - 1)
        for row in sorted(contingency.branches)
    ]
    names += [element_name(case, "generator", row - 1) for row in sorted(contingency.generators)]
    return "; ".join(dict.fromkeys(names))


def check_whole(name: str, value: Any, lowest: int = 1, highest: float = math.inf) -> None:
    if not (isinstance(value, numbers.Integral) and lowest <= int(value) <= highest):
        reach = f"from {lowest} up" if highest == math.inf else f"from {lowest} to {highest:,}"
        raise InputError(f"{name} must be a whole number {reach}, not {value!r}")


def combinations(case: Case, elements: str, k: int, sample: int | None, seed: int) -> Selection:
    pool = elements_in_service(case, elements)
    if not pool:
        raise InputError(f"{case.name}: there are no {elements.replace('both', 'branches or generators')} in service")
    check_whole("k", k, 1, len(pool))
    count = math.comb(len(pool), k)
    if sample is not None:
        check_whole("the sample size", sample, 1, MAX_COUNT)
        check_whole("the seed", seed, 0)
    if sample is None or sample >= count:
        if count > MAX_COUNT:
            shown = f"{count:,}" if count < 10**30 else f"about 10^{math.log10(count):.0f}"
            raise InputError(
                f"{case.name}: {k} of {len(pool)} elements make {shown} combinations, above the limit of "
                f"{MAX_COUNT:,}; screen a seeded sample with --sample N, or search with slpas attack"
            )
        return Selection(count, lambda: map(Contingency.of, itertools.combinations(pool, k)), [elements, int(k)])

    def items() -> Iterator[Contingency]:
        return (Contingency.of([pool[index] for index in each]) for each in sampled(len(pool), k, sample, seed))

    return Selection(sample, items, [elements, int(k), int(sample), int(seed)])


def sampled(size: int, k: int, sample: int, seed: int) -> Iterator[tuple[int, ...]]:
    """Different choices of `k` numbers below `size`."""
    draw = random.Random(int(seed)).random  # the one method whose stream Python promises to keep
    seen: set[int] = set()
    while len(seen) < sample:
        chosen: set[int] = set()
        for top in range(size - k, size):  # Floyd's algorithm
            pick = int(draw() * (top + 1))
            chosen.add(top if pick in chosen else pick)
        if (key := hash(tuple(sorted(chosen)))) not in seen:
            seen.add(key)
            yield tuple(sorted(chosen))
