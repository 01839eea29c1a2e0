"""An NLP with some of its bounds made soft: its optimum is their smallest relaxation."""

from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.sparse import KeptByPattern, with_data

OBJECTIVE_WEIGHT = 1e-4  # the old objective only breaks ties


Soft = NDArray[np.void]  # a table of the bounds that may give way
_FIELDS = [
    ("is_variable", bool),
    ("position", np.intp),
    ("side", np.intp),
    ("weight", float),  # of a unit of excess
    ("hard", float),  # a variable never goes beyond this
    ("kind", object),  # with the next, the caller's own note
    ("number", np.intp),
]


def soft_bounds(position: Ints, kind: Any = None, **fields: Any) -> Soft:
    """Each of the `fields` is one value for all, or an array."""
    soft = np.zeros(len(position), dtype=_FIELDS)
    soft["kind"].fill(kind)  # an assignment would unpack a tuple
    for name, values in {"position": position, **fields}.items():
        soft[name] = values
    return soft


def needed_excesses(nlp: Any, soft: Soft, x: Floats) -> Floats:
    """How far the point is beyond each bound."""
    nlp.set_primals(x)
    places, is_upper = soft["position"] + len(x) * ~soft["is_variable"], soft["side"] > 0
    values = np.append(x, nlp.evaluate_constraints())[places]
    lower, upper = np.append(nlp.primals_lb(), nlp.constraints_lb()), np.append(nlp.primals_ub(), nlp.constraints_ub())
    return np.maximum(np.where(is_upper, values - upper[places], lower[places] - values), 0)


class ElasticNLP:
    """The variables are the old ones and then one excess for each soft bound.

    A variable's soft bound becomes a row of its own, after the old rows.
    """

    def __init__(self, nlp: Any, soft: Soft, start: Floats) -> None:
        self._nlp, self._n, self._m = nlp, nlp.n_primals(), nlp.n_constraints()
        is_variable, positions, sides = soft["is_variable"], soft["position"], soft["side"]
        self._columns, self._weights = positions[is_variable], soft["weight"].copy()
        self._rows = np.where(is_variable, self._m + np.cumsum(is_variable) - 1, positions)
        self._signs = -1.0 * sides
        self._bounds = np.hstack([[nlp.primals_lb(), nlp.primals_ub()], np.tile([[0], [np.inf]], len(soft))])
        added = np.tile([[-np.inf], [np.inf]], len(self._columns))
        upper = (sides[is_variable] > 0).astype(int)
        added[upper, np.arange(len(upper))] = self._bounds[upper, self._columns]
        self._start = np.concatenate([np.clip(start, nlp.primals_lb(), nlp.primals_ub()), np.zeros(len(soft))])
        self._bounds[upper, self._columns] = soft["hard"][is_variable]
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
