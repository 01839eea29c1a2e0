"""A lifted model as a conic program, in a branch-flow form.

W's entries differ too little across a short line for a solver to tell them apart. So each pair of nodes has
    along + j across = s (W_first - W*),  gap = s² |V_first - V_second|²,
with s the root of its admittance, which solved best. Then along² + across² = W_first gap. The relaxation keeps ≤,
and a linear form of ≥ where tight bounds on both are known.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.sparse import csr_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas.shedding.proof.checker import Cone, Forms, Program, in_the_dual_cone
from pyomo_slpas.shedding.proof.cliques import Distances, cliques_of, shortest_tree
from pyomo_slpas.shedding.proof.implied import implied_bounds
from pyomo_slpas.shedding.proof.lifting import Affine, Lifted, Pair

Row = dict[int | None, float]  # by column; None is the constant
Terms = Iterable[tuple[int | None, float]]
Known = dict[int, tuple[float, float]]  # tightened bounds, by column
TIGHT = 1e-4  # p.u.


class Link(NamedTuple):
    scale: float
    along: int
    across: int
    gap: int


class Relaxation:
    """`box` has the bounds that the solver needs. The program's own also hold what its rows imply."""

    def __init__(self, lifted: Lifted, largest_clique: int) -> None:
        self._bounds, self._edges = list(lifted.bounds), _edges(lifted)
        self._cliques, self._distances, self.is_whole = cliques_of(self._edges, largest_clique)
        self.size = sum((len(each) * (2 * len(each) + 1)) ** 2 for each in self._cliques)  # entries of dense blocks
        # The branches come first, so their columns are the same for cliques of any size.
        self.links = {pair: self._link(pair, distance) for pair, distance in self._distances.items()}
        self._lifted = lifted

    def slackest(self, x: Floats) -> list[tuple[int, int]]:
        """The branches where x loses power that no voltages would, the worst first."""
        lost = {
            pair: x[link.gap] - (x[link.along] ** 2 + x[link.across] ** 2) / x[pair[0]]
            for pair, link in self.links.items()
            if pair in self._edges and x[pair[0]] > 0
        }
        return sorted((pair for pair in lost if lost[pair] > TIGHT), key=lambda pair: -lost[pair])

    def products(self, x: Floats) -> Iterator[tuple[int, int, complex, float]]:
        """For each branch: its nodes, V_first V_second*, and its impedance."""
        for (first, second), distance in self._edges.items():
            link = self.links[first, second]
            yield first, second, complex(x[first] - x[link.along] / link.scale, x[link.across] / link.scale), distance

    @cached_property
    def forms(self) -> Forms:
        nodes = np.unique(list(self.links)).astype(int)
        first, second = np.searchsorted(nodes, np.array(list(self.links)).reshape(-1, 2).T)
        scale, along, across, gap = np.array(list(self.links.values())).reshape(-1, 4).T
        own, size = np.arange(len(nodes)), len(nodes)
        real = [(nodes, own, own, np.ones(size)), (along, first, first, scale), (along, first, second, -scale)]
        real += [(gap, first, first, scale**2), (gap, second, second, scale**2), (gap, first, second, -2 * scale**2)]
        terms = real + [(column, one + size, other + size, factor) for column, one, other, factor in real]
        terms += [(across, first + size, second, scale), (across, first, second + size, -scale)]
        columns, one, other, factors = map(np.concatenate, zip(*terms, strict=True))
        return Forms(nodes, columns.astype(int), one, other, factors)

    def assemble(self, most_cost: float, known: Known, *, is_cut_off: bool = False) -> None:
        """Only the points that cost at most `most_cost` are covered. What is `known` holds for them."""
        lifted, objective = self._lifted, self._row(self._lifted.objective)
        bounds = [known.get(column, wide) for column, wide in enumerate(self._bounds)]
        equal = [self._drop_across(pair) for pair in self.links]
        above = [
            row for pair, link in self.links.items() if link.along in known for row in _cuts(pair[0], link, bounds)
        ]
        for low, affine, high in lifted.rows:
            row = self._row(affine)
            if low == high:
                equal.append(_combined((1, row), (-low, {None: 1.0})))
            else:
                above += [
                    _combined((side, row), (-side * end, {None: 1.0}))
                    for side, end in ((1, low), (-1, high))
                    if math.isfinite(end)
                ]
        cutoff = [_combined((-1, objective), (most_cost, {None: 1.0}))] if math.isfinite(most_cost) else []
        inequalities = [*equal, *(_combined((-1, row)) for row in equal), *above, *cutoff]
        least, most = implied_bounds(*self._matrix(inequalities), *np.array(bounds).T)
        is_known = {None, *np.flatnonzero(np.isfinite(most - least)).tolist()}
        identities = sum(map(is_known.issuperset, equal[: len(self.links)]))
        # A column without bounds would void the proof, so its rows are left out.
        equal, above = (
            [row for row in rows if is_known.issuperset(row)] for rows in (equal, above + cutoff * is_cut_off)
        )
        blocks = [("zero", equal), ("nonnegative", above)]
        self.equations, self._first_link_row = len(equal), len(equal) + len(above)
        blocks += [
            ("second_order", _rotated({first: 1.0}, {link.gap: 1.0}, {link.along: 1.0}, {link.across: 1.0}))
            for (first, _), link in self.links.items()
        ]
        squares = [_rotated({None: 1.0}, {column: 1.0}, self._row(base)) for base, column in lifted.squares]
        squares = [rows for rows in squares if all(map(is_known.issuperset, rows))]
        blocks += [("second_order", rows) for rows in squares]
        blocks += [("semidefinite", self._semidefinite(clique)) for clique in self._cliques]
        matrix, offsets = self._matrix([row for _, rows in blocks for row in rows])
        cost, (constant,) = self._matrix([objective])
        cones = [Cone(kind, len(rows)) for kind, rows in blocks if rows]  # type: ignore[arg-type]
        self.program = Program(cost.toarray()[0], float(constant), -matrix, offsets, cones, least, most)
        # For a form in which the links' own rows always hold.
        self.linear_rows = np.arange(identities, self._first_link_row)
        self.square_rows = self._first_link_row + 4 * len(self.links) + 3 * np.arange(len(squares))
        self.box = np.array(bounds[: len(lifted.bounds)]).T

    def repaired(self, program: Program, dual: Floats) -> Floats:
        """Move each link's residual into its cone, so that it is charged to |V|² and not to the link's wide bounds."""
        if not np.isfinite(dual).all() or not self.links:
            return dual
        dual, end = in_the_dual_cone(program.cones, dual), self._first_link_row + 4 * len(self.links)
        cones = dual[self._first_link_row : end].reshape(-1, 4)
        cones[:] = 0
        slope = program.cost + program.matrix.T @ dual
        columns: Ints = np.array([link[1:] for link in self.links.values()]).T
        along, across, gap = slope[columns]
        size = np.hypot(along, across) / 2
        with np.errstate(all="ignore"):
            on_gap = np.maximum(gap, size / np.sqrt(program.high[columns[2]]))
            on_node = np.where(on_gap > 0, size**2 / on_gap, 0)
        cones[:] = np.column_stack([on_node + on_gap, on_node - on_gap, along, across]) / 2
        return dual

    def _link(self, pair: tuple[int, int], distance: float) -> Link:
        scale, start = max(1.0, distance**-0.5), len(self._bounds)
        one, other = (math.sqrt(self._bounds[node][1]) for node in pair)
        reach = scale * one * other if one and other else 0.0
        self._bounds += [(-reach, scale * one**2 + reach), (-reach, reach), (0.0, (scale * (one + other)) ** 2)]
        return Link(scale, start, start + 1, start + 2)

    def _drop_across(self, pair: tuple[int, int]) -> Row:
        link = self.links[pair]
        return {pair[0]: 1.0, pair[1]: -1.0, link.along: -2 / link.scale, link.gap: link.scale**-2}

    def _real_beyond(self, anchor: int, other: int) -> Terms:
        """Re W less the anchor's |V|²."""
        if anchor == other:
            return []
        link = self.links[min(anchor, other), max(anchor, other)]
        return (
            [(link.along, -1 / link.scale)]
            if anchor < other
            else [(link.along, 1 / link.scale), (link.gap, -(link.scale**-2))]
        )

    def _imaginary(self, one: int, other: int) -> Terms:
        link = self.links.get((min(one, other), max(one, other)))
        return [(link.across, math.copysign(1 / link.scale, other - one))] if link else []

    def _row(self, affine: Affine) -> Row:
        """Re W counts from the node whose |V|² it cancels."""
        row: Row = defaultdict(float)
        for key, factor in affine.items():
            terms: Terms
            if not isinstance(key, Pair):
                terms = [(key, 1.0)]
            elif key.part == "im":
                terms = self._imaginary(key.first, key.second)
            else:
                anchor, other = sorted(key[1:], key=lambda node: -abs(affine.get(node, 0.0)))  # type: ignore[call-overload]
                terms = [(anchor, 1.0), *self._real_beyond(anchor, other)]
            for column, part in terms:
                row[column] += factor * part
        return {column: factor for column, factor in row.items() if factor}

    def _semidefinite(self, clique: list[int]) -> list[Row]:
        """The Gram matrix of the first voltage and the scaled drops along a tree: real, and of twice the order."""
        tree = shortest_tree(clique, self._distances)
        scales = [self.links[min(pair), max(pair)].scale for pair in tree]
        vectors = [{clique[0]: 1.0}] + [
            {child: scale, parent: -scale} for (child, parent), scale in zip(tree, scales, strict=True)
        ]
        order, rows = len(clique), []
        for column in range(2 * order):
            for row in range(column + 1):
                is_real = (row < order) == (column < order)
                entry = self._gram(vectors[row % order], vectors[column % order], is_real=is_real)
                rows.append(_combined(((1 if row == column else math.sqrt(2)) * (1 if is_real else -1), entry)))
        return rows

    def _gram(self, left: dict[int, float], right: dict[int, float], *, is_real: bool) -> Row:
        if is_real and len(right) == 1:
            if len(left) == 1:
                return dict(left.items())
            left, right = right, left
        entry: Row = defaultdict(float)
        for one, a in left.items():
            for other, b in right.items():
                link = self.links.get((min(one, other), max(one, other)))
                if not is_real:
                    terms = self._imaginary(one, other)
                elif len(left) == 1:
                    terms = self._real_beyond(one, other)
                else:
                    terms = [(link.gap, -0.5 / link.scale**2)] if link else []
                for column, part in terms:
                    entry[column] += a * b * part
        return entry

    def _matrix(self, rows: list[Row]) -> tuple[csr_matrix, Floats]:
        entries = [
            (at, column, part) for at, row in enumerate(rows) for column, part in row.items() if column is not None
        ]
        at, columns, parts = np.array(entries, dtype=float).reshape(-1, 3).T
        matrix = csr_matrix((parts, (at.astype(int), columns.astype(int))), shape=(len(rows), len(self._bounds)))
        return matrix, np.array([row.get(None, 0.0) for row in rows], dtype=float)


