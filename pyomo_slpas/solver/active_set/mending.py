"""Mends a singular basis, as dependent constraints give: two equal lines at their rating, say.

A tiny perturbation makes the basis solvable. Solving with random vectors then brings out its null
vectors on both sides. They name the columns that are redundant, and the rows whose slacks replace them.
"""

import numpy as np
from scipy.linalg import qr
from scipy.sparse import csc_matrix, diags

from pyomo_slpas._util.arrays import Floats, Ints
from pyomo_slpas._util.lu import SingularError, SparseLU
from pyomo_slpas.solver.active_set.crash import rematched
from pyomo_slpas.solver.linalg.basis import Basis, WorkingSet
from pyomo_slpas.solver.problem import Linearization, Problem

_PERTURBATION, _AMPLIFICATION, _RANK_TOLERANCE = 1e-13, 1e9, 1e-12  # empirical
_MAX_DIAGONAL_GAPS = 60  # pivots leave them, and each one costs the LU some fill
_PROBES = (8, 32, 64, 128)  # by round


def factor_or_mend(problem: Problem, at: Linearization, basis: Basis, working: WorkingSet) -> None:
    """Factor the working set's basis, which is changed if need be. Raises `SingularError` if that fails."""
    if basis.holds(at.matrix, working.basic):
        return None
    if basis.diagonal_gaps(at.matrix, working.basic) > _MAX_DIAGONAL_GAPS:
        working.basic = rematched(problem, at, working.basic)
    for probes in _PROBES:
        try:
            return basis.use(at.matrix, working.basic)
        except SingularError:
            working.basic = rematched(problem, at, working.basic)
            columns, rows = _dependencies(at.matrix[:, working.basic], min(probes, problem.m))
            working.basic[columns] = problem.n + rows
    return basis.use(at.matrix, working.basic)


def _dependencies(matrix: csc_matrix, probes: int) -> tuple[Ints, Ints]:
    """The matrix must have no zero on its diagonal."""
    random = np.random.default_rng(0)
    size = matrix.shape[0]
    matrix = (matrix @ diags(1 / abs(matrix).max(axis=0).toarray().ravel())).tocsc()
    matrix = (matrix + diags(_PERTURBATION * (1 + random.random(size)))).tocsc()
    lu = SparseLU()
    lu.factor(matrix, check=False)
    left = _null_basis(lu.solve(random.standard_normal((probes, size)), transposed=True))
    if not len(left):
        return np.zeros(0, np.intp), np.zeros(0, np.intp)
    right = np.linalg.qr(lu.solve(left).T)[0].T
    return _firmest(right), _firmest(left)


def _null_basis(solutions: Floats) -> Floats:
    _, strengths, vectors = np.linalg.svd(solutions, full_matrices=False)
    return vectors[strengths > max(_AMPLIFICATION, _RANK_TOLERANCE * strengths[0])]


def _firmest(vectors: Floats) -> Ints:
    return qr(vectors, mode="r", pivoting=True)[1][: len(vectors)]
