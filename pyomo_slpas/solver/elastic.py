"""An NLP with some of its bounds made soft: its optimum is their smallest relaxation."""

from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy.sparse import coo_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.sparse import KeptByPattern, with_data

OBJECTIVE_WEIGHT = 1e-4  # the old objective only breaks ties


class Soft(NamedTuple):
    """A bound that may give way, at `weight` a unit, though for a variable not beyond `hard`."""

    is_variable: bool
    position: int
    side: int
    weight: float
    hard: float
    about: Any = None  # the caller's own note


class ElasticNLP:
    """The variables are the old ones and then one excess for each soft bound.

    A variable's soft bound becomes a row of its own, after the old rows.
    """

    def __init__(self, nlp: Any, soft: list[Soft], start: Floats) -> None:
        self._nlp, self._n, self._m = nlp, nlp.n_primals(), nlp.n_constraints()
        is_variable, positions, sides, self._weights, hard = map(np.array, list(zip(*soft, strict=True))[:5])
        self._columns = positions[is_variable]
        self._rows = np.where(is_variable, self._m + np.cumsum(is_variable) - 1, positions)
        self._signs = -1.0 * sides
        self._bounds = np.hstack([[nlp.primals_lb(), nlp.primals_ub()], np.tile([[0], [np.inf]], len(soft))])
        added = np.tile([[-np.inf], [np.inf]], len(self._columns))
        upper = (sides[is_variable] > 0).astype(int)
        added[upper, np.arange(len(upper))] = self._bounds[upper, self._columns]
        self._start = np.concatenate([np.clip(start, nlp.primals_lb(), nlp.primals_ub()), np.zeros(len(soft))])
        self._bounds[upper, self._columns] = hard[is_variable]
        self._row_bounds = np.hstack([[nlp.constraints_lb(), nlp.constraints_ub()], added])
        self._x = self._start
        rows = np.concatenate([self._m + np.arange(len(self._columns)), self._rows])
        columns = np.concatenate([self._columns, self._n + np.arange(len(self._rows))])
        self._jacobian = KeptByPattern(partial(_extended, rows, columns, (self.n_constraints(), self.n_primals())))
        self._hessian = KeptByPattern(partial(_extended, rows[:0], columns[:0], (self.n_primals(),) * 2))

    def n_primals(self) -> int:
        return len(self._start)

    def n_constraints(self) -> int:
        return self._m + len(self._columns)

    def primals_lb(self) -> Any:
        return self._bounds[0]

    def primals_ub(self) -> Any:
        return self._bounds[1]

    def constraints_lb(self) -> Any:
        return self._row_bounds[0]

    def constraints_ub(self) -> Any:
        return self._row_bounds[1]

    def init_primals(self) -> Floats:
        return self._start

    def get_obj_scaling(self) -> None:
        return None

    get_primals_scaling = get_constraints_scaling = get_obj_scaling

    def set_primals(self, x: Floats) -> None:
        self._x = x
        self._nlp.set_primals(x[: self._n])

    def set_duals(self, duals: Floats) -> None:
        self._nlp.set_duals(duals[: self._m])

    def set_obj_factor(self, factor: float) -> None:
        self._nlp.set_obj_factor(OBJECTIVE_WEIGHT * factor)

    def evaluate_objective(self) -> float:
        return float(OBJECTIVE_WEIGHT * self._nlp.evaluate_objective() + self._weights @ self._x[self._n :])

    def evaluate_grad_objective(self) -> Floats:
        return np.concatenate([OBJECTIVE_WEIGHT * self._nlp.evaluate_grad_objective(), self._weights])

    def evaluate_constraints(self) -> Floats:
        values = np.concatenate([self._nlp.evaluate_constraints(), self._x[self._columns]])
        return values + np.bincount(self._rows, self._signs * self._x[self._n :], len(values))

    def evaluate_jacobian(self) -> coo_matrix:
        old, copies = self._nlp.evaluate_jacobian().tocoo(), len(self._columns)
        return with_data(self._jacobian(old), np.concatenate([old.data, np.ones(copies), self._signs]))

    def evaluate_hessian_lag(self) -> coo_matrix:
        old = self._nlp.evaluate_hessian_lag().tocoo()
        return with_data(self._hessian(old), old.data)


def _extended(rows: Ints, columns: Ints, shape: tuple[int, int], old: coo_matrix) -> coo_matrix:
    """The old pattern, and after its entries these."""
    places = np.append(old.row, rows), np.append(old.col, columns)
    return coo_matrix((np.zeros(len(places[0])), places), shape=shape)
