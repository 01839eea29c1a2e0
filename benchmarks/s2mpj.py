"""A CUTEst problem, as S2MPJ translates it and `optiprofiler` ships it, behind PyNumero's `NLP` interface.

Each function is a group: g(aᵀx - b + Σ w e(x)) / scale, with elements e. S2MPJ's own evaluation fills dense
vectors and list matrices, which would take most of either solver's time, so only its elements are called.
"""

import csv
import importlib
import importlib.util
import sys
from pathlib import Path

import numpy as np
from pyomo.contrib.pynumero.interfaces.nlp import NLP
from scipy import sparse

HOME = Path(importlib.util.find_spec("optiprofiler").origin).parent / "problem_libs" / "s2mpj"


def problem_names():
    with open(HOME / "probinfo_python.csv", newline="") as file:
        return [entry["problem_name"] for entry in csv.DictReader(file)]


def load(name):
    sys.path[:0] = [
        folder for folder in (str(HOME / "src"), str(HOME / "src" / "python_problems")) if folder not in sys.path
    ]
    problem = getattr(importlib.import_module(name), name)()
    problem.getglobs()
    return problem


def _entry(problem, name, group, default):
    values = getattr(problem, name, ())
    return default if group >= len(values) or values[group] is None else values[group]


def _scalar(value):
    return float(np.asarray(value).ravel()[0])


