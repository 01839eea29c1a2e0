"""The `numpy` evaluator: a PyNumero NLP that needs no compiled library."""

from collections.abc import Iterable, Sequence
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.contrib.pynumero.interfaces.nlp import NLP
from scipy.sparse import coo_matrix

from pyomo_slpas._util.arrays import Floats, Ints, is_equal
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas.nlp.extraction import Extraction
from pyomo_slpas.nlp.hessian import Hessian


class NumpyNLP(NLP):
    """A Pyomo model as a PyNumero `NLP`, with exact sparse derivatives in array operations.

    As in `PyomoNLP`, a maximised objective is negated. Mutable parameters, fixed values and
    bounds stay inputs: `refresh` reads them again without a new extraction.
    """

    def __init__(self, model: Any, *, _switchable: Sequence[Any] = ()) -> None:
        self._adopt(Extraction(model, _switchable))

    def _adopt(self, source: Extraction) -> None:
        self._source = source
        self._tape = tape = source.tape
        self._entries, rows = tape.entries(source.roots[1:])
        self._jacobian = self._pattern(rows, tape.columns[self._entries], self.n_constraints())
        self._objective_entries = tape.entries(source.roots[:1])[0]
        self._primals, self._duals, self._objective_factor = source.start.copy(), self.init_duals(), 1.0
        self._order = -1  # of the derivatives that the tape holds for the primals

    def refresh(self, changed: Iterable[Any] | None = None) -> None:
        """Read parameters, bounds and starting values again: all, or those of the given components."""
        self._source.read(changed)
        self._order = -1

    def is_current(self) -> bool:
        """Whether the model still has the structure that was extracted."""
        return self._source.is_current()

    def get_pyomo_objective(self) -> Any:
        return self._source.objective

    def get_pyomo_variables(self) -> list[Any]:
        return self._source.variables

    def get_pyomo_constraints(self) -> list[Any]:
        return self._source.constraints

    def n_primals(self) -> int:
        return len(self._source.variables)

    def n_constraints(self) -> int:
        return len(self._source.constraints)

    def primals_names(self) -> list[str]:
        return [variable.name for variable in self._source.variables]

    def constraint_names(self) -> list[str]:
        return [constraint.name for constraint in self._source.constraints]

    def nnz_jacobian(self) -> int:
        return len(self._entries)

    def nnz_hessian_lag(self) -> int:
        return len(self._hessian.rows)

    def primals_lb(self) -> Floats:
        return self._source.bounds[0]

    def primals_ub(self) -> Floats:
        return self._source.bounds[1]

    def constraints_lb(self) -> Floats:
        return self._source.row_bounds[0]

    def constraints_ub(self) -> Floats:
        return self._source.row_bounds[1]

    def init_primals(self) -> Floats:
        return self._source.start

    def init_duals(self) -> Floats:
        return np.zeros(self.n_constraints())

    def create_new_vector(self, vector_type: str) -> Floats:
        sizes = {"primals": self.n_primals(), "constraints": self.n_constraints(), "duals": self.n_constraints()}
        return np.zeros(sizes[vector_type])

    def set_primals(self, primals: Floats) -> None:
        if not is_equal(np.asarray(primals), self._primals):
            self._primals[:] = primals
            self._order = -1

    def get_primals(self) -> Floats:
        return self._primals.copy()

    def set_duals(self, duals: Floats) -> None:
        self._duals[:] = duals

    def get_duals(self) -> Floats:
        return self._duals.copy()

    def set_obj_factor(self, obj_factor: float) -> None:
        self._objective_factor = obj_factor

    def get_obj_factor(self) -> float:
        return self._objective_factor

    def get_obj_scaling(self) -> float | None:
        factors = self._source.scaling([self._source.objective] * (self._source.objective is not None))
        return float(factors[0]) if factors is not None and len(factors) else None

    def get_primals_scaling(self) -> Floats | None:
        return self._source.scaling(self._source.variables)

    def get_constraints_scaling(self) -> Floats | None:
        return self._source.scaling(self._source.constraints)

    def evaluate_objective(self) -> float:
        self._reach(0)
        return self._source.sense * float(self._tape.values[self._source.roots[0]])

    def evaluate_grad_objective(self, out: Floats | None = None) -> Floats:
        self._reach(1)
        gradient = np.empty(self.n_primals()) if out is None else out
        gradient[:] = 0
        entries = self._objective_entries
        gradient[self._tape.columns[entries]] = self._source.sense * self._tape.gradients[entries]
        return gradient

    def evaluate_constraints(self, out: Floats | None = None) -> Floats:
        self._reach(0)
        return self._tape.values.take(self._source.roots[1:], out=out)

    def evaluate_jacobian(self, out: coo_matrix | None = None) -> coo_matrix:
        self._reach(1)
        return _filled(self._jacobian, self._tape.gradients.take(self._entries), out)

    def evaluate_hessian_lag(self, out: coo_matrix | None = None) -> coo_matrix:
        self._reach(1)
        weights = np.concatenate([[self._source.sense * self._objective_factor], self._duals])
        return _filled(self._hessian_pattern, self._hessian.evaluate(self._source.roots, weights), out)

    def report_solver_status(self, status_code: int, status_message: str) -> None:
        """Nothing here depends on how a solve ended."""

    @cached_property
    def _hessian(self) -> Hessian:
        return Hessian(self._tape)

    @cached_property
    def _hessian_pattern(self) -> coo_matrix:
        return self._pattern(self._hessian.rows, self._hessian.columns, self.n_primals())

    def _reach(self, order: int) -> None:
        if self._order < order:
            if self._order < 0:
                self._tape.evaluate(self._primals)
            if order:
                self._tape.differentiate()
            self._order = order

    def _pattern(self, rows: Ints, columns: Ints, height: int) -> coo_matrix:
        places = rows.astype(np.int32), columns.astype(np.int32)
        return coo_matrix((np.zeros(len(rows)), places), shape=(height, self.n_primals()))


def _filled(pattern: coo_matrix, data: Floats, out: coo_matrix | None) -> coo_matrix:
    if out is None:
        return with_data(pattern, data)
    out.data[:] = data
    return out
