"""One barrier problem after another, by Newton steps and a filter line search."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, sum_by
from pyomo_slpas.solver.barrier.filter import Filter, Pair
from pyomo_slpas.solver.barrier.forms import Form
from pyomo_slpas.solver.barrier.newton import NewtonSystem
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.linalg.lu import SingularError
from pyomo_slpas.solver.problem import EPSILON, Linearization, Point
from pyomo_slpas.solver.subproblem.primal_dual import longest_step

SOLVED_AT, BARRIER_DECAY, BARRIER_POWER = 10.0, 0.2, 1.5
TO_BOUNDARY = 0.99
TYPICAL_DUAL = 100.0  # beyond, errors count relative to the multipliers
DUAL_SPREAD = 1e10  # how far a bound's dual may stray from barrier / slack
ONE_SIDED_DAMPING = 1e-5
MAX_CORRECTIONS, CORRECTION_PROGRESS = 4, 0.99
TINY_STEP = 10 * EPSILON
STUCK_AFTER = 5  # Ipopt's: so many steps in a row that the filter shortened, and it is emptied; as many times


class Trial(NamedTuple):
    at: Linearization
    values: Floats
    direction: Floats
    multiplier_step: Floats
    length: float


class Barrier:
    """`values` are the form's unknowns. `duals` go with `_bounded`: each finite lower bound, then each upper one."""

    def __init__(self, form: Form, kkt: KktMatrix, at: Linearization, values: Floats, barrier: float) -> None:
        self.form, self.at, self.values, self.barrier = form, at, values, barrier
        self._free = form.lower < form.upper
        sides = [np.flatnonzero(self._free & np.isfinite(bound)) for bound in (form.lower, form.upper)]
        self._bounded, self._signs = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
        self._bounds = np.append(form.lower[sides[0]], form.upper[sides[1]])
        self._one_sided = np.isfinite(form.lower[self._bounded]) != np.isfinite(form.upper[self._bounded])
        self.multipliers, self.duals = np.zeros(form.m), np.ones(len(self._bounded))
        self.newton, self.filter = NewtonSystem(form, kkt), Filter(self.pair().violation)
        self.length, self.is_tiny = 0.0, False
        self._shortened = self._resets = 0

    def slacks(self, values: Floats) -> Floats:
        return np.maximum(
            self._signs * (values[self._bounded] - self._bounds), EPSILON**2 * np.maximum(1, abs(self._bounds))
        )

    def by_unknown(self, by_bound: Floats) -> Floats:
        """Signed: lower bounds count as positive."""
        return sum_by(self._bounded, self._signs * by_bound, len(self.values))

    def pair(self, point: Point | None = None, values: Floats | None = None) -> Pair:
        point, values = point or self.at.point, self.values if values is None else values
        slacks = self.slacks(values)
        walls = ONE_SIDED_DAMPING * slacks[self._one_sided].sum() - np.log(slacks).sum()
        objective = self.form.objective(point, values, self.barrier) + self.barrier * walls
        return Pair(float(abs(self.form.residual(point, values)).sum()), float(objective))

    def error(self, barrier: float) -> float:
        """Of the KKT conditions of the barrier problem; with 0, of the problem itself."""
        form, duals = self.form, self.duals
        gradient = form.gradient(self.at, self.values, barrier) + form.transposed(self.at, self.multipliers)
        dual_size = (abs(self.multipliers).sum() + duals.sum()) / max(form.m + len(duals), 1)
        return max(
            abs((gradient - self.by_unknown(duals)) * self._free).max(initial=0) / max(1, dual_size / TYPICAL_DUAL),
            abs(form.residual(self.at.point, self.values)).max(initial=0),
            abs(self.slacks(self.values) * duals - barrier).max(initial=0)
            / max(1, duals.sum() / max(len(duals), 1) / TYPICAL_DUAL),
        )

    def lower_the_barrier(self, least: float) -> None:
        while self.barrier > least and (self.is_tiny or self.error(self.barrier) <= SOLVED_AT * self.barrier):
            self.barrier, self.is_tiny = (
                max(least, min(BARRIER_DECAY * self.barrier, self.barrier**BARRIER_POWER)),
                False,
            )
            self.filter.pairs.clear()

    def step(self) -> bool:
        """Returns whether an acceptable point was found, and taken."""
        form, slacks = self.form, self.slacks(self.values)
        walls = self.barrier * (1 / slacks - ONE_SIDED_DAMPING * self._one_sided)
        gradient = form.gradient(self.at, self.values, self.barrier) - self.by_unknown(walls)
        lagrangian, residual = (
            gradient + form.transposed(self.at, self.multipliers),
            form.residual(self.at.point, self.values),
        )
        hessian, sigma = (
            form.hessian(self.at.point, self.multipliers, self.barrier),
            self.by_unknown(self._signs * self.duals / slacks),
        )
        try:
            direction = self.newton.first_step(hessian, self.at.matrix, sigma, self.barrier, lagrangian, residual)
            trial = self._search(*direction, float(gradient @ direction[0]), lagrangian, residual)
        except SingularError:
            form.problem.report("no shift made the KKT matrix definite")
            return False
        if trial is None:
            return False
        dual_step = (self.barrier - self.duals * self._signs * trial.direction[self._bounded]) / slacks - self.duals
        self.duals = self.duals + self._longest(self.duals, dual_step) * dual_step
        self.multipliers = self.multipliers + trial.length * trial.multiplier_step
        self.move(trial.at, trial.values)
        self.length = trial.length
        return True

    def move(self, at: Linearization, values: Floats) -> None:
        self.at, self.values = at, values
        centred = self.barrier / self.slacks(values)
        self.duals = np.clip(self.duals, centred / DUAL_SPREAD, centred * DUAL_SPREAD)

    def _longest(self, values: Floats, changes: Floats) -> float:
        share = max(TO_BOUNDARY, 1 - self.barrier)
        return share * longest_step(changes / values, 1 / share)

    def _room(self, direction: Floats) -> float:
        return self._longest(self.slacks(self.values), self._signs * direction[self._bounded])

    def _search(
        self, direction: Floats, multiplier_step: Floats, slope: float, lagrangian: Floats, residual: Floats
    ) -> Trial | None:
        problem, now = self.form.problem, self.pair()
        longest = length = self._room(direction)
        self.is_tiny = bool((abs(direction) <= TINY_STEP * (1 + abs(self.values))).all())
        was_filtered = False
        while length == longest or length >= self.filter.shortest_step(now, slope):
            moves, changes, taken, errors, last = direction, multiplier_step, length, residual, now.violation
            for corrections in range(MAX_CORRECTIONS + 1 if length == longest else 1):
                values = self.values + taken * moves
                if (point := problem.evaluate(values[: self.form.n])) is None:
                    break
                trial = self.pair(point, values)
                if (self.is_tiny or self.filter.accepts(now, trial, slope, length)) and (
                    at := problem.linearize(point)
                ):
                    self.filter.note_step(now, trial, slope, length)
                    self._note_shortening(was_filtered=was_filtered)
                    return Trial(at, values, moves, changes, taken)
                was_filtered = not self.filter.allows(trial)
                is_slow = trial.violation > CORRECTION_PROGRESS * last if corrections else trial.violation < last
                if is_slow or not trial.violation or length < longest:
                    break
                errors, last = taken * errors + self.form.residual(point, values), trial.violation
                moves, changes = self.newton.step(lagrangian, errors)
                taken = self._room(moves)
            length /= 2
        return None

    def _note_shortening(self, *, was_filtered: bool) -> None:
        self._shortened = self._shortened + 1 if was_filtered else 0
        if self._shortened >= STUCK_AFTER > self._resets:
            self._shortened, self._resets = 0, self._resets + 1
            self.filter.pairs.clear()