def _cuts(node: int, link: Link, bounds: list[tuple[float, float]]) -> Iterator[Row]:
    """The chords of along² and across² are above McCormick's planes under W gap."""
    chords = [(1.0, {part: sum(bounds[part]), None: -math.prod(bounds[part])}) for part in (link.along, link.across)]
    most_gap = sum(max(map(abs, bounds[part])) ** 2 for part in (link.along, link.across)) / bounds[node][0]
    for square, gap in zip(bounds[node], (0.0, most_gap), strict=True):
        if math.isfinite(square):
            row = _combined(*chords, (-1, {link.gap: square, node: gap, None: -square * gap}))
            yield _combined((1 / max(map(abs, row.values())), row))


def _edges(lifted: Lifted) -> Distances:
    """The impedance between the nodes that a row joins, by its largest coefficient."""
    strength: Distances = defaultdict(float)
    for affine in (lifted.objective, *(row[1] for row in lifted.rows), *(base for base, _ in lifted.squares)):
        for key, factor in affine.items():
            if isinstance(key, Pair):
                strength[key.first, key.second] = max(strength[key.first, key.second], abs(factor), 1.0)
    return {pair: 1 / each for pair, each in strength.items()}


def _combined(*parts: tuple[float, Row]) -> Row:
    total: Row = defaultdict(float)
    for factor, row in parts:
        for column, part in row.items():
            total[column] += factor * part
    return {column: part for column, part in total.items() if part}


def _rotated(one: Row, other: Row, *bases: Row) -> list[Row]:
    """The sum of the bases' squares is at most one times other."""
    return [
        _combined((1, one), (1, other)),
        _combined((1, one), (-1, other)),
        *(_combined((2, base)) for base in bases),
    ]
