"""An NLP whose variables' soft bounds are rows, since only rows can be elastic."""

from functools import partial
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas._util.sparse import KeptByPattern


class SoftBoundsNLP:
    """A bound with a finite cost moves to a new row after the old ones, and its entry in `limits` takes its place."""

    def __init__(self, nlp: Any, costs: Floats, limits: Floats) -> None:
        self._nlp, n, self._m = nlp, nlp.n_primals(), nlp.n_constraints()
        bounds = np.array([nlp.primals_lb().flatten(), nlp.primals_ub().flatten()])
        is_soft = np.isfinite(costs[:, :n])
        self.columns = np.flatnonzero(is_soft.any(axis=0))
        self._bounds = np.where(is_soft, limits, bounds)
        rows = np.array([nlp.constraints_lb().flatten(), nlp.constraints_ub().flatten()])
        self._row_bounds = np.hstack([rows, np.where(is_soft, bounds, [[-np.inf], [np.inf]])[:, self.columns]])
        self._jacobian = KeptByPattern(partial(_with_rows_for, self.columns))

    def __getattr__(self, name: str) -> Any:
        return getattr(self._nlp, name)

    def n_constraints(self) -> int:
        return self._m + len(self.columns)

    def primals_lb(self) -> Any:
        return self._bounds[0]

    def primals_ub(self) -> Any:
        return self._bounds[1]

    def constraints_lb(self) -> Any:
        return self._row_bounds[0]

    def constraints_ub(self) -> Any:
        return self._row_bounds[1]

    def get_constraints_scaling(self) -> Floats | None:
        given = self._nlp.get_constraints_scaling()
        return None if given is None else np.append(given.flatten(), np.ones(len(self.columns)))

    def set_primals(self, x: Floats) -> None:
        self._x = x
        self._nlp.set_primals(x)

    def set_duals(self, duals: Floats) -> None:
        self._nlp.set_duals(duals[: self._m])

    def evaluate_constraints(self) -> Floats:
        return np.append(self._nlp.evaluate_constraints().flatten(), self._x[self.columns])

    def evaluate_jacobian(self) -> coo_matrix:
        old = self._nlp.evaluate_jacobian().tocoo()
        return with_data(self._jacobian(old), np.append(old.data, np.ones(len(self.columns))))


def _with_rows_for(columns: Ints, old: coo_matrix) -> coo_matrix:
    height, width = old.shape
    places = np.append(old.row, height + np.arange(len(columns))), np.append(old.col, columns)
    return coo_matrix((np.zeros(len(places[0])), places), shape=(height + len(columns), width))
