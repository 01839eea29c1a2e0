"""What a dual point proves, however inaccurate it is. Nothing here trusts, or knows, the conic solver.

For z in the dual cone and any feasible x, z (b - A x) ≥ 0. So c x ≥ (c + Aᵀz) x - b z, and the bounds on x bound that.
"""

import math
from typing import Literal, NamedTuple

import numpy as np
from scipy.sparse import csc_matrix, csr_matrix, diags, eye
from scipy.sparse.linalg import splu

from pyomo_slpas._util.arrays import Floats, Ints

ROUNDING = 16 * float(np.finfo(float).eps)  # of a sum's terms; it covers the rounding of the coefficients too
SHIFTS = np.geomspace(1e-8, 1e-3, 11)  # a larger one would leave nothing of a bound


class Cone(NamedTuple):
    """A semidefinite one is the upper triangle by columns, with √2 on the entries off the diagonal."""

    kind: Literal["zero", "nonnegative", "second_order", "semidefinite"]
    size: int  # its rows


class Program(NamedTuple):
    """min cost x + constant, with offsets - matrix x in the cones and x between low and high."""

    cost: Floats
    constant: float
    matrix: csr_matrix
    offsets: Floats
    cones: list[Cone]
    low: Floats
    high: Floats


class Forms(NamedTuple):
    """Columns as quadratic forms in u = (Re V, Im V): each is the sum of its factor u[one] u[other].

    `nodes` are the columns of each |V|².
    """

    nodes: Ints
    columns: Ints
    one: Ints
    other: Ints
    factors: Floats


def order_of(cone: Cone) -> int:
    return math.isqrt(2 * cone.size)


def proven_bound(program: Program, dual: Floats) -> float:
    """No feasible point costs less. It is -∞ where the dual point proves nothing."""
    if dual.shape != program.offsets.shape or not np.isfinite(dual).all():
        return -math.inf
    with np.errstate(all="ignore"):
        dual = in_the_dual_cone(program.cones, dual)
        slope = program.cost + program.matrix.T @ dual
        doubt = ROUNDING * (abs(program.cost) + abs(program.matrix).T @ abs(dual))
        ends = [
            np.where(each == 0, 0, each * end)
            for each in (slope - doubt, slope + doubt)
            for end in (program.low, program.high)
        ]
        terms = np.concatenate([np.min(ends, axis=0), -program.offsets * dual, [program.constant]])
        bound = float(terms.sum() - ROUNDING * math.log2(len(terms) + 2) * abs(terms).sum())
    return bound if math.isfinite(bound) else -math.inf


def less_a_sum_of_squares(program: Program, dual: Floats, forms: Forms, diagonal: Floats) -> Program:
    """The program with a cost that is nowhere higher, and that leaves the forms no slope under `dual` but `diagonal`.

    Their slopes make a quadratic form in the voltages. Plus a little of each |V|², it is a sum of squares.
    """
    if not (np.isfinite(dual).all() and np.isfinite(diagonal).all()):
        return program
    slope, taken = program.cost + program.matrix.T @ in_the_dual_cone(program.cones, dual), np.zeros(len(program.cost))
    taken[forms.columns] = slope[forms.columns]
    taken[forms.nodes] -= diagonal
    terms, shape = taken[forms.columns] * forms.factors / 2, (2 * len(forms.nodes),) * 2
    half, sizes = (csc_matrix((each, (forms.one, forms.other)), shape=shape) for each in (terms, abs(terms)))
    if (lack := _lack_of_definiteness(half + half.T, sizes + sizes.T)) is None:
        return program
    taken[forms.nodes] += lack.reshape(2, -1).max(axis=0) + ROUNDING * abs(program.cost[forms.nodes])
    return program._replace(cost=program.cost - taken)


def _lack_of_definiteness(matrix: csc_matrix, sizes: csc_matrix) -> Floats | None:
    """A diagonal that makes the matrix semidefinite: Gershgorin's bound on what any factor R Rᵀ leaves of it."""
    for shift in SHIFTS:
        shifted = (matrix + shift * eye(matrix.shape[0])).tocsc()
        try:
            lu = splu(shifted, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        except RuntimeError:
            continue
        if ((pivots := lu.U.diagonal()) > 0).all():
            root, ones = (lu.L @ diags(np.sqrt(pivots))).tocsr()[lu.perm_r], np.ones(len(pivots))
            doubt = np.diff(root.indptr) * (abs(root) @ (abs(root).T @ ones)) / 16 + sizes @ ones
            return (1 + ROUNDING) * (shift + abs(shifted - root @ root.T) @ ones) + ROUNDING * doubt
    return None


def without_cost(program: Program) -> Program:
    return program._replace(cost=np.zeros(len(program.cost)), constant=0.0)


def in_the_dual_cone(cones: list[Cone], dual: Floats) -> Floats:
    """A point near `dual` that is inside by more than rounding."""
    dual, start = dual.copy(), 0
    for cone in cones:
        part, start = dual[start : start + cone.size], start + cone.size
        if cone.kind == "nonnegative":
            np.maximum(part, 0, out=part)
        elif cone.kind == "second_order":
            part[0] = max(part[0], (1 + ROUNDING) * math.hypot(*part[1:]))
        elif cone.kind == "semidefinite":
            part[:] = _semidefinite(part, order_of(cone))
    return dual


def _semidefinite(packed: Floats, order: int) -> Floats:
    rows, columns = np.tril_indices(order)
    weights, matrix = np.where(rows == columns, 1, math.sqrt(2)), np.zeros((order, order))
    matrix[rows, columns] = packed / weights
    try:
        values, vectors = np.linalg.eigh(matrix)
    except np.linalg.LinAlgError:
        return np.zeros(len(packed))
    root = vectors * np.sqrt(np.maximum(values, 0))
    matrix = root @ root.T
    return (matrix + ROUNDING * order * np.trace(matrix) * np.eye(order))[rows, columns] * weights
