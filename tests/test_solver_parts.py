"""The solver's parts alone, each against a fresh computation or against another part."""

import copy
import math
import pickle

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.sparse import csc_matrix

import pyomo_slpas as slpas
from pyomo_slpas._util.lu import SingularError, SparseLU
from pyomo_slpas._util.scipy_internals import with_data
from pyomo_slpas.solver.active_set import crash
from pyomo_slpas.solver.active_set.descent import descend
from pyomo_slpas.solver.active_set.dual_simplex import make_feasible
from pyomo_slpas.solver.active_set.highs import solve_lp
from pyomo_slpas.solver.active_set.mending import factor_or_mend
from pyomo_slpas.solver.active_set.null_space import NullSpace
from pyomo_slpas.solver.active_set.quadratic import QuadraticSolve
from pyomo_slpas.solver.active_set.subproblem import Subproblem
from pyomo_slpas.solver.budget import Budget
from pyomo_slpas.solver.linalg.basis import FEW_NEW, MAX_DIFFERING, MAX_UPDATES, Basis, WorkingSet
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.solver.problem import Problem

N, M, PENALTY = 14, 8, 5.0


@pytest.fixture(autouse=True)
def as_in_a_run():
    with np.errstate(all="ignore"):
        yield


def subproblem(seed):
    """With equations, inequalities and ranges, some of which the trust region cannot satisfy."""
    random, model = np.random.default_rng(seed), pyo.ConcreteModel()
    model.x = pyo.Var(range(N), bounds=lambda *_: (-random.random(), random.random()), initialize=0)
    model.rows = pyo.ConstraintList()
    for row in range(M):
        body = sum(random.normal() * model.x[column] for column in random.choice(N, 5, replace=False))
        side = random.normal()
        model.rows.add([(side, body, side), (None, body, side), (side, body, side + 0.5)][row % 3])
    model.cost = pyo.Objective(expr=sum(random.normal() * x + x**2 for x in model.x.values()))
    problem = Problem(slpas.NumpyNLP(model))
    at = problem.linearize_at(np.zeros(N))
    problem.find_nonlinear(at.point)
    sub, working = Subproblem(problem, at, np.full(N, 0.6), PENALTY, Basis(M)), crash.first_working_set(problem, at)
    factor_or_mend(problem, at, sub.basis, working)
    sub.start_from(working)
    root = random.normal(size=(N, N))
    return sub, working, csc_matrix(root @ root.T / N + 0.1 * np.eye(N))


def model_value(sub, hessian, step):
    left = sub.violations(sub.at.matrix[:, :N] @ step).sum()
    return sub.at.gradient[:N] @ step + 0.5 * step @ (hessian @ step) + PENALTY * left


def test_an_updated_basis_solves_as_a_fresh_one():
    random = np.random.default_rng(0)
    dense, basis = random.normal(size=(M, 3 * M)), Basis(M)
    basis.use(csc_matrix(dense), np.arange(M))
    for _ in range(2 * MAX_UPDATES):
        column = random.choice(np.setdiff1d(np.arange(3 * M), basis.basic))
        solved = basis.solve_columns([column])[0]
        basis.replace(abs(solved).argmax(), column, solved)
        right, fresh = random.normal(size=M), np.linalg.inv(dense[:, basis.basic])
        assert basis.solve(right) == pytest.approx(fresh @ right, abs=1e-8)
        assert basis.solve_transposed(right) == pytest.approx(right @ fresh, abs=1e-8)
        assert basis.inverse_row(3) == pytest.approx(fresh[3], abs=1e-8)


def test_a_zero_pivot_is_refused_and_leaves_the_basis_as_it_was():
    basis = Basis(2)
    basis.use(csc_matrix([[2.0, 0, 0], [0, 4, 1]]), np.arange(2))
    with pytest.raises(SingularError):
        basis.replace(0, 2, basis.solve_columns([2])[0])
    assert (basis.basic.tolist(), basis.solve(np.ones(2)).tolist()) == ([0, 1], [0.5, 0.25])