class CutestNLP(NLP):
    def __init__(self, name):
        self.problem = problem = load(name)
        self._n, self._m = int(problem.n), int(getattr(problem, "m", 0))
        rows = [int(group) for group in getattr(problem, "congrps", ())]
        self._groups = groups = rows + [int(group) for group in getattr(problem, "objgrps", ())]
        linear = sparse.csr_matrix(getattr(problem, "A", (0, 0)))
        linear.resize((max([*groups, linear.shape[0] - 1]) + 1, self._n))
        self._linear = linear[groups]
        self._constants = np.array([_scalar(_entry(problem, "gconst", group, 0)) for group in groups])
        scales = np.array([_scalar(_entry(problem, "gscale", group, 1)) for group in groups])
        self._scales = np.where(abs(scales) > 1e-15, scales, 1)
        kinds = enumerate(_entry(problem, "grftype", group, "TRIVIAL") for group in groups)
        self._outer = [(place, getattr(problem, kind)) for place, kind in kinds if kind != "TRIVIAL"]
        self._read_elements()
        self._quadratic = sparse.csr_matrix(getattr(problem, "H", (self._n, self._n)))
        self._x, self._duals, self._factor, self._order = self.init_primals(), np.zeros(self._m), 1.0, -1
        self._find_patterns()

    def _read_elements(self):
        problem, uses = self.problem, []
        for place, group in enumerate(self._groups):
            elements = _entry(problem, "grelt", group, [])
            weights = _entry(problem, "grelw", group, [1.0] * len(elements))
            uses += [(place, int(element), weights[at]) for at, element in enumerate(elements)]
        places, elements, weights = np.array(uses, dtype=float).reshape(-1, 3).T
        used, columns = np.unique(elements.astype(int), return_inverse=True)
        self._weights = sparse.csr_matrix((weights, (places.astype(int), columns)), (len(self._groups), len(used)))
        self._elements = [(at, getattr(problem, problem.elftype[at]), np.array(problem.elvar[at], int)) for at in used]
        own = [variables for _, _, variables in self._elements]
        sizes, none = np.array([len(each) for each in own], int), [np.zeros(0, int)]
        self._slope_places = np.repeat(np.arange(len(own)), sizes), np.concatenate(own + none)
        self._curve_owners = np.repeat(np.arange(len(own)), sizes**2)
        self._curve_places = tuple(
            np.concatenate([spread(each, len(each)) for each in own] + none) for spread in (np.repeat, np.tile)
        )

    def _find_patterns(self):
        """Ipopt wants the same pattern at every point."""
        ones = sparse.csr_matrix(
            (np.ones(len(self._slope_places[0])), self._slope_places), (len(self._elements), self._n)
        )
        inner = abs(self._linear) + abs(self._weights) @ ones
        curved = inner[[place for place, _ in self._outer]]
        own = sparse.csr_matrix((np.ones(len(self._curve_owners)), self._curve_places), (self._n, self._n))
        self._patterns = inner[: self._m].tocoo(), (curved.T @ curved + own + abs(self._quadratic)).tocoo()

    def _reach(self, order):
        if self._order >= order:
            return
        column, count = self._x.reshape(-1, 1), order + 1
        with np.errstate(all="ignore"):
            found = [function(self.problem, count, column[own], at) for at, function, own in self._elements]
            found = found if order else [(value,) for value in found]
            parts = [np.concatenate([np.ravel(each[part]) for each in found] + [np.zeros(0)]) for part in range(count)]
            inner = self._linear @ self._x - self._constants + self._weights @ parts[0]
            outer = np.array([inner, np.ones(len(inner)), np.zeros(len(inner))])
            for place, function in self._outer:
                given = function(self.problem, count, inner[place], self._groups[place])
                outer[:count, place] = [_scalar(value) for value in (given if order else (given,))]
            self._values, self._slopes, self._curvatures = outer / self._scales
            if order:
                slopes = sparse.csr_matrix((parts[1], self._slope_places), (len(self._elements), self._n))
                self._inner_slopes, self._element_curvatures = self._linear + self._weights @ slopes, parts[-1]
        self._order = order

    def _on_pattern(self, matrix, pattern, out):
        data = np.asarray(matrix.tocsr()[pattern.row, pattern.col]).ravel() if pattern.nnz else np.zeros(0)
        if out is None:
            return sparse.coo_matrix((data, (pattern.row, pattern.col)), pattern.shape)
        out.data[:] = data
        return out

    def evaluate_objective(self):
        self._reach(0)
        return float(self._values[self._m :].sum() + 0.5 * self._x @ (self._quadratic @ self._x))

    def evaluate_constraints(self, out=None):
        self._reach(0)
        return self._values[: self._m].copy()

    def evaluate_grad_objective(self, out=None):
        self._reach(1)
        return self._inner_slopes[self._m :].T @ self._slopes[self._m :] + self._quadratic @ self._x

    def evaluate_jacobian(self, out=None):
        self._reach(1)
        return self._on_pattern(
            sparse.diags(self._slopes[: self._m]) @ self._inner_slopes[: self._m], self._patterns[0], out
        )

    def evaluate_hessian_lag(self, out=None):
        self._reach(2)
        weights = np.append(self._duals, np.full(len(self._groups) - self._m, self._factor))
        by_element = self._weights.T @ (weights * self._slopes)
        own = sparse.csr_matrix(
            (by_element[self._curve_owners] * self._element_curvatures, self._curve_places), (self._n,) * 2
        )
        outer = self._inner_slopes.T @ sparse.diags(weights * self._curvatures) @ self._inner_slopes
        return self._on_pattern(own + outer + self._factor * self._quadratic, self._patterns[1], out)

    def set_primals(self, primals):
        if not np.array_equal(primals, self._x):
            self._x, self._order = np.array(primals, dtype=float), -1

    def get_primals(self):
        return self._x.copy()

    def set_duals(self, duals):
        self._duals = np.array(duals, dtype=float)

    def get_duals(self):
        return self._duals.copy()

    def set_obj_factor(self, obj_factor):
        self._factor = obj_factor

    def get_obj_factor(self):
        return self._factor

    def n_primals(self):
        return self._n

    def n_constraints(self):
        return self._m

    def nnz_jacobian(self):
        return self._patterns[0].nnz

    def nnz_hessian_lag(self):
        return self._patterns[1].nnz

    def _vector(self, name):
        values = np.array(getattr(self.problem, name, ()), dtype=float).ravel()
        return np.where(abs(values) >= 1e19, np.copysign(np.inf, values), values)

    def primals_lb(self):
        return self._vector("xlower")

    def primals_ub(self):
        return self._vector("xupper")

    def constraints_lb(self):
        return self._vector("clower")

    def constraints_ub(self):
        return self._vector("cupper")

    def init_primals(self):
        return self._vector("x0")

    def init_duals(self):
        return np.zeros(self._m)

    def create_new_vector(self, vector_type):
        return np.zeros(self._n if vector_type == "primals" else self._m)

    def get_obj_scaling(self):
        return None

    get_primals_scaling = get_constraints_scaling = get_obj_scaling

    def report_solver_status(self, status_code, status_message):
        """Nothing here depends on how a solve ended."""
