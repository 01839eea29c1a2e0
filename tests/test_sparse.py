"""Our own sparse products and patterns, against dense arithmetic."""

import numpy as np
import pytest
from scipy.sparse import coo_matrix

from pyomo_slpas._util import scipy_internals, triplets
from pyomo_slpas._util.arrays import largest
from pyomo_slpas._util.sparse import FEW_KEYS, KeptByPattern, distinct_pairs, stable_order
from pyomo_slpas.solver.linalg.pattern import JacobianPattern, SymmetricPattern


@pytest.fixture(params=["compiled", "without SciPy's private loop"])
def either_loop(request, monkeypatch):
    if request.param != "compiled":
        monkeypatch.setattr(scipy_internals, "coo_matvec", None)


def scattered(shape, count, seed=0):
    """With repeats, and in no order."""
    random = np.random.default_rng(seed)
    return coo_matrix((random.normal(size=count), random.integers(0, shape, (count, 2)).T), shape=shape)


@pytest.mark.parametrize("count", [0, 40])
def test_triplets_multiply_as_a_dense_matrix_does(either_loop, count):
    given = scattered((5, 7), count)
    matrix, dense = triplets.Triplets(given.shape, given.row, given.col, given.data), given.toarray()
    every_other = np.arange(14.0)[::2]
    assert matrix @ every_other == pytest.approx(dense @ every_other)
    assert matrix.times(2 * given.data, every_other) == pytest.approx(2 * dense @ every_other)
    assert matrix.transposed_times(np.arange(5.0)) == pytest.approx(np.arange(5.0) @ dense)


def test_a_vector_of_the_wrong_length_is_not_read_past_its_end():
    given = scattered((5, 7), 40)
    with pytest.raises(ValueError, match="cannot multiply"):
        triplets.Triplets(given.shape, given.row, given.col, given.data) @ np.ones(5)


def test_what_is_kept_by_pattern_outlasts_new_numbers_but_not_new_places():
    first, kept = scattered((5, 7), 40), KeptByPattern(lambda matrix: matrix)
    renumbered = coo_matrix((2 * first.data, (first.row.copy(), first.col.copy())), shape=first.shape)
    moved = coo_matrix((first.data, (first.row, first.col[::-1])), shape=first.shape)
    assert kept(first) is kept(renumbered) is first
    assert kept(moved) is moved


def test_a_jacobians_pattern_follows_each_new_order_of_entries(either_loop):
    pattern, vector, multipliers = JacobianPattern((5, 7)), np.arange(12.0), np.arange(5.0)
    for given in (scattered((5, 7), 40), scattered((5, 7), 40, seed=1).tocsr().tocoo(), scattered((5, 7), 0)):
        (matrix, transpose), dense = pattern.assemble(given, None), np.hstack([given.toarray(), -np.eye(5)])
        assert matrix @ vector == pytest.approx(dense @ vector)
        assert transpose @ multipliers == pytest.approx(multipliers @ dense)
        assert matrix[:, 2:9] @ vector[:7] == pytest.approx(dense[:, 2:9] @ vector[:7])
        assert (2 * matrix).T @ multipliers == pytest.approx(2 * multipliers @ dense)


def test_a_symmetric_pattern_adds_its_diagonal():
    dense = scattered((6, 6), 8).toarray()
    dense += dense.T
    matrix = SymmetricPattern((6, 6)).assemble(coo_matrix(dense), None, 3.0)
    assert matrix.toarray() == pytest.approx(dense + 3 * np.eye(6))


@pytest.mark.parametrize(("size", "count"), [(9, 200), (2**16, 200), (2**16 + 1, 200), (9, FEW_KEYS + 1)])
def test_each_way_of_sorting_is_stable(size, count):
    keys = size - 1 - np.random.default_rng(0).integers(0, 9, count) * (size // 9)
    assert stable_order(keys, size).tolist() == sorted(range(count), key=keys.__getitem__)


@pytest.mark.parametrize("sorted_by", [None, "majors", "minors"])
def test_distinct_pairs_are_those_of_a_sorted_set(sorted_by):
    pairs = np.random.default_rng(0).integers(0, 6, (60, 2))
    if sorted_by:
        pairs = np.array(sorted(pairs.tolist(), key=lambda pair: pair[:: 1 if sorted_by == "majors" else -1]))
    majors, minors, places = distinct_pairs(*pairs.T, (6, 6))
    assert list(zip(majors, minors, strict=True)) == sorted(set(map(tuple, pairs)))
    assert (np.c_[majors, minors][places] == pairs).all()
    assert [each.tolist() for each in distinct_pairs(majors, minors, (6, 6))] == [
        majors.tolist(),
        minors.tolist(),
        list(range(len(majors))),
    ]


@pytest.mark.parametrize(
    ("values", "expected"), [([], 0), ([-2, -1], 0), ([1, 3, 2], 3), ([1, np.nan, 3], np.nan), ([np.inf, 1], np.inf)]
)
def test_the_largest_value_is_at_least_0_and_hides_no_nan(values, expected):
    assert largest(np.array(values, dtype=float)) == pytest.approx(expected, nan_ok=True)
