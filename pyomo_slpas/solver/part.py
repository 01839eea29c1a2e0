"""Some rows of an NLP, with the variables in them and no objective. What is feasible for the whole is so for these."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.sparse import KeptByPattern, with_data


class PartialNLP:
    """The other variables stay at `point`, where all of the NLP's functions must be defined."""

    def __init__(self, nlp: Any, rows: Ints, columns: Ints, point: Floats) -> None:
        self._nlp, self._rows, self._columns, self._x = nlp, rows, columns, point.copy()
        self._jacobian = KeptByPattern(partial(_pattern_within, rows, columns))
        self._hessian = KeptByPattern(partial(_pattern_within, columns, columns))

    def n_primals(self) -> int:
        return len(self._columns)

    def n_constraints(self) -> int:
        return len(self._rows)

    def primals_lb(self) -> Any:
        return self._nlp.primals_lb().flatten()[self._columns]

    def primals_ub(self) -> Any:
        return self._nlp.primals_ub().flatten()[self._columns]

    def constraints_lb(self) -> Any:
        return self._nlp.constraints_lb().flatten()[self._rows]

    def constraints_ub(self) -> Any:
        return self._nlp.constraints_ub().flatten()[self._rows]

    def get_obj_scaling(self) -> None:
        return None

    def get_primals_scaling(self) -> Any:
        return _chosen(self._nlp.get_primals_scaling(), self._columns)

    def get_constraints_scaling(self) -> Any:
        return _chosen(self._nlp.get_constraints_scaling(), self._rows)

    def set_primals(self, x: Floats) -> None:
        self._x[self._columns] = x
        self._nlp.set_primals(self._x.copy())

    def set_duals(self, duals: Floats) -> None:
        self._nlp.set_duals(np.bincount(self._rows, duals, self._nlp.n_constraints()))

    def set_obj_factor(self, factor: float) -> None:
        """There is no objective to weigh."""

    def evaluate_objective(self) -> float:
        return 0.0

    def evaluate_grad_objective(self) -> Floats:
        return np.zeros(len(self._columns))

    def evaluate_constraints(self) -> Any:
        return self._nlp.evaluate_constraints().flatten()[self._rows]

    def evaluate_jacobian(self) -> coo_matrix:
        return _cut(self._nlp.evaluate_jacobian().tocoo(), self._jacobian)

    def evaluate_hessian_lag(self) -> coo_matrix:
        self._nlp.set_obj_factor(0.0)
        try:
            return _cut(self._nlp.evaluate_hessian_lag().tocoo(), self._hessian)
        finally:
            self._nlp.set_obj_factor(1.0)


def _cut(whole: coo_matrix, within: KeptByPattern[tuple[Ints, coo_matrix]]) -> coo_matrix:
    entries, pattern = within(whole)
    return with_data(pattern, whole.data[entries])


def _pattern_within(kept_rows: Ints, kept_columns: Ints, whole: coo_matrix) -> tuple[Ints, coo_matrix]:
    """The whole's entries in these rows and columns, and the pattern that they make."""
    rows, columns = _places(kept_rows, whole.shape[0])[whole.row], _places(kept_columns, whole.shape[1])[whole.col]
    entries, shape = np.flatnonzero((rows >= 0) & (columns >= 0)), (len(kept_rows), len(kept_columns))
    return entries, coo_matrix((np.zeros(len(entries)), (rows[entries], columns[entries])), shape=shape)


def _places(kept: Ints, size: int) -> Ints:
    places = np.full(size, -1)
    places[kept] = np.arange(len(kept))
    return places


def _chosen(factors: Any, kept: Ints) -> Any:
    return None if factors is None else factors.flatten()[kept]
