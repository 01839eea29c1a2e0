"""One barrier problem after another, by Newton steps and a filter line search."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, clipped, largest, sum_by
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.barrier.filter import Filter, Pair
from pyomo_slpas.solver.barrier.forms import Form
from pyomo_slpas.solver.barrier.newton import NewtonSystem
from pyomo_slpas.solver.linalg.ldl import KktMatrix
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


class Site(NamedTuple):
    """Values of a form's unknowns, with what follows from them whatever the barrier is."""

    point: Point
    values: Floats
    slacks: Floats
    residual: Floats
    violation: float
    walls: float  # the barrier function's terms, over the barrier


class Trial(NamedTuple):
    at: Linearization
    site: Site
    direction: Floats
    multiplier_step: Floats
    length: float


class Barrier:
    """`duals` go with `_bounded`: each finite lower bound, then each upper one."""

    def __init__(self, form: Form, kkt: KktMatrix, at: Linearization, values: Floats, barrier: float) -> None:
        self.form, self.at, self.barrier = form, at, barrier
        self._free = form.lower < form.upper
        sides = [np.flatnonzero(self._free & np.isfinite(bound)) for bound in (form.lower, form.upper)]
        self._bounded, self._signs = np.concatenate(sides), np.repeat([1.0, -1.0], [len(side) for side in sides])
        self._bounds = np.append(form.lower[sides[0]], form.upper[sides[1]])
        self._least_slacks = EPSILON**2 * np.maximum(1, abs(self._bounds))
        self._damping = ONE_SIDED_DAMPING * (np.isfinite(form.lower) != np.isfinite(form.upper))[self._bounded]
        self.here = self.site(at.point, values)
        self.multipliers, self.duals = np.zeros(form.m), np.ones(len(self._bounded))
        self.newton, self.filter = NewtonSystem(form, kkt), Filter(self.here.violation)
        self.length, self.is_tiny = 0.0, False
        self._shortened = self._resets = 0

    def site(self, point: Point, values: Floats) -> Site:
        slacks = np.maximum(self._signs * (values.take(self._bounded) - self._bounds), self._least_slacks)
        residual, walls = self.form.residual(point, values), self._damping @ slacks - np.log(slacks).sum()
        return Site(point, values, slacks, residual, float(abs(residual).sum()), float(walls))

    def by_unknown(self, by_bound: Floats) -> Floats:
        """Signed: lower bounds count as positive."""
        return sum_by(self._bounded, self._signs * by_bound, len(self._free))

    def pair(self, site: Site) -> Pair:
        objective = self.form.objective(site.point, site.values, self.barrier) + self.barrier * site.walls
        return Pair(site.violation, float(objective))

    def error(self, barrier: float) -> float:
        """Of the KKT conditions of the barrier problem; with 0, of the problem itself."""
        form, duals, here = self.form, self.duals, self.here
        gradient = form.gradient(self.at, here.values, barrier) + form.transposed(self.at, self.multipliers)
        dual_size = (abs(self.multipliers).sum() + (total := duals.sum())) / max(form.m + len(duals), 1)
        return max(
            largest(abs((gradient - self.by_unknown(duals)) * self._free)) / max(1, dual_size / TYPICAL_DUAL),
            largest(abs(here.residual)),
            largest(abs(here.slacks * duals - barrier)) / max(1, total / max(len(duals), 1) / TYPICAL_DUAL),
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
        form, (point, values, slacks, residual, *_) = self.form, self.here
        walls = self.barrier * (1 / slacks - self._damping)
        gradient = form.gradient(self.at, values, self.barrier) - self.by_unknown(walls)
        lagrangian = gradient + form.transposed(self.at, self.multipliers)
        hessian = form.hessian(point, self.multipliers, self.barrier)
        sigma = sum_by(self._bounded, self.duals / slacks, len(values))
        try:
            direction = self.newton.first_step(hessian, self.at.matrix, sigma, self.barrier, lagrangian, residual)
            trial = self._search(*direction, float(gradient @ direction[0]), lagrangian)
        except SingularError:
            form.problem.report("no shift made the KKT matrix definite")
            return False
        if trial is None:
            return False
        dual_step = (self.barrier - self.duals * self._signs * trial.direction[self._bounded]) / slacks - self.duals
        self.duals = self.duals + self._longest(self.duals, dual_step) * dual_step
        self.multipliers = self.multipliers + trial.length * trial.multiplier_step
        self.move(trial.at, trial.site)
        self.length = trial.length
        return True

    def move(self, at: Linearization, site: Site) -> None:
        self.at, self.here = at, site
        centred = self.barrier / site.slacks
        self.duals = clipped(self.duals, centred / DUAL_SPREAD, centred * DUAL_SPREAD)

    def _longest(self, values: Floats, changes: Floats) -> float:
        share = max(TO_BOUNDARY, 1 - self.barrier)
        return share * longest_step(changes / values, 1 / share)

    def _room(self, direction: Floats) -> float:
        return self._longest(self.here.slacks, self._signs * direction[self._bounded])

    def _search(self, direction: Floats, multiplier_step: Floats, slope: float, lagrangian: Floats) -> Trial | None:
        problem, here, now = self.form.problem, self.here, self.pair(self.here)
        longest = length = self._room(direction)
        self.is_tiny = largest(abs(direction) / (1 + abs(here.values))) <= TINY_STEP
        was_filtered = False
        while length == longest or length >= self.filter.shortest_step(now, slope):
            moves, changes, taken, errors, last = direction, multiplier_step, length, here.residual, now.violation
            for corrections in range(MAX_CORRECTIONS + 1 if length == longest else 1):
                values = here.values + taken * moves
                if (point := problem.evaluate(values[: self.form.n])) is None:
                    break
                trial = self.pair(site := self.site(point, values))
                if (self.is_tiny or self.filter.accepts(now, trial, slope, length)) and (
                    at := problem.linearize(point)
                ):
                    self.filter.note_step(now, trial, slope, length)
                    self._note_shortening(was_filtered=was_filtered)
                    return Trial(at, site, moves, changes, taken)
                was_filtered = not self.filter.allows(trial)
                is_slow = trial.violation > CORRECTION_PROGRESS * last if corrections else trial.violation < last
                if is_slow or not trial.violation or length < longest:
                    break
                errors, last = taken * errors + site.residual, trial.violation
                moves, changes = self.newton.step(lagrangian, errors)
                taken = self._room(moves)
            length /= 2
        return None

    def _note_shortening(self, *, was_filtered: bool) -> None:
        self._shortened = self._shortened + 1 if was_filtered else 0
        if self._shortened >= STUCK_AFTER > self._resets:
            self._shortened, self._resets = 0, self._resets + 1
            self.filter.pairs.clear()
