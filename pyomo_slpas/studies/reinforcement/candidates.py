"""What might be built, and what the prices of a solved state say that it would save there."""

import dataclasses
import math
from typing import Any, NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask, smallest
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.tabular import Row
from pyomo_slpas.grid.case import Case, as_filed, buses_in, edited, is_inner
from pyomo_slpas.grid.columns import RATING_COLUMNS, Bus
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.ratings import ratings
from pyomo_slpas.studies.detail import Prices
from pyomo_slpas.studies.elements import ELEMENT_HEADINGS, Elements, table_rows

PROPOSALS, HIGHER = 20, 1.25  # of each kind; and a proposed rating, over the present one
LEAST_REACTIVE = 0.2  # MVAr for each MW, since a file may give its loads net of their compensation
_HEADINGS = {name: ELEMENT_HEADINGS[name] for name in ("branches", "from_bus", "to_bus", "circuit")} | {
    "label": ("name", "candidate"),
    "cost": ("price", "capex"),
    "bus": ("bus_i", "bus_id", "bus_number", "bus_no"),
    "mvar": ("q_mvar",),
    "mw": ("p_mw", "pmax"),
    "r": ("br_r", "r_pu"),
    "x": ("br_x", "x_pu"),
    "b": ("br_b", "b_pu"),
    "rating": ("rate_a", "ratea", "mva", "rating_mva"),
}
_STEMS = "cost bus mvar mw rat from to branch line resist react ohm"
_COLUMNS = {
    "capacitor": {"bus", "mvar"},
    "unit": {"bus", "mw", "mvar"},
    "branch": {"from_bus", "to_bus", "circuit", "r", "x", "b", "rating"},
    "rating": {"branches", "from_bus", "to_bus", "circuit", "rating"},
}


class Situation(NamedTuple):
    """A solved state, and its value in severity or MW."""

    value: float
    cut_off: float  # the part of it that only a new connection can save
    dark: Mask
    prices: Prices


class Candidate(NamedTuple):
    """`rows` are those of its buses, or of the branch whose rating rises by the `factor`, to `rating`."""

    label: str
    cost: float | None
    kind: str
    rows: tuple[int, ...]
    mvar: float = 0.0
    mw: float = 0.0
    impedance: complex = 0j
    charging: float = 0.0
    rating: float = 0.0
    factor: float = 1.0

    def applied_to(self, case: Case) -> Case:
        if self.kind == "rating":
            return _with_a_higher_rating(case, self.rows[0], self.factor)
        buses = case.bus[list(self.rows), Bus.NUMBER].tolist()
        if self.kind == "branch":
            return case.add_branch(
                buses[0], buses[1], self.impedance.real, self.impedance.imag, self.charging, self.rating
            )
        return (
            case.add_unit(buses[0], self.mw, self.mvar) if self.kind == "unit" else case.add_shunt(buses[0], self.mvar)
        )

    def promise(self, state: Situation, base_mva: float) -> float:
        """To first order, which as a rule says too much, since relief runs out."""
        at, remedy, (buses, limits, voltages) = list(self.rows), state.value - state.cut_off, state.prices
        if self.kind == "rating":
            return min(limits[at[0]] * self.rating * (1 - 1 / self.factor), remedy)
        if state.dark[at].any():
            return {"capacitor": 0.0, "unit": min(self.mw, state.value), "branch": state.value}[self.kind]
        prices, voltages = buses[at], voltages[at]
        if self.kind == "capacitor":
            gain = prices[0].imag * self.mvar * abs(voltages[0]) ** 2
        elif self.kind == "unit":
            gain = max(prices[0].real, 0) * self.mw + abs(prices[0].imag) * self.mvar
        else:
            currents = (voltages - voltages[::-1]) / (self.impedance or 1e-6j) + 0.5j * self.charging * voltages
            gain = -(voltages * currents.conj() * prices.conj()).real.sum() * base_mva
        return float(min(max(gain, 0.0), remedy) if voltages.all() else remedy)  # the plan has cut its bus out


def _with_a_higher_rating(case: Case, row: int, factor: float) -> Case:
    filed = None if as_filed(case) is case else _with_a_higher_rating(as_filed(case), row, factor)
    for column in RATING_COLUMNS.values():
        case = edited(case, "branch", [row], column, case.branch[row, column] * factor)
    return dataclasses.replace(case, _filed=filed)


