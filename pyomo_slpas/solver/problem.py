"""An NLP in the solver's form, scaled:  min f(x)  with  c(x) - s = 0,  and bounds on x and s.

The paper's form has a linear objective and equations only. The slacks s bring inequalities and
ranges to it. A nonlinear objective enters through its gradient and Hessian, which is what an
auxiliary variable for it would give once eliminated.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.exceptions import PyNumeroEvaluationError
from scipy.sparse import csc_matrix

from pyomo_slpas._util.arrays import Floats, Ints, Mask, largest
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas._util.triplets import Triplets
from pyomo_slpas.solver.linalg.pattern import JacobianPattern, Scales, SymmetricPattern

EPSILON = float(np.finfo(float).eps)
INFINITE = 1e19  # as in Ipopt, a bound this large is none
# Slopes at the start are scaled into these ranges, and no further: a modeler's units mostly make
# multipliers alike, which suits one penalty for all rows better than equal slopes do.
ROW_SLOPES, OBJECTIVE_SLOPES = (1e-2, 1e5), (1e-1, 1e3)
BARRIER_SLOPES = (0.0, 100.0)  # Wächter and Biegler's
Range = tuple[float, float]
MAX_UPSCALE = 1e6
MAX_NOISE = 5e-7  # half of the audit's and the acceptable tolerance
LEAST_NORM = 1e-8  # of a column
TERM_ROUNDING, VALUE_ROUNDING = 4 * EPSILON, 8 * EPSILON  # empirical, as are the ranges above
RESCALING = 100
PUSHES = (1e-2, 1e-1, 0.5)  # into the interior, for a start at which a function is undefined
LINEAR_REACH = 1e3  # the model is exact in a variable that enters linearly, so its box only keeps the LP bounded
_EVALUATION_ERRORS = (PyNumeroEvaluationError, FloatingPointError, OverflowError, ZeroDivisionError)


@dataclass(eq=False)
class Point:
    x: Floats
    objective: float
    constraints: Floats
    violations: Floats

    @cached_property
    def violation(self) -> float:
        return float(self.violations.sum())

    def merit(self, penalty: float) -> float:
        return self.objective + penalty * self.violation


@dataclass(eq=False)
class Linearization:
    """Its n + m columns are the variables and then the slacks."""

    point: Point
    gradient: Floats  # zero for the slacks
    matrix: csc_matrix  # [J, -I]
    transpose: Triplets
    infeasibility: float | None = None  # once it has been asked for
    _priced: tuple[Floats, Floats] | None = None

    def reduced_costs(self, multipliers: Floats) -> Floats:
        """The last ones are kept, so neither they nor the multipliers may be changed in place."""
        if self._priced is None or self._priced[0] is not multipliers:
            self._priced = multipliers, self.gradient + self.transpose @ multipliers
        return self._priced[1]

    def moved(self, point: Point, gradient: Floats) -> "Linearization":
        """With the same Jacobian."""
        other = Linearization(point, gradient, self.matrix, self.transpose)
        other.column_norms = self.column_norms
        return other

    @cached_property
    def magnitudes(self) -> csc_matrix:
        return with_data(self.matrix, abs(self.matrix.data))

    @cached_property
    def column_norms(self) -> Floats:
        return np.maximum(self.column_terms(np.ones(self.matrix.shape[0])), LEAST_NORM)

    def column_terms(self, multipliers: Floats) -> Floats:
        """By column, the sizes of the terms that the rows add to its reduced cost."""
        return self.transpose.times(abs(self.transpose.values), abs(multipliers))

    @cached_property
    def values(self) -> Floats:
        return np.concatenate([self.point.x, self.point.constraints])

    @cached_property
    def row_noise(self) -> Floats:
        """The error that rounding alone leaves in each constraint."""
        terms = self.magnitudes @ abs(self.values)
        # Capped, or else variables that run away would excuse any violation.
        return np.minimum(TERM_ROUNDING * terms, MAX_NOISE + VALUE_ROUNDING * abs(self.point.constraints))


class Problem:
    def __init__(self, nlp: Any) -> None:
        self.nlp = nlp
        self.n, self.m = nlp.n_primals(), nlp.n_constraints()
        self.x_scale, self.row_scale, self.objective_scale = np.ones(self.n), np.ones(self.m), 1.0
        self._jacobian, self._hessian = JacobianPattern((self.m, self.n)), SymmetricPattern((self.n, self.n))
        self._jacobian_scales: Scales | None = None
        self._hessian_scales: Scales | None = None
        self.report: Callable[[str], None] = lambda event: None
        self.read_bounds()

    def read_bounds(self) -> None:
        nlp = self.nlp
        sides = (nlp.primals_lb(), nlp.constraints_lb(), nlp.primals_ub(), nlp.constraints_ub())
        bounds, n = np.concatenate([_flat(side) for side in sides]).reshape(2, -1), self.n
        for index in (np.flatnonzero(np.isnan(bounds))[:1] % (n + self.m or 1)).tolist():
            name = _name(nlp, "primals_names", index) if index < n else _name(nlp, "constraint_names", index - n)
            raise InputError(f"a bound of {name} is NaN")
        np.multiply(bounds, np.inf, out=bounds, where=abs(bounds) >= INFINITE)
        bounds *= np.concatenate([self.x_scale, self.row_scale])
        self.column_lower, self.column_upper = bounds  # of the variables and then the slacks
        (self.lower, self.upper), (self.row_lower, self.row_upper) = bounds[:, :n], bounds[:, n:]

    def has_crossed_bounds(self) -> bool:
        lower, upper = self.column_lower, self.column_upper
        return bool((lower > upper).any() or (lower == np.inf).any() or (upper == -np.inf).any())

    def in_own_units(self, point: Point) -> tuple[float, float]:
        """The objective, and the largest violation."""
        return point.objective / self.objective_scale, largest(point.violations / self.row_scale)

    def scale(
        self, start: Linearization, row_slopes: Range = ROW_SLOPES, objective_slopes: Range = OBJECTIVE_SLOPES
    ) -> bool:
        """Take the modeler's scaling, and tame extreme slopes. Returns whether anything changed."""
        nlp = self.nlp
        self.x_scale = _factors(nlp.get_primals_scaling(), self.n)
        rows, objective = _factors(nlp.get_constraints_scaling(), self.m), _factors(nlp.get_obj_scaling(), 1)
        jacobian = start.magnitudes
        stop = jacobian.indptr[self.n]
        slopes = np.zeros(self.m)
        entries = jacobian.data[:stop] / np.repeat(self.x_scale, np.diff(jacobian.indptr[: self.n + 1]))
        np.maximum.at(slopes, jacobian.indices[:stop].astype(np.intp), entries)
        # An inequality that holds may be flat only because the start is deep inside it.
        slack = (self.row_lower < self.row_upper) & (start.point.violations == 0)
        self.row_scale = rows * _into_range(np.where(slack, np.maximum(rows * slopes, 1), rows * slopes), *row_slopes)
        steepest = abs(start.gradient[: self.n] / self.x_scale).max(initial=0)
        self.objective_scale = float((objective * _into_range(objective * steepest, *objective_slopes))[0])
        return self._adopt_the_scales()

    def _adopt_the_scales(self) -> bool:
        """Returns whether any differs from 1."""
        is_scaled = bool((self.x_scale != 1).any() or (self.row_scale != 1).any() or self.objective_scale != 1)
        self._jacobian_scales = (self.row_scale, 1 / self.x_scale) if is_scaled else None
        self._hessian_scales = (self.objective_scale / self.x_scale, 1 / self.x_scale) if is_scaled else None
        self.read_bounds()
        return is_scaled

    def unscaled(self) -> "Problem":
        other = Problem(self.nlp)
        other.nonlinear, other.report = self.nonlinear, self.report
        return other

    def scale_for_a_barrier(self, start: Linearization) -> None:
        self.scale(start, BARRIER_SLOPES, BARRIER_SLOPES)

    def rescaled(self, at: Linearization) -> "Problem | None":
        """Scaled anew at this point, if a steep start made something a hundred times too small."""
        if self._jacobian_scales is None:
            return None
        other = self.unscaled()
        if (unscaled := other.linearize_at(at.point.x / self.x_scale)) is None:
            return None
        other.scale(unscaled)
        before, after = (np.append(each.row_scale, each.objective_scale) for each in (self, other))
        # Near a minimum the slopes vanish, and that is no reason to scale up.
        other.objective_scale = min(other.objective_scale, max(1.0, self.objective_scale))
        other.row_scale = np.minimum(other.row_scale, np.maximum(1.0, self.row_scale))
        other._adopt_the_scales()
        return other if (np.minimum(after, 1) > RESCALING * before).any() else None

    def evaluate(self, x: Floats) -> Point | None:
        """None where a function is undefined."""
        try:
            self.nlp.set_primals(x / self.x_scale)
            objective = self.objective_scale * float(self.nlp.evaluate_objective())
            constraints = self.row_scale * _flat(self.nlp.evaluate_constraints())
        except _EVALUATION_ERRORS:
            return None
        if not (math.isfinite(objective) and np.isfinite(constraints).all()):
            return None
        violations = np.maximum(np.maximum(self.row_lower - constraints, constraints - self.row_upper), 0)
        return Point(x, objective, constraints, violations)

    def undefined_at(self, x: Floats) -> str:
        """In words, the first function or derivative that has no value."""
        nlp = self.nlp
        try:
            nlp.set_primals(x / self.x_scale)
            rows, kind = np.flatnonzero(~np.isfinite(_flat(nlp.evaluate_constraints()))), ""
            if not len(rows) and not np.isfinite(nlp.evaluate_objective()):
                return "the objective"
            if not len(rows):
                jacobian, kind = nlp.evaluate_jacobian().tocoo(), "the derivative of "
                rows = jacobian.row[~np.isfinite(jacobian.data)]
        except _EVALUATION_ERRORS:
            return "a function or its derivative"
        if not len(rows):
            return "the derivative of the objective"
        return f"{kind}the constraint {_name(nlp, 'constraint_names', rows[0])}"

    def linearize_near(self, x: Floats) -> Linearization | None:
        """At the nearest point within the bounds. `x` is in the model's units."""
        return self.linearize_at(np.clip(x * self.x_scale, self.lower, self.upper))

    def linearize_inside(self, x: Floats) -> Linearization | None:
        """The same, or further inside where a function is undefined. The larger pushes move all variables, unevenly."""
        at, x = self.linearize_near(x), x * self.x_scale
        for push in () if at else PUSHES:
            margin = (
                push
                * np.minimum(np.maximum(1, abs(x)), (self.upper - self.lower) / 2)
                * (1 + np.arange(self.n) % 11 / 11)
            )
            at = at or self.linearize_at(
                np.clip(x + margin * (push > PUSHES[0]), self.lower + margin, self.upper - margin)
            )
        return at

    def linearize_at(self, x: Floats) -> Linearization | None:
        point = self.evaluate(x)
        return None if point is None else self.linearize(point)

    def linearize(self, point: Point) -> Linearization | None:
        gradient = np.zeros(self.n + self.m)
        try:
            self.nlp.set_primals(point.x / self.x_scale)
            gradient[: self.n] = _flat(self.nlp.evaluate_grad_objective()) * (self.objective_scale / self.x_scale)
            matrix, transpose = self._jacobian.assemble(self.nlp.evaluate_jacobian(), self._jacobian_scales)
        except _EVALUATION_ERRORS:
            return None
        if not (np.isfinite(gradient).all() and np.isfinite(matrix.data).all()):
            return None
        return Linearization(point, gradient, matrix, transpose)

    def hessian(
        self, point: Point, multipliers: Floats, damping: Floats | float = 0.0, objective_weight: float = 1.0
    ) -> csc_matrix:
        """Of the Lagrangian. Entries that are undefined at the point count as zero, which is reported."""
        try:
            self.nlp.set_primals(point.x / self.x_scale)
            if objective_weight != 1:
                self.nlp.set_obj_factor(objective_weight)
            self.nlp.set_duals(multipliers * self.row_scale / self.objective_scale)
            matrix = self._hessian.assemble(self.nlp.evaluate_hessian_lag(), self._hessian_scales, damping)
        except NotImplementedError:
            return self._hessian.assemble(
                self._hessian_by_differences(point, multipliers, objective_weight), None, damping
            )
        except _EVALUATION_ERRORS:
            self.report("the Hessian is undefined here, so this step takes no curvature")
            return self._hessian.assemble(csc_matrix((self.n, self.n)), None, damping)
        finally:
            if objective_weight != 1:
                self.nlp.set_obj_factor(1.0)
        if not np.isfinite(matrix.data).all() and (undefined := ~np.isfinite(matrix.data)).any():
            self.report(f"{undefined.sum()} entries of the Hessian are undefined here, and count as zero")
            matrix.data[undefined] = 0
        return matrix

    def _hessian_by_differences(self, point: Point, multipliers: Floats, weight: float) -> csc_matrix:
        """For a grey box that has first derivatives only."""

        def slope(x: Floats) -> Floats:
            at = self.linearize(Point(x, 0.0, point.constraints, point.violations))
            return (
                np.full(self.n, np.nan) if at is None else (weight * at.gradient + at.transpose @ multipliers)[: self.n]
            )

        here = slope(point.x)
        sizes = EPSILON**0.5 * np.maximum(1, abs(point.x))
        sizes = np.where(point.x + sizes > self.upper, -sizes, sizes)
        data: list[Floats] = []
        rows: list[Ints] = []
        for column, size in enumerate(sizes):
            moved = point.x.copy()
            moved[column] += size
            change = np.nan_to_num((slope(moved) - here) / size)
            rows.append(np.flatnonzero(change))
            data.append(change[rows[-1]])
        starts = np.cumsum([0, *map(len, rows)])
        matrix = csc_matrix((np.concatenate(data), np.concatenate(rows), starts), shape=(self.n, self.n))
        return (matrix + matrix.T).tocsc() / 2

    def find_nonlinear(self, point: Point) -> None:
        """Note the variables in the Hessian's pattern: only those need a trust region."""
        self.nonlinear: Mask = np.zeros(self.n, dtype=bool)
        try:
            self.nlp.set_primals(point.x / self.x_scale)
            self.nlp.set_obj_factor(1.0)
            self.nlp.set_duals(np.ones(self.m))
            pattern = self.nlp.evaluate_hessian_lag().tocoo()
            self.nonlinear.put(pattern.row, True)
            self.nonlinear.put(pattern.col, True)
        except (NotImplementedError, *_EVALUATION_ERRORS):
            self.nonlinear[:] = True


def reach(problem: Problem, at: Linearization) -> Floats:
    """How far each variable may move at radius 1. One that enters linearly and costs nothing cannot mislead an LP."""
    linear = np.where(at.gradient[: problem.n] == 0, np.inf, LINEAR_REACH)
    return np.maximum(1, abs(at.point.x)) * np.where(problem.nonlinear, 1, linear)


def _name(nlp: Any, listing: str, index: int) -> str:
    names: Any = getattr(nlp, listing, list)() or ()
    return f"'{names[index]}'" if index < len(names) else f"number {index}"


def _flat(vector: Any) -> Floats:
    return np.asarray(vector.flatten() if hasattr(vector, "nblocks") else vector, dtype=float)


def _factors(given: Any, size: int) -> Floats:
    factors = np.ones(size) if given is None else abs(np.atleast_1d(_flat(given)))
    return np.where(np.isfinite(factors) & (factors > 0), factors, 1.0)


def _into_range(slopes: Floats, low: float, high: float) -> Floats:
    known = slopes > low / MAX_UPSCALE**2  # below that, the start is just a stationary point
    return np.where(known, np.minimum(np.clip(slopes, low, high) / np.where(known, slopes, 1), MAX_UPSCALE), 1.0)