@pytest.mark.parametrize("differing", [0, 3, MAX_DIFFERING + 1])
def test_lent_factors_serve_a_changed_matrix_and_stay_as_they_were(differing):
    random, size = np.random.default_rng(1), 2 * MAX_DIFFERING
    first, lender = csc_matrix(random.normal(size=(size, 2 * size))), Basis(size)
    lender.use(first, np.arange(size))
    changed, basic = with_data(first, first.data.copy()), np.arange(size)
    changed.data[: differing * size] = random.normal(size=differing * size)
    basic[-1] += bool(differing)
    borrower, right = Basis(size, lender.analysis._replace(matrix=first)), random.normal(size=size)
    for matrix in (changed, with_data(first, 2 * first.data)):
        borrower.use(matrix, basic)
        borrower.replace(5, size + 5, borrower.solve_columns([size + 5])[0])
        dense = matrix.toarray()[:, borrower.basic]
        assert borrower.solve(right) == pytest.approx(np.linalg.solve(dense, right))
        assert borrower.solve_transposed(right) == pytest.approx(np.linalg.solve(dense.T, right))
    assert lender.solve(right) == pytest.approx(np.linalg.solve(first.toarray()[:, :size], right))


def test_a_borrowers_successor_leaves_the_lent_factors_alone():
    first, lender, basic = csc_matrix([[2.0, 0], [0, 4]]), Basis(2), np.arange(2)
    lender.use(first, basic)
    borrower = Basis(2, lender.analysis._replace(matrix=first))
    borrower.use(with_data(first, np.array([2.0, 5])), basic)
    Basis(2, borrower.analysis).use(with_data(first, np.array([8.0, 8])), basic)
    assert lender.solve(np.ones(2)) == pytest.approx([0.5, 0.25])


def test_lent_factors_do_not_hide_a_singular_matrix():
    first, lender = csc_matrix([[2.0, 1], [1, 3]]), Basis(2)
    lender.use(first, np.arange(2))
    with pytest.raises(SingularError):
        Basis(2, lender.analysis._replace(matrix=first)).use(with_data(first, np.array([2.0, 1, 4, 2])), np.arange(2))


@pytest.mark.parametrize("new", [1, FEW_NEW, FEW_NEW + 1])
def test_new_numbers_and_a_few_new_columns_solve_as_fresh_factors_do(new):
    random, size = np.random.default_rng(2), 2 * FEW_NEW
    first, basis, basic = csc_matrix(random.normal(size=(size, 2 * size))), Basis(size), np.arange(size)
    basis.use(first, basic)
    basic[:new] += size
    right = random.normal(size=size)
    for _ in range(2):
        matrix = with_data(first, first.data + 0.1 * random.normal(size=first.nnz))
        basis.use(matrix, basic)
        basis.replace(size - 1, 2 * size - 1, basis.solve_columns([2 * size - 1])[0])
        dense = matrix.toarray()[:, basis.basic]
        assert basis.solve(right) == pytest.approx(np.linalg.solve(dense, right))
        assert basis.solve_transposed(right) == pytest.approx(np.linalg.solve(dense.T, right))


@pytest.mark.parametrize("left", [1e-13, 0.0])
def test_a_column_that_has_left_the_basis_may_vanish(left):
    first, basis = csc_matrix([[2.0, 1, 1], [1, 3, 4]]), Basis(2)
    basis.use(first, np.array([0, 1]))
    basis.use(with_data(first, np.array([2.0, 1, left, 3 * left, 1, 4])), np.array([0, 2]))
    assert basis.solve(np.array([3.0, 5])) == pytest.approx([1, 1], abs=1e-12)


def test_of_two_free_variables_the_one_that_hardly_enters_the_row_leaves_the_basis():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(2), initialize=0)
    model.cost = pyo.Objective(expr=(model.x[0] - 0.1) ** 2 + model.x[1] ** 2)
    model.row = pyo.Constraint(expr=0.01 * model.x[0] + model.x[1] == 0)
    problem = Problem(slpas.NumpyNLP(model))
    at = problem.linearize_at(np.zeros(2))
    problem.find_nonlinear(at.point)
    sub = Subproblem(problem, at, np.ones(2), PENALTY, Basis(1))
    sub.start_from(WorkingSet(np.array([0]), np.zeros(3, dtype=np.int8), np.zeros(1, dtype=np.int8)))
    assert descend(sub, csc_matrix(2 * np.eye(2)), 10)
    assert sub.step == pytest.approx(np.array([0.1, -0.001]) / 1.0001)
    assert (sub.basis.basic.tolist(), sub.basis.solve(np.ones(1))) == ([1], pytest.approx([1]))
    assert sub.freedom.curvature.item() == pytest.approx(2 * 1.0001)  # along (1, -0.01)


