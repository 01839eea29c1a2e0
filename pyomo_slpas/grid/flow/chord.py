"""Many states of one grid on one factorisation, that of its Jacobian J at a solved base.

A lost branch changes four columns of J, and a regulator that switches one. With A the new columns at the places E,
and W = J⁻¹A, Woodbury's formula gives the inverse as (I - (W - E)(EᵀW)⁻¹Eᵀ) J⁻¹. Broyden's updates then make up for
the distance from the base. No state's arithmetic depends on the others.
"""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, indexed, sum_by
from pyomo_slpas._util.lu import SparseLU
from pyomo_slpas._util.sparse import ranges
from pyomo_slpas.grid.flow.equations import Equations
from pyomo_slpas.grid.flow.newton import LONGEST_STEP, tolerance_of

# Beyond either, a state's own factorisations cost less. Both are empirical.
MOST_STEPS, MOST_COLUMNS = 25, 100


class Factors:
    """Raises `SingularError` at the nose of the base's curve."""

    def __init__(self, equations: Equations, state: Floats, held: Mask, shares: Floats) -> None:
        self.equations, self.state, self.held, self.shares = equations, state, held, shares
        self.idle, self.tolerance = equations.undetermined, tolerance_of(equations.network)
        self.demands = equations.demands(state)
        self.unheld = equations.jacobian(state, np.zeros_like(held), 0 * shares, self.idle).copy()
        self.lu = SparseLU()
        matrix = equations.jacobian(state, held, shares, self.idle).copy()
        matrix.eliminate_zeros()  # what is kept for other choices would only add to the fill
        self.lu.factor(matrix, check=False)


class LostEnds(NamedTuple):
    """The live ends of the branches that are out. Each took `own` |V|² + `across` V V_there* from its bus."""

    states: Ints
    here: Ints
    there: Ints
    own: Complexes
    across: Complexes

    def powers(self, first: Floats, second: Floats, rows: Ints) -> tuple[Complexes, Complexes, Floats, Floats]:
        """Those two parts, and the two magnitudes, at these rows of the states' two halves."""
        near, far, angle = second[rows, self.here], second[rows, self.there], first[rows, self.here]
        angle = angle - first[rows, self.there]
        cos, sin, g, b = near * far * np.cos(angle), near * far * np.sin(angle), self.across.real, self.across.imag
        return self.own * near**2, (g * cos - b * sin) + 1j * (g * sin + b * cos), near, far

    def of(self, chosen: Mask) -> "LostEnds":
        return indexed(self, chosen)


