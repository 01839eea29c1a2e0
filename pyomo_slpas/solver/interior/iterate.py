"""A primal-dual point, and the two ways to start one."""

import copy
import math

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, largest
from pyomo_slpas.solver.interior.form import Form
from pyomo_slpas.solver.problem import EPSILON, Linearization

PUSH = 1e-2  # κ₁ and κ₂ of section 3.6
TYPICAL_DUAL = 100.0  # s_max in (6)
AT_WEIGHT, LEAST_EXCESS = (
    0.95,
    1e-9,
)  # a row stays violated with this share of its weight as multiplier, and this excess

# The warm start; all empirical.
FIRST_BARRIER_SHARE = 0.1  # of the point's KKT error
LEAST_FIRST_BARRIER, MOST_FIRST_BARRIER = 1e-9, 1e-2  # the second as a share of ω
MOST_FIRST_MULTIPLIER = 0.9  # of its row's weight
MOST_MARGIN = 0.1  # of the distance between two bounds
LEAST_NORM, NORM_POWER = 1e-2, 0.75  # a column that weighs more starts nearer to its bound
MOST_RESIDUAL = 1.0  # the excess takes up what a row lacks beyond this, or else every step would jam
MAX_TILT = 100.0  # how far the first slacks and bound duals may lean toward the given multipliers


class Iterate:
    """The slacks s > 0 and duals z > 0 go with the form's bounds. Slacks are kept apart, since they get very small."""

    def __init__(self, form: Form, at: Linearization, values: Floats, multipliers: Floats, barrier: float) -> None:
        self.form, self.multipliers, self.barrier = form, multipliers, barrier
        slacks = np.maximum(
            form.signs * (values[form.bounded] - form.bounds), EPSILON**2 * np.maximum(1, abs(form.bounds))
        )
        self.move(at, values, slacks)
        self.duals, self.length = barrier / slacks, 1.0  # the last is the share of Newton's step that led here

    def move(self, at: Linearization, values: Floats, slacks: Floats) -> None:
        self.at, self.values, self.slacks = at, values, slacks
        self.residual = self.form.residual(at.point, values)

    def under(self, form: Form) -> "Iterate":
        """The same point under weights that are larger by one factor, as its multipliers and its barrier then are."""
        other, factor = copy.copy(self), form.penalty / self.form.penalty
        other.form, other.barrier = form, factor * self.barrier
        other.multipliers, other.duals = factor * self.multipliers, factor * self.duals
        return other

    def reduced_costs(self) -> Floats:
        return self.form.reduced_costs(self.at, self.multipliers)

    def dual_residual(self) -> Floats:
        return (self.reduced_costs() - self.form.by_unknown(self.form.signs * self.duals)) * self.form.free

    @property
    def gap(self) -> float:
        return float(self.slacks @ self.duals)

    @property
    def mean_gap(self) -> float:
        return self.gap / max(len(self.slacks), 1)

    @property
    def residual_worth(self) -> float:
        """In the objective's units."""
        return float(abs(self.residual) @ abs(self.multipliers))

    @property
    def excess(self) -> float:
        return float(self.values[self.form.n + self.form.m :].sum())

    def error(self, barrier: float) -> float:
        """E_μ in (5). With 0 it is that of the problem itself."""
        duals, total = self.duals, self.duals.sum()
        dual_size = (abs(self.multipliers).sum() + total) / max(self.form.m + len(duals), 1)
        return max(
            largest(abs(self.dual_residual())) / max(1, dual_size / TYPICAL_DUAL),
            largest(abs(self.residual)),
            largest(abs(self.slacks * duals - barrier)) / max(1, total / max(len(duals), 1) / TYPICAL_DUAL),
        )

    def activity(self) -> tuple[Ints, Ints]:
        """By variable and row, the side of the bound that is active; and by row, the side on which it is violated."""
        form, multipliers = self.form, self.multipliers
        typical = max(1.0, float(abs(multipliers).sum()) / max(form.m, 1))
        active = typical * self.slacks * _norms(form, self.at)[form.bounded] ** 2 < self.duals
        side = -np.sign(form.by_unknown(form.signs * active)).astype(np.int8)
        above, below = self.values[form.n + form.m :].reshape(2, form.m)
        is_above = (multipliers > AT_WEIGHT * form.weights[0]) & (above - below > LEAST_EXCESS)
        is_below = (-multipliers > AT_WEIGHT * form.weights[1]) & (below - above > LEAST_EXCESS)
        return side[: form.n + form.m], is_above.astype(np.int8) - is_below