@pytest.mark.parametrize("seed", range(5))
def test_the_updated_null_space_has_the_recomputed_reduced_hessian(seed):
    sub, _, hessian = subproblem(seed)
    space = NullSpace(sub, hessian)
    space.add(np.flatnonzero(sub.nonbasic[:N]))
    space.slopes = np.zeros(len(space.columns))
    while len(space.columns) > 1:
        space.restrict(M if len(space.columns) % 3 == 0 else int(abs(space.responses).max(axis=0).argmax()))
        dense, z = sub.at.matrix.toarray(), np.zeros((N + M, len(space.columns)))
        z[space.columns] = np.eye(len(space.columns))
        z[sub.basis.basic] = -np.linalg.solve(dense[:, sub.basis.basic], dense[:, space.columns])
        assert space.curvature == pytest.approx(z[:N].T @ hessian @ z[:N], rel=1e-7, abs=1e-8)


@pytest.mark.parametrize("curved", [False, True])
@pytest.mark.parametrize("seed", range(12))
def test_pivoting_the_interior_method_and_highs_agree(seed, curved):
    sub, working, hessian = subproblem(seed)
    given, hessian = (hessian, hessian) if curved else (None, 0 * hessian)
    assert make_feasible(sub, given, 500, patient=True) and descend(sub, given, 500)
    best, fresh = model_value(sub, hessian, sub.step), subproblem(seed)[0]
    start = model_value(sub, hessian, np.zeros(N))
    interior = QuadraticSolve(fresh, hessian, KktMatrix(), np.zeros(M), 1.0)
    assert interior.run(Budget(None))
    assert (
        best - 1e-9
        <= model_value(sub, hessian, interior.point.at.point.x)
        <= best + 0.01 * (start - best) + 1e-4 * start
    )
    if not curved:
        assert model_value(sub, hessian, solve_lp(fresh, working, 60).values[:N]) == pytest.approx(best, abs=1e-8)


def test_an_undefined_hessian_is_in_the_log(capsys):
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1), initialize=0), pyo.Var(initialize=0)
    model.cost = pyo.Objective(expr=model.x**1.5 + model.x + (model.y - 3) ** 2)
    assert slpas.solve_nlp(slpas.NumpyNLP(model), tee=True).x == pytest.approx([0, 3])
    assert "Hessian are undefined" in capsys.readouterr().out


def test_a_successor_reuses_the_pivots_and_a_copy_starts_afresh():
    first, second = (csc_matrix(np.eye(5) * 4 + np.random.default_rng(seed).random((5, 5))) for seed in (0, 1))
    earlier = SparseLU()
    earlier.factor(first)
    heirs = [earlier.successor(), copy.deepcopy(earlier), pickle.loads(pickle.dumps(earlier))]
    del earlier
    for heir in heirs:
        heir.factor(second)
        assert second @ heir.solve(np.ones(5)) == pytest.approx(np.ones(5))


@pytest.mark.parametrize("most", [1.0, 0.7071])
def test_a_short_step_with_freedom_is_finished_without_another(most):
    """The optimum on the circle is (√½, √½), unless the bound keeps x just short of it."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, most), initialize=0.7), pyo.Var(initialize=0.715)
    model.circle = pyo.Constraint(expr=model.x**2 + model.y**2 == 1)
    model.cost = pyo.Objective(expr=-model.x - model.y)
    result, x = slpas.solve_nlp(slpas.NumpyNLP(model)), min(most, math.sqrt(0.5))
    assert result.x == pytest.approx([x, math.sqrt(1 - x**2)], abs=1e-8)
    assert result.counts.active_set == 1 or most < 1
