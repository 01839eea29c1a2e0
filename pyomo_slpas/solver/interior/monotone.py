"""Wächter and Biegler's step: a barrier that falls only once its problem is solved, and a filter line search."""

import numpy as np
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, clipped, largest
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas.solver.interior.filter import Filter, Pair
from pyomo_slpas.solver.interior.inertia import Inertia, Schedule
from pyomo_slpas.solver.interior.iterate import centred_excesses
from pyomo_slpas.solver.interior.mehrotra import LEAST_BARRIER
from pyomo_slpas.solver.interior.newton import Direction, NewtonSystem
from pyomo_slpas.solver.problem import EPSILON, Point

SOLVED_AT, BARRIER_DECAY, BARRIER_POWER = 10.0, 0.2, 1.5  # κ_ε, κ_μ and θ_μ in (7)
TO_BOUNDARY = 0.99  # τ_min in (8)
DUAL_SPREAD = 1e10  # κ_Σ in (16)
ONE_SIDED_DAMPING = 1e-5  # κ_d in section 3.7
MAX_CORRECTIONS, CORRECTION_PROGRESS = 4, 0.99  # p^max and κ_soc
LARGEST_FIRST_MULTIPLIER = 1e3  # λ_max in section 3.6
SHIFTS = Schedule(first=1e-4, decay=3.0, growth=8.0, first_growth=100.0)
REGULARIZATION, REGULARIZATION_POWER = 1e-8, 0.25  # δ_c and κ_c
RESIDUAL_RATIO, STUCK_AFTER = 1e-5, 5  # Ipopt's residual_ratio_singular, and its filter_reset_trigger


