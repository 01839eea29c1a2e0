"""A branch's limits at the end and in the unit that its source gives them."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import RATING_COLUMNS, Branch, Bus
from pyomo_slpas.grid.wiring import wiring_of

APPARENT, CURRENT, ACTIVE = range(3)
PLAIN = np.array([[1.0, 1.0], [np.inf, np.inf], [np.inf, np.inf]])  # by kind and end: MATPOWER's rating


class Rating(NamedTuple):
    """A, B and C, with 0 for none. A current is given as the MVA that it carries at 1 p.u."""

    kind: int
    end: int
    values: tuple[float, ...]


@lru_cache(4096)  # a grid has few kinds of conductor
def as_shares(given: tuple[Rating, ...]) -> tuple[list[float], Floats | None]:
    """The least limits, for the branch table, and every limit as a multiple of those, unless they are `PLAIN`."""
    limits, is_given = np.full((3, *PLAIN.shape), np.inf), np.zeros(3, dtype=bool)
    for kind, end, values in given:
        limit = math.inf
        for level, value in enumerate(values):
            if 0 < value < math.inf:
                limit, is_given[level] = value, True
            limits[level, kind, end] = min(limit, limits[level, kind, end])
    least = limits.min(axis=(1, 2))
    shares = np.array([each / low if low < math.inf else PLAIN for each, low in zip(limits, least, strict=True)])
    return np.where(is_given, least, 0).tolist(), shares if (shares != PLAIN).any() else None


def mva_of(amperes: float, kv: float) -> float:
    return math.sqrt(3) * kv * amperes / 1000


def ratings(case: Case, rating: str) -> Floats:
    """The table's, in MVA, and infinite where there is none. A rating of 0 falls back to the one before it."""
    found = np.full(len(case.branch), np.inf)
    for column in range(Branch.RATE_A, RATING_COLUMNS[rating] + 1):
        found = np.where(case.branch[:, column] > 0, case.branch[:, column], found)
    return found


def shares(case: Case, rating: str) -> Floats:
    """By kind, end and branch, the limit as a multiple of the table's."""
    found, given = np.repeat(PLAIN[..., None], len(case.branch), axis=2), case.details.rating_shares[: len(case.branch)]
    found[..., : len(given)] = np.moveaxis(given[:, RATING_COLUMNS[rating] - Branch.RATE_A], 0, -1)
    return found


def end_buses(case: Case) -> np.ndarray:
    return np.array([wiring_of(case).from_bus, wiring_of(case).to_bus])


def amperes_per_mva(case: Case) -> Floats:
    """By end and branch, at 1 p.u. It is 0 at a bus without a base voltage."""
    kv = case.bus[:, Bus.BASE_KV][end_buses(case)]
    return np.divide(1000 / math.sqrt(3), kv, out=np.zeros(kv.shape), where=kv > 0)


def _against_the_table(case: Case, flows: tuple[Complexes, Complexes], rating: str, vm: Floats) -> Floats:
    powers, vm = np.stack(flows, axis=-2) * case.base_mva, vm[..., end_buses(case)]
    kinds = [abs(powers), abs(powers) / np.where(vm > 0, vm, 1), abs(powers.real)]
    return np.stack(kinds, axis=-3) / shares(case, rating)


def rated_flows(case: Case, flows: tuple[Complexes, Complexes], rating: str, vm: Floats | None = None) -> Floats:
    """By branch, the MVA that are to the table's rating as its flow is to its tightest limit.

    At the table's voltages, or at those given, of one state or of several.
    """
    if not len(case.details.rating_shares):
        return np.maximum(abs(flows[0]), abs(flows[1])) * case.base_mva
    return _against_the_table(case, flows, rating, case.bus[:, Bus.VM] if vm is None else vm).max(axis=(-3, -2))


def own_units(point: Case, flows: tuple[Complexes, Complexes], rating: str, vm: Floats) -> tuple[Floats, np.ndarray]:
    """By branch, the factor from `rated_flows` to the unit of its tightest limit, and that unit."""
    kinds, ends = np.divmod(_against_the_table(point, flows, rating, vm).reshape(PLAIN.size, -1).argmax(axis=0), 2)
    rows = np.arange(len(kinds))
    amperes = amperes_per_mva(point)[ends, rows] * (kinds == CURRENT)
    units = np.where(amperes > 0, "A", np.array(["MVA", "MVA at 1 p.u.", "MW"])[kinds])
    return shares(point, rating)[kinds, ends, rows] * np.where(amperes > 0, amperes, 1), units
