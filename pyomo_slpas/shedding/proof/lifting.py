"""The model's own rows as linear ones in W = V V*, with a convex envelope for every other product.

A node is a bus, or the point behind a tap that can move.
"""

import cmath
import itertools
import math
from collections import defaultdict
from typing import Any, NamedTuple

from pyomo.core import Constraint
from pyomo.core.expr.numvalue import is_fixed

from pyomo_slpas.shedding.formulation.dispatch import CAPABILITY
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.proof.polynomials import Expander, Monomial, Polynomial, UnsupportedError


class Pair(NamedTuple):
    """A part of W between two nodes, each named by the column of its |V|². The first is the lower."""

    part: str  # "re" or "im"
    first: int
    second: int


Affine = dict[int | Pair | None, float]  # by column; None is the constant


class NoBoundError(Exception):
    """Says why, in the user's words."""


class Lifted:
    """min `objective` with low ≤ row ≤ high for the `rows`, and affine² ≤ column for the `squares`."""

    def __init__(self, blueprint: Blueprint) -> None:
        self.bounds: list[tuple[float, float]] = []
        self.rows: list[tuple[float, Affine, float]] = []
        self.squares: list[tuple[Affine, int]] = []
        self.left_out: list[str] = []  # the modeler's constraints
        self.columns: dict[Any, int] = {}  # by a variable's id, or a tuple for what is derived
        self.variables: list[Any] = []  # those with a column of their own
        self.start: dict[int, complex] = {}  # the model's values by column; for a node, its voltage
        self._read_nodes(blueprint)
        openings = [each for piece in blueprint.built_in for each in piece.openings(Solution(blueprint))]
        self._wider = {id(each.variable): (each.low, each.high) for each in openings if not each.is_free}
        self._expander = Expander({*self._magnitudes, *self._angles, *self._wider})
        built_in = {id(component) for component in blueprint.components}
        for constraint in blueprint.block.component_data_objects(Constraint, active=True):
            is_built_in = id(family := constraint.parent_component()) in built_in
            if not (is_built_in and family.local_name.startswith(CAPABILITY)):  # a unit that is off leaves its curve
                self._add(constraint, is_built_in=is_built_in)
        try:
            self.objective = self._affine(self._expander.expanded(blueprint.severity_expression()))
        except UnsupportedError as error:
            raise NoBoundError(f"the objective has a term ({error}) that cannot be relaxed") from None
        for opening in openings:
            if opening.is_free:
                self.objective.pop(self.columns.get(id(opening.variable), -1), None)

    def _read_nodes(self, blueprint: Blueprint) -> None:
        vm, va = (blueprint.families[name].members for name in ("vm", "va"))
        rows = blueprint.families["vm"].rows.tolist()
        self.nodes = {row: self._column(("node", row), *_squared(_range(vm[row]))) for row in rows}
        self._magnitudes = {id(vm[row]): self.nodes[row] for row in rows}
        self._angles = {id(va[row]): self.nodes[row] for row in rows}
        self.start |= {self.nodes[row]: cmath.rect(vm[row].value or 0.0, va[row].value or 0.0) for row in rows}
        # By the id of a tap's variable: its bus's node, and the node behind it.
        self._ratios: dict[int, tuple[int, int]] = {}
        self._shifts: dict[int, tuple[int, int]] = {}
        uses = defaultdict[int, int](int)
        for part in itertools.chain.from_iterable(blueprint.taps.values()):
            uses[id(part)] += 1
        for row, tap in blueprint.taps.items():
            moves = [
                part is not None and not is_fixed(part) and part.is_variable_type() and uses[id(part)] == 1
                for part in tap
            ]
            low, high = _squared(_range(tap.ratio)) if moves[0] else (1.0, 1.0)
            if any(moves) and 0 < low <= high < math.inf:
                bus = self.nodes[int(blueprint.scenario.asked.from_bus[row])]
                behind = self._column(("behind", row), self.bounds[bus][0] / high, self.bounds[bus][1] / low)
                turn = cmath.rect(
                    tap.ratio.value or 1.0 if moves[0] else 1.0, tap.shift.value or 0.0 if moves[1] else 0.0
                )
                self.start[behind] = self.start[bus] / turn
                self.rows += [(0, {bus: 1, behind: -low}, math.inf), (0, {bus: -1, behind: high}, math.inf)]
                for known, part, is_variable in zip((self._ratios, self._shifts), tap, moves, strict=True):
                    if is_variable:
                        known[id(part)] = bus, behind

    def _add(self, constraint: Any, *, is_built_in: bool) -> None:
        low, high = _numbers(constraint.lb, constraint.ub)
        try:
            body = self._expander.expanded(constraint.body)
            self.rows += self._angle_rows(body, low, high) or [(low, self._affine(body), high)]
        except UnsupportedError as error:
            if not is_built_in:
                self.left_out.append(constraint.name)
            elif constraint.parent_component().local_name in ("p_balance", "q_balance"):
                raise NoBoundError(f"{constraint.name} has a term ({error}) that cannot be relaxed") from None

    def _angle_rows(self, body: Polynomial, low: float, high: float) -> list[tuple[float, Affine, float]]:
        """Between limits that span at most half a turn, sin(θ - low) and sin(high - θ) are not negative."""
        try:
            start, end, behind = self._ends({key: part for key, part in body.items() if key})
        except UnsupportedError:
            return []
        if behind is not None or high - low > math.pi:
            return []
        edges = ((low - body.get((), 0.0), 1), (high - body.get((), 0.0), -1))
        return [(0, _part_of_w(start, end, -side * math.sin(at), side * math.cos(at)), math.inf) for at, side in edges]

    def _ends(self, angle: Polynomial) -> tuple[int, int, tuple[int, int] | None]:
        """For θ_start - θ_end, less a phase shifter's variable."""
        ends: dict[float, list[int]] = {1.0: [], -1.0: []}
        shifted = None
        for monomial, factor in angle.items():
            key = id(self._expander.atoms[monomial[0]].of)
            if len(monomial) > 1 or self._expander.atoms[monomial[0]].kind != "variable":
                raise UnsupportedError("an angle")
            if key in self._angles and factor in ends:
                ends[factor].append(self._angles[key])
            elif key in self._shifts and factor == -1 and shifted is None:
                shifted = self._shifts[key]
            else:
                raise UnsupportedError("an angle")
        if len(ends[1]) != 1 or len(ends[-1]) != 1:
            raise UnsupportedError("an angle")
        return ends[1][0], ends[-1][0], shifted

    def _affine(self, polynomial: Polynomial) -> Affine:
        total: Affine = defaultdict(float)
        for monomial, factor in polynomial.items():
            for key, part in self._lifted(monomial).items():
                total[key] += factor * part
        return dict(total)

    def _lifted(self, monomial: Monomial) -> Affine:
        atoms = [(number, self._expander.atoms[number]) for number in monomial]
        is_magnitude = [atom.kind == "variable" and id(atom.of) in self._magnitudes for _, atom in atoms]
        magnitudes = list(itertools.compress((atom.of for _, atom in atoms), is_magnitude))
        nodes = sorted(self._magnitudes[id(each)] for each in magnitudes)
        waves = [atom for _, atom in atoms if atom.kind in ("cos", "sin")]
        taps = [self._ratios.get(id(atom.of)) for _, atom in atoms if atom.kind == "reciprocal"]
        others = [
            pair
            for pair, known in zip(atoms, is_magnitude, strict=True)
            if not known and pair[1].kind in ("variable", "square")
        ]
        if waves:
            if len(waves) > 1 or others:
                raise UnsupportedError(waves[0].kind)
            return self._wave(waves[0].kind, waves[0].of, nodes, taps)
        if taps:
            if others or len(taps) != 2 or not taps[0] or taps[0] != taps[1] or nodes != [taps[0][0]] * 2:
                raise UnsupportedError("division")
            return {taps[0][1]: 1.0}
        is_square = len(nodes) == 2 and nodes[0] == nodes[1]
        factors = nodes[:1] if is_square else [self._magnitude(each) for each in magnitudes]
        factors += [
            self._plain(atom.of) if atom.kind == "variable" else self._square(number, atom.of)
            for number, atom in others
        ]
        while len(factors) > 1:
            factors.append(self._product(factors.pop(), factors.pop()))
        return {factors[0] if factors else None: 1.0}

    def _wave(self, kind: str, angle: Polynomial, nodes: list[int], taps: list[tuple[int, int] | None]) -> Affine:
        """|V_start| |V_end| times the cosine or sine of their angle, perhaps seen from behind a tap."""
        start, end, shifted = self._ends(angle)
        behind = {*taps, *([shifted] if shifted else [])}
        if nodes != sorted((start, end)) or len(taps) > 1 or len(behind) > 1:
            raise UnsupportedError(kind)
        for tap in behind:
            parts = [tap in known.values() for known in (self._ratios, self._shifts)]
            if tap is None or tap[0] != start or parts != [bool(taps), bool(shifted)]:
                raise UnsupportedError(kind)
            start = tap[1]
        return _part_of_w(start, end, float(kind == "cos"), float(kind == "sin"))

    def _column(self, key: Any, low: float, high: float) -> int:
        self.columns[key] = len(self.bounds)
        self.bounds.append((low, high))
        return self.columns[key]

    def _plain(self, variable: Any) -> int:
        if id(variable) in self._angles:
            raise UnsupportedError("an angle")
        if id(variable) not in self.columns:
            (low, high), (lower, higher) = _range(variable), self._wider.get(id(variable), (math.inf, -math.inf))
            self.variables.append(variable)
            self.start[self._column(id(variable), min(low, lower), max(high, higher))] = variable.value or 0.0
        return self.columns[id(variable)]

    def _magnitude(self, variable: Any) -> int:
        if id(variable) not in self.columns:
            self._envelop_square(self._plain(variable), self._magnitudes[id(variable)])
        return self.columns[id(variable)]

    def _square(self, number: int, base: Polynomial) -> int:
        if ("square", number) not in self.columns:
            affine = self._affine(base)
            self.squares.append((affine, self._column(("square", number), 0.0, math.inf)))
        return self.columns["square", number]

    def _envelop_square(self, base: int, square: int) -> None:
        low, high = self.bounds[base]
        if low < high:
            self.squares.append(({base: 1.0}, square))
            if high - low < math.inf:
                self.rows.append((low * high, {base: low + high, square: -1.0}, math.inf))

    def _product(self, one: int, other: int) -> int:
        """McCormick's envelope: a factor's distance from its bound, times the other's, has a known sign."""
        key = ("product", *sorted((one, other)))
        if key in self.columns:
            return self.columns[key]
        if one == other:
            self._envelop_square(one, self._column(key, *_squared(self.bounds[one])))
            return self.columns[key]
        corners = list(
            itertools.product(
                zip(self.bounds[one], (1, -1), strict=True), zip(self.bounds[other], (1, -1), strict=True)
            )
        )
        extremes = [a * b if a and b else 0.0 for (a, _), (b, _) in corners]
        product = self._column(key, min(extremes), max(extremes))
        for (a, side), (b, other_side) in corners:
            if math.isfinite(a) and math.isfinite(b):
                sign = side * other_side
                self.rows.append((-sign * a * b, {product: sign, one: -sign * b, other: -sign * a}, math.inf))
        return product


def _part_of_w(start: int, end: int, real: float, imaginary: float) -> Affine:
    """real Re W + imaginary Im W, for W = V_start V_end*."""
    first, second = sorted((start, end))
    return {Pair("re", first, second): real, Pair("im", first, second): imaginary if start < end else -imaginary}


def _numbers(low: float | None, high: float | None) -> tuple[float, float]:
    return -math.inf if low is None else float(low), math.inf if high is None else float(high)


def _range(variable: Any) -> tuple[float, float]:
    return _numbers(variable.value, variable.value) if variable.fixed else _numbers(*variable.bounds)


def _squared(bounds: tuple[float, float]) -> tuple[float, float]:
    low, high = bounds
    return (0.0 if low < 0 < high else min(low * low, high * high)), max(low * low, high * high)