class FilterSearch:
    def __init__(self, newton: NewtonSystem) -> None:
        self._newton, self._point, form = newton, newton.point, newton.point.form
        self.inertia = Inertia(newton.kkt, np.ones(len(form.free)), SHIFTS)
        self._damping = ONE_SIDED_DAMPING * (np.isfinite(form.lower) != np.isfinite(form.upper))[form.bounded]
        self.filter = Filter(self.pair().violation)
        self._is_tiny = self._has_dependent_rows = False
        self._shortened = self._resets = 0

    def estimate_multipliers(self) -> None:
        """By least squares, unless they come out huge: (36)."""
        point, form, ones = self._point, self._point.form, np.ones(len(self._point.values))
        self._newton.assemble(csc_matrix((form.n, form.n)), ones)
        if self._newton.factor(0 * ones, REGULARIZATION):
            estimate = self._newton.direction(point.duals, point.reduced_costs(), np.zeros(form.m), 1.0).multipliers
            if largest(abs(estimate)) <= LARGEST_FIRST_MULTIPLIER:
                point.multipliers = estimate * form.counts

    def pair(self, trial: tuple[Point, Floats, Floats] | None = None) -> Pair:
        """θ and φ, at the iterate or at a trial's point, values and slacks."""
        form, barrier = self._point.form, self._point.barrier
        point, values, slacks = trial or (self._point.at.point, self._point.values, self._point.slacks)
        walls = self._damping @ slacks - np.log(slacks).sum()
        objective = form.objective(point, values) + barrier * walls
        return Pair(float(abs(form.residual(point, values)).sum()), float(objective))

    def step(self, *, is_centred: bool = True) -> bool:
        """Returns whether an acceptable point was found, and taken."""
        point, form = self._point, self._point.form
        if self._is_tiny and point.barrier <= LEAST_BARRIER:
            return False
        while point.barrier > LEAST_BARRIER and (
            self._is_tiny or point.error(point.barrier) <= SOLVED_AT * point.barrier
        ):
            lower = min(BARRIER_DECAY * point.barrier, point.barrier**BARRIER_POWER)
            point.barrier, self._is_tiny = max(LEAST_BARRIER, lower), False
            self.filter.pairs.clear()
        self._gradient = point.reduced_costs() + form.by_unknown(form.signs * point.barrier * self._damping)
        proximity = (1 - form.sigma) * point.barrier**0.5 / form.sizes(point.at.point.x) ** 2  # ζ D² in (29a)
        self._newton.assemble(form.hessian(point.at.point, point.multipliers, proximity))
        try:
            return (self.inertia.correct(self._factor, 0.0) and self._search()) or self._recentre()
        except SingularError:
            return False

    def _factor(self, shifts: Floats) -> bool:
        kkt, regularization = self._newton.kkt, REGULARIZATION * self._point.barrier**REGULARIZATION_POWER
        is_minimum = self._newton.factor(shifts, regularization * self._has_dependent_rows)
        if is_minimum and not kkt.is_singular:
            self._whole = self._direction(self._point.residual)
            if kkt.residual_ratio <= RESIDUAL_RATIO:
                return True
        if (is_minimum or kkt.is_singular) and not self._has_dependent_rows:
            self._has_dependent_rows = True
            return self._factor(shifts)
        return False

    def _direction(self, residual: Floats) -> Direction:
        point = self._point
        to_boundary = max(TO_BOUNDARY, 1 - point.barrier)
        return self._newton.direction(point.barrier / point.slacks, self._gradient, residual, to_boundary, refined=True)

    def _search(self) -> bool:
        """Step A-5, with its second-order corrections."""
        point, form, whole, now = self._point, self._point.form, self._whole, self.pair()
        slope = float(
            form.gradient(point.at) @ whole.moves + point.barrier * (self._damping - 1 / point.slacks) @ whole.slacks
        )
        self._is_tiny = largest(abs(whole.moves) / (1 + abs(point.values))) <= 10 * EPSILON
        length, was_filtered = whole.primal, False
        while length == whole.primal or length >= self.filter.shortest_step(now, slope):
            direction, taken, errors, last = whole, length, point.residual, now.violation
            for corrections in range(MAX_CORRECTIONS + 1 if length == whole.primal else 1):
                values, slacks = point.values + taken * direction.moves, point.slacks + taken * direction.slacks
                if (reached := form.evaluate(values)) is None:
                    break
                trial = self.pair((reached, values, slacks))
                if (self._is_tiny or self.filter.accepts(now, trial, slope, length)) and (
                    at := form.linearize(reached)
                ):
                    self.filter.note_step(now, trial, slope, length)
                    self._note_shortening(was_filtered=was_filtered)
                    point.move(at, values, slacks)
                    self._take_duals(direction, taken)
                    return True
                was_filtered = not self.filter.allows(trial)
                is_slow = trial.violation > CORRECTION_PROGRESS * last if corrections else trial.violation < last
                if is_slow or not trial.violation or length < whole.primal:
                    break
                errors, last = taken * errors + form.residual(reached, values), trial.violation
                direction = self._direction(errors)
                taken = direction.primal
            length /= 2
        return False

    def _take_duals(self, direction: Direction, length: float) -> None:
        point, centred = self._point, self._point.barrier / self._point.slacks
        point.duals = clipped(
            point.duals + direction.dual * direction.duals, centred / DUAL_SPREAD, centred * DUAL_SPREAD
        )
        point.multipliers, point.length = point.multipliers + length * direction.multipliers, length

    def _note_shortening(self, *, was_filtered: bool) -> None:
        self._shortened = self._shortened + 1 if was_filtered else 0
        if self._shortened >= STUCK_AFTER > self._resets:
            self._shortened, self._resets = 0, self._resets + 1
            self.filter.pairs.clear()

    def _recentre(self) -> bool:
        """Elastic rows need no restoration phase, since their excesses can take up any residual."""
        point, form, before = self._point, self._point.form, self.pair()
        columns = form.n + form.m
        excesses = centred_excesses(form, point.at.point.constraints - point.values[form.n : columns], point.barrier)
        values = np.append(point.values[:columns], excesses)
        slacks = np.where(form.bounded < columns, point.slacks, values[form.bounded])
        if not self.pair((point.at.point, values, slacks)).violation < before.violation / 2 > LEAST_BARRIER:
            return False
        self.filter.add(before)
        point.move(point.at, values, slacks)
        point.duals = np.where(form.bounded < columns, point.duals, point.barrier / slacks)
        return True
