"""Some rows of an NLP, with the variables in them and no objective. What is feasible for the whole is so for these."""

from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from pyomo_slpas._util.arrays import Floats, Ints, is_equal
from pyomo_slpas._util.sparse import with_data


class PartialNLP:
    """The other variables stay at `point`, where all of the NLP's functions must be defined."""

    def __init__(self, nlp: Any, rows: Ints, columns: Ints, point: Floats) -> None:
        self._nlp, self._rows, self._columns, self._x = nlp, rows, columns, point.copy()
        self._patterns: dict[str, tuple[Ints, Ints, Ints, coo_matrix]] = {}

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
        return self._cut("jacobian", self._nlp.evaluate_jacobian().tocoo(), self._rows)

    def evaluate_hessian_lag(self) -> coo_matrix:
        self._nlp.set_obj_factor(0.0)
        try:
            return self._cut("hessian", self._nlp.evaluate_hessian_lag().tocoo(), self._columns)
        finally:
            self._nlp.set_obj_factor(1.0)

    def _cut(self, name: str, whole: coo_matrix, kept_rows: Ints) -> coo_matrix:
        known = self._patterns.get(name)
        if known is None or not (is_equal(known[0], whole.row) and is_equal(known[1], whole.col)):
            rows, columns = (
                _places(kept_rows, whole.shape[0])[whole.row],
                _places(self._columns, len(self._x))[whole.col],
            )
            entries = np.flatnonzero((rows >= 0) & (columns >= 0))
            shape = len(kept_rows), len(self._columns)
            pattern = coo_matrix((np.zeros(len(entries)), (rows[entries], columns[entries])), shape=shape)
            known = self._patterns[name] = whole.row, whole.col, entries, pattern
        return with_data(known[3], whole.data[known[2]])


def _places(kept: Ints, size: int) -> Ints:
    places = np.full(size, -1)
    places[kept] = np.arange(len(kept))
    return places


def _chosen(factors: Any, kept: Ints) -> Any:
    return None if factors is None else factors.flatten()[kept]