class Chord:
    """A row of each array is a state. `offsets` are what its loads take beyond the base's, and `live` its equations."""

    def __init__(self, factors: Factors, lost: LostEnds, offsets: Floats, live: Mask) -> None:
        self._factors, self._lost, self._offsets, self._live = factors, lost, offsets, live & ~factors.idle
        self._held, self._shares = np.tile(factors.held, (len(live), 1)), np.tile(factors.shares, (len(live), 1))
        self._is_stale, half = np.zeros(live.shape, dtype=bool), factors.equations.half
        for buses in (lost.here, lost.there):
            self._is_stale[lost.states, buses] = self._is_stale[lost.states, half + buses] = True
        self._is_stale &= ~factors.held
        self._replaced = [(np.zeros(0, dtype=np.intp), np.zeros((0, 2 * half)))] * len(live)  # E and Wᵀ
        self._updates = list(self._replaced)  # E and the transpose of (W - E)(EᵀW)⁻¹

    def solve(self, state: Floats, supply: Floats, held: Mask, shares: Floats, islands: Mask) -> tuple[Floats, Mask]:
        factors, changes, is_open = self._factors, np.zeros(shares.shape), np.asarray(islands.any(axis=1))
        failed = self._replace_columns(held, shares, is_open)
        rows, steps = np.flatnonzero(is_open & ~failed), list[tuple[Floats, Floats]]()
        x, wanted, free, live = state[rows], supply[rows] - self._offsets[rows], ~held[rows], self._live[rows]
        for count in range(MOST_STEPS + 1):
            is_at_the_base = not count and (x == factors.state).all()
            taken = np.tile(factors.demands, (len(x), 1)) if is_at_the_base else factors.equations.demands(x)
            mismatch = self._mismatch(taken, x, rows, changes[rows])
            mismatch -= wanted
            mismatch *= live
            worst = abs(mismatch).max(axis=1, initial=0)
            goes_on = (worst > factors.tolerance) & (worst < np.inf) & (count < MOST_STEPS)
            if not goes_on.all() or not len(rows):
                state[rows], failed[rows] = x, ~(worst <= factors.tolerance)
                if not goes_on.any():
                    break
                rows, x, wanted, free, live, mismatch = (a[goes_on] for a in (rows, x, wanted, free, live, mismatch))
                steps = [(step[goes_on], square[goes_on]) for step, square in steps]
            step = self._step(rows, mismatch, steps)
            changes[rows] -= shares[rows] * step[:, factors.equations.outputs.columns]
            moves = step * free
            x -= moves
            if not count:  # Newton's method would shorten such a step, and might find another solution
                x[abs(factors.equations.parts(moves)[0]).max(axis=1) > LONGEST_STEP[0]] = np.nan
        return changes, islands & failed[:, None]

    def _mismatch(self, taken: Floats, x: Floats, rows: Ints, changes: Floats) -> Floats:
        """In the place of `taken`, the demands of the base's branches and loads at `x`."""
        equations, half, places = self._factors.equations, self._factors.equations.half, np.full(len(self._live), -1)
        taken -= sum_by(equations.outputs.rows, changes, 2 * half)
        places[rows] = np.arange(len(rows))
        lost = self._lost.of(places[self._lost.states] >= 0)
        own, across, *_ = lost.powers(x[:, :half], x[:, half:], at := places[lost.states])
        np.subtract.at(taken, (at, lost.here), own.real + across.real)
        np.subtract.at(taken, (at, half + lost.here), own.imag + across.imag)
        return taken

    def _step(self, rows: Ints, mismatch: Floats, steps: list[tuple[Floats, Floats]]) -> Floats:
        """Broyden's, from the earlier steps and their squares alone (Kelley 1995, section 7.3). It joins them."""
        step = self._factors.lu.solve(mismatch)
        for row, each in zip(rows.tolist(), step, strict=True):
            columns, update = self._updates[row]
            each -= each.take(columns).dot(update)
        for (earlier, square), (later, _) in pairwise(steps):
            step += later * (np.vecdot(earlier, step) / square)[:, None]
        if steps:
            step /= (1 - np.vecdot(steps[-1][0], step) / steps[-1][1])[:, None]
        steps.append((step, np.vecdot(step, step)))
        return step

    def _replace_columns(self, held: Mask, shares: Floats, is_open: Mask) -> Mask:
        """Bring the inverses up to date. Returns the states for which that fails."""
        self._is_stale |= (held != self._held) | (
            sum_by(self._factors.equations.outputs.columns, shares != self._shares, held.shape[1]) > 0
        )
        failed = self._is_stale.sum(axis=1) + [len(columns) for columns, _ in self._replaced] > MOST_COLUMNS
        states, columns = np.nonzero(self._is_stale & (is_open & ~failed)[:, None])
        self._held, self._shares, self._is_stale[:] = held, shares, False
        solved, ends = self._factors.lu.solve(self._columns(states, columns)), np.cumsum(np.bincount(states)).tolist()
        for row, (start, end) in enumerate(zip([0, *ends], ends, strict=False)):
            if start == end:
                continue
            (old, old_images), places, images = self._replaced[row], columns[start:end], solved[start:end]
            if len(old):
                stays = (old[:, None] != places).all(axis=1)
                places, images = np.concatenate([old[stays], places]), np.concatenate([old_images[stays], images])
            try:
                inverse = np.linalg.inv(images[:, places])
            except np.linalg.LinAlgError:
                failed[row] = True
                continue
            update = inverse.dot(images)
            update[:, places] -= inverse
            self._replaced[row], self._updates[row] = (places, images), (places, update)
        return failed

    def _columns(self, states: Ints, columns: Ints) -> Floats:
        """Of these states' Jacobians at the base's voltages, one in each row."""
        factors, lost, half = self._factors, self._lost, self._factors.equations.half
        matrix, outputs, count = factors.unheld, factors.equations.outputs, len(states)
        found, is_held = np.zeros((count + 1, 2 * half)), self._held[states, columns]
        slots = np.full(self._held.shape, count)  # the last row takes what is not asked for
        slots[states, columns] = np.where(is_held, count, np.arange(count))
        free = np.flatnonzero(~is_held)
        lengths = np.diff(matrix.indptr)[columns[free]]
        entries = ranges(matrix.indptr[columns[free]], lengths)
        found[free.repeat(lengths), matrix.indices[entries]] = matrix.data[entries]
        own, across, near, far = lost.powers(factors.state[None, :half], factors.state[None, half:], 0 * lost.states)
        for places, slopes in (
            (lost.here, 1j * across),
            (lost.there, -1j * across),
            (half + lost.here, (2 * own + across) * (1 / near)),
            (half + lost.there, across * (1 / far)),
        ):
            np.subtract.at(found, (slots[lost.states, places], lost.here), slopes.real)
            np.subtract.at(found, (slots[lost.states, places], half + lost.here), slopes.imag)
        taken, members = np.nonzero(columns[is_held, None] == outputs.columns)
        taken = np.flatnonzero(is_held)[taken]
        np.subtract.at(found, (taken, outputs.rows[members]), self._shares[states[taken], members])
        return found[:count]
