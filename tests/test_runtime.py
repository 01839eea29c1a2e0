"""A solve leaves the interpreter as it found it."""

import gc
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from threadpoolctl import threadpool_info, threadpool_limits

import pyomo_slpas as slpas


@pytest.mark.parametrize("thresholds", [(700, 10, 10), (0, 3, 4)])
def test_restore_puts_the_collectors_thresholds_back(thresholds):
    before = gc.get_threshold()
    gc.set_threshold(*thresholds)
    try:
        slpas.restore("case9", "basic")
        with pytest.raises(slpas.InputError):
            slpas.restore("no such case", "basic")
        assert (gc.get_threshold(), gc.isenabled()) == (thresholds, True)
    finally:
        gc.set_threshold(*before)


def test_a_solve_gives_blas_its_threads_back():
    with threadpool_limits(2, user_api="blas"):
        before = threadpool_info()
        slpas.restore("case9", "basic")
        assert threadpool_info()[: len(before)] == before


def test_solves_in_threads_put_the_recursion_limit_back():
    before = sys.getrecursionlimit(), gc.get_threshold(), gc.isenabled()
    case = slpas.read_case("case57").scale_impedance(2)
    with ThreadPoolExecutor(4) as pool:
        plans = list(pool.map(lambda _: slpas.restore(case, "basic", 0.93, 1.07), range(12)))
    assert {round(plan.load_shed_mw, 2) for plan in plans} == {35.65}
    assert (sys.getrecursionlimit(), gc.get_threshold(), gc.isenabled()) == before