def read_candidates(case: Case, rating: str, source: Any) -> list[Candidate]:
    found: dict[str, Candidate] = {}
    for row in table_rows(source, "candidates", _HEADINGS, ["label", "bus", "from_bus", "branches"], _STEMS):
        if (candidate := _candidate(case, rating, row)).label in found:
            raise row.error(f"the label {candidate.label!r} is used twice")
        found[candidate.label] = candidate
    return list(found.values())


def _candidate(case: Case, rating: str, row: Row) -> Candidate:
    given = {column for column, cell in row.cells.items() if cell} - {"label", "cost"}
    numbers = {column: row.number(column) or 0.0 for column in _HEADINGS.keys() - {"label", "branches", "circuit"}}
    given -= {column for column in ("mw", "mvar") if not numbers[column]}
    kind = next(
        (kind for kind, key in (("unit", "mw"), ("capacitor", "mvar"), ("branch", "x")) if key in given), "rating"
    )
    needed = {"branch": {"from_bus", "to_bus"}, "rating": {"rating"}}.get(kind, {"bus"})
    if not needed <= given <= _COLUMNS[kind]:
        raise row.error(
            "a candidate has a bus with mvar or mw; or from_bus, to_bus and x for a new branch; "
            "or a branch and its new rating"
        )
    if (cost := row.number("cost")) is not None and cost < 0:
        raise row.error(f"the cost {cost:g} is negative")
    if kind == "rating":
        branch = Elements(case).of(row)[1] - 1
        if not numbers["rating"] > (now := ratings(case, rating)[branch]):
            raise row.error(f"the rating {numbers['rating']:g} is not above the present one, {now:g} MVA")
        return _higher(case, branch, numbers["rating"], now)._replace(cost=cost, **_label(row))
    try:
        rows = tuple(
            int(buses_in(case, "bus", int(numbers[column]) if not numbers[column] % 1 else numbers[column]).argmax())
            for column in sorted(needed)
        )
        at = "-".join(f"{case.bus[each, Bus.NUMBER]:.0f}" for each in rows)
        sizes = numbers["mvar"], numbers["mw"], complex(numbers["r"], numbers["x"]), numbers["b"], numbers["rating"]
        candidate = Candidate(f"{kind} {'at bus ' * (kind != 'branch')}{at}", cost, kind, rows, *sizes)._replace(
            **_label(row)
        )
        candidate.applied_to(case)
    except InputError as error:
        raise row.error(str(error)) from None
    return candidate


def _label(row: Row) -> dict[str, Any]:
    return {"label": row.cells["label"]} if row.cells.get("label") else {}


def _higher(case: Case, row: int, rating: float, now: float) -> Candidate:
    label = f"{element_name(case, 'branch', row)} from {now:.5g} to {rating:.5g} MVA"
    return Candidate(label, None, "rating", (row,), rating=float(rating), factor=float(rating / now))


def proposals(case: Case, rating: str, states: list[Situation], weights: Floats) -> list[list[Candidate]]:
    """Capacitors, and higher ratings. A capacitor has about half the largest reactive load."""
    half = max(case.bus[:, Bus.QD].max(), LEAST_REACTIVE * case.bus[:, Bus.PD].max(), case.base_mva / 500) / 2
    size, limits = round(half, -math.floor(math.log10(half))), np.nan_to_num(ratings(case, rating), posinf=0)
    at_buses, on_branches = np.zeros(len(case.bus)), np.zeros(len(case.branch))
    for (value, cut_off, _, prices), weight in zip(states, weights, strict=True):
        at_buses += weight * np.clip(prices.buses.imag * size * abs(prices.voltages) ** 2, 0, max(value - cut_off, 0))
        on_branches += weight * np.minimum(prices.ratings * limits * (HIGHER - 1), value - cut_off)
    buses, branches = (
        [row for row in smallest(-each, PROPOSALS).tolist() if each[row] > 0]
        for each in (at_buses * ~is_inner(case), on_branches)
    )
    return [
        [
            Candidate(f"{size:g} MVAr at {element_name(case, 'bus', row)}", None, "capacitor", (row,), size)
            for row in buses
        ],
        [_higher(case, row, limits[row] * HIGHER, limits[row]) for row in branches],
    ]
