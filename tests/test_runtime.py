"""A solve leaves the interpreter and Pyomo as it found them, and does not lean on their private parts."""

import gc
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pyomo.environ as pyo
import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, stressed57


def settings():
    return sys.getrecursionlimit(), gc.get_threshold(), gc.isenabled()


def test_a_solve_gives_blas_its_threads_back():
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        slpas.restore("case9", "basic")
        assert threadpool_info()[: len(before)] == before


def test_solves_in_threads_share_a_case_and_never_change_the_interpreter():
    seen, case = {settings()}, stressed57()

    class Watcher(slpas.Piece):
        def declare(self, build):
            seen.add(settings())

    with ThreadPoolExecutor(4) as pool:
        plans = list(pool.map(lambda _: slpas.restore(case, ["basic", Watcher()], **PAPER_LIMITS), range(12)))
    assert {round(plan.load_shed_mw, 2) for plan in plans} == {35.65}
    assert seen == {settings()}


def test_a_recurrence_far_deeper_than_the_recursion_limit():
    """x, cos x, cos cos x ... goes to the root of cos x = x."""
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(bounds=(0, 1), initialize=0.5), pyo.Var(initialize=0)
    term = model.x
    for _ in range(3 * sys.getrecursionlimit()):
        term = pyo.cos(term)
    model.row, model.cost = pyo.Constraint(expr=model.y == term), pyo.Objective(expr=model.x)
    assert pyo.check_optimal_termination(pyo.SolverFactory("slpas").solve(model))
    assert model.y.value == pytest.approx(0.7390851332)


def test_a_pyomo_with_other_slots_gives_the_same_plans():
    program = """
from pyomo.core.base.constraint import ConstraintData
ConstraintData.__slots__ = ("renamed",)
import pyomo_slpas as slpas
case = slpas.read_case("case57").scale_impedance(2)
print(slpas.restore(case, "basic", 0.93, 1.07).severity, slpas.restore(case, vmin=0.93, vmax=1.07).severity)
"""
    printed = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout
    usual = slpas.restore(stressed57(), **PAPER_LIMITS).severity
    assert list(map(float, printed.split())) == pytest.approx([52.224, usual], abs=1e-3)
