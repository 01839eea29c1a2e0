"""A solve leaves the interpreter as it found it."""

import gc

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
