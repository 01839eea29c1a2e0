import pytest

import pyomo_slpas as slpas
from pyomo_slpas.grid.network import Network
from pyomo_slpas.studies.cuts import bridge_losses, small_cuts
from tests.grids import PAPER_LIMITS, bus, grid, line, slack, unit

CASE = grid(
    [slack(), bus(2, pd=10), bus(3, pd=20), bus(4, pd=40)],
    [unit(1, 70)],
    [line(1, 2), line(1, 3), line(2, 3), line(3, 4)],
)


def test_cuts_and_their_losses():
    assert bridge_losses(Network(CASE)).tolist() == [0, 0, 0, 0.4]
    assert small_cuts(Network(CASE), 2)[2][0] == (pytest.approx(0.7), {1, 2})


def test_a_small_grid_is_searched_whole():
    found = slpas.attack(CASE, 2)
    assert (found.sets[0].branches, found.sets[0].severity, found.solves) == ((1, 2), pytest.approx(70), 7)
    assert "not a proof" in str(found)


@pytest.mark.parametrize(("limits", "worst"), [(PAPER_LIMITS, (41, 61)), ({}, (10, 50))])
def test_the_worst_pair_of_ieee_57_within_a_tenth_of_the_solves(limits, worst):
    found = slpas.attack("case57", 2, **limits)
    assert found.sets[0].branches == worst  # from screening all 3,160 pairs
    assert found.solves <= 316


def test_the_budget_holds_for_larger_sets():
    found = slpas.attack("case57", 4, elements="both", max_solves=40, top=2)
    assert found.solves <= 40
    assert [len(row.branches + row.generators) for row in found.sets] == [4, 4]
