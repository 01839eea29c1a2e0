"""Crews take the repairs in their order, each as soon as it is free."""

import heapq
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from pyomo_slpas._util.arrays import Floats

BEAM = 300  # partial schedules; one crew never has more than 252 with ten repairs, so its order is exact
DIGITS = 9  # of an hour, so that repairs that end together do


class Job(NamedTuple):
    end: float
    place: int
    start: float
    crew: int


def jobs_of(order: Sequence[int], hours: Sequence[float], crews: int) -> list[Job]:
    free, jobs = [(0.0, crew) for crew in range(1, min(crews, len(order)) + 1)], []
    for place in order:
        start, crew = free[0]
        jobs.append(Job(round(start + hours[place], DIGITS), place, start, crew))
        heapq.heapreplace(free, (jobs[-1].end, crew))
    return jobs


def stages_of(order: Sequence[int], hours: Sequence[float], crews: int) -> Iterator[tuple[float, float, int]]:
    """Each one's start and end, and as bits what has been repaired before it."""
    now, done = 0.0, 0
    for end, place, *_ in sorted(jobs_of(order, hours, crews)):
        if end > now:
            yield now, end, done
        now, done = end, done | 1 << place


def energy_of(order: Sequence[int], hours: Sequence[float], crews: int, shed: Sequence[float]) -> float:
    return sum((end - start) * shed[done] for start, end, done in stages_of(order, hours, crews))


def best_order(hours: Sequence[float], crews: int, table: Floats) -> tuple[int, ...]:
    """`table` has the MW shed, by the bits of what has been repaired. Dynamic programming, and then single moves."""
    shed, count = table.tolist(), len(hours)
    layer: dict[tuple[int, tuple[tuple[float, int], ...]], tuple[float, float, int, tuple[int, ...]]]
    layer = {(0, ()): (0.0, 0.0, 0, ())}  # by what is begun and what of it is running: a rank, the energy, what is done
    for _ in range(count):
        earlier, layer = heapq.nsmallest(BEAM, layer.items(), key=lambda each: each[1]), {}
        for (begun, running), (_, energy, done, order) in earlier:
            waiting = [place for place in range(count) if not begun >> place & 1]
            work = sum(hours[place] for place in waiting) + sum(left for left, _ in running)
            for place in waiting:
                busy, spent, over, rest = sorted([*running, (hours[place], place)]), energy, done, work
                if len(busy) == crews:
                    (wait, first), *others = busy
                    spent, over, rest = energy + wait * shed[done], done | 1 << first, work - wait * crews
                    busy = [(round(left - wait, DIGITS), each) for left, each in others]
                key = begun | 1 << place, tuple(busy)
                if key not in layer or spent < layer[key][1]:
                    layer[key] = spent + shed[over] * rest / crews / 2, spent, over, (*order, place)

    def energy_by(order: tuple[int, ...]) -> float:
        return energy_of(order, hours, crews, shed)

    best = min((each[3] for each in layer.values()), key=energy_by)
    while crews > 1 and energy_by(moved := min(_neighbours(best), key=energy_by, default=best)) < energy_by(best):
        best = moved
    return best


def _neighbours(order: tuple[int, ...]) -> Iterator[tuple[int, ...]]:
    for first, place in enumerate(order):
        rest = order[:first] + order[first + 1 :]
        yield from ((*rest[:second], place, *rest[second:]) for second in range(len(order)) if second != first)
        for second in range(first):
            swapped = list(order)
            swapped[first], swapped[second] = order[second], place
            yield tuple(swapped)