def _norms(form: Form, at: Linearization) -> Floats:
    return np.append(at.column_norms, np.ones(2 * form.m))


def warm_start(
    form: Form, at: Linearization, multipliers: Floats, error: float, most_barrier: float = math.inf
) -> Iterate | None:
    """As far inside the bounds as the point is from a solution. What its reduced cost presses on one stays nearer."""
    n, m = form.n, form.m
    wanted = FIRST_BARRIER_SHARE * max(form.penalty * at.point.violation / max(m, 1), error)
    barrier = float(np.clip(wanted, LEAST_FIRST_BARRIER, min(MOST_FIRST_BARRIER * form.penalty, most_barrier)))
    multipliers = np.clip(multipliers, *(MOST_FIRST_MULTIPLIER * np.array([-form.weights[1], form.weights[0]])))
    reduced = form.reduced_costs(at, multipliers)
    margins = barrier**0.5 / np.maximum(_norms(form, at), LEAST_NORM) ** NORM_POWER
    margins = np.minimum(margins, MOST_MARGIN * (form.upper - form.lower))
    below, above = np.clip(barrier / np.maximum([reduced, -reduced], 0), margins / MAX_TILT, margins) * form.free
    lower, upper = form.lower + below, form.upper - above
    if (inside := form.linearize(form.evaluate(np.clip(at.point.x, lower[:n], upper[:n])))) is None:
        return None
    within = np.clip(inside.point.constraints, lower[n : n + m], upper[n : n + m])
    over = inside.point.constraints - within
    is_pressed = reduced[n + m :] < form.costs[m:] / 2  # such a row is likely to stay violated
    excesses = barrier / reduced[n + m :] + np.maximum(np.append(over, -over) - MOST_RESIDUAL * ~is_pressed, 0)
    values = np.concatenate([inside.point.x, within, np.where(form.free[n + m :], excesses, 0)])
    point = Iterate(form, inside, values, multipliers, barrier)
    # Duals from the barrier alone would contradict good multipliers, and every step would jam at a bound.
    point.duals = np.clip(form.signs * reduced[form.bounded], point.duals, MAX_TILT * point.duals)
    return point


def cold_start(form: Form, at: Linearization, barrier: float, within: Floats | None = None) -> Iterate:
    """From a point inside the bounds, with these values of t. The excesses take up the residuals."""
    rows = slice(form.n, form.n + form.m)
    within = pushed_inside(at.point.constraints, form.lower[rows], form.upper[rows]) if within is None else within
    values = np.concatenate([at.point.x, within, centred_excesses(form, at.point.constraints - within, barrier)])
    return Iterate(form, at, values, np.zeros(form.m), barrier)


def centred_excesses(form: Form, residual: Floats, barrier: float) -> Floats:
    """Those that minimise the barrier function for these residuals: (33), (34)."""
    middle = barrier / (2 * form.weights)
    smaller = middle + middle**2 / (np.hypot(middle, residual / 2) + abs(residual) / 2)
    return np.where(form.free[form.n + form.m :], (smaller + np.maximum([residual, -residual], 0)).ravel(), 0)


def pushed_inside(values: Floats, lower: Floats, upper: Floats, push: float = PUSH) -> Floats:
    below, above = (push * np.minimum(np.maximum(1, abs(bound)), upper - lower) for bound in (lower, upper))
    return np.clip(
        values, np.where(np.isfinite(lower), lower + below, lower), np.where(np.isfinite(upper), upper - above, upper)
    )
