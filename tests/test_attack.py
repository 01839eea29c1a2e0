import sys

import pytest

import pyomo_slpas as slpas
from pyomo_slpas.grid.network import Network
from pyomo_slpas.studies.attack.cuts import bridge_losses, small_cuts
from pyomo_slpas.studies.attack.dead_ends import PATIENCE, DeadEnds
from pyomo_slpas.studies.contingencies import BRANCH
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
    found = slpas.attack(CASE, 2, "basic")
    assert (found.sets[0].branches, found.sets[0].severity, found.solves) == ((1, 2), pytest.approx(70), 7)
    assert "not a proof" in str(found)


@pytest.mark.parametrize(("limits", "worst"), [(PAPER_LIMITS, (48, 79)), ({}, (10, 50))])
def test_the_worst_pair_of_ieee_57_within_a_tenth_of_the_solves(limits, worst):
    found = slpas.attack("case57", 2, "basic", **limits)
    assert found.sets[0].branches == worst  # from screening all 3,160 pairs
    assert found.solves <= 316


def test_the_budget_holds_for_larger_sets():
    found = slpas.attack("case57", 4, "basic", elements="both", max_solves=40, top=2)
    assert found.solves <= 40
    assert [len(row.branches + row.generators) for row in found.sets] == [4, 4]


def test_sets_that_contain_an_infeasible_one_are_tried_only_while_that_pays():
    def outages(*rows):
        return frozenset((BRANCH, row) for row in rows)

    dead_ends = DeadEnds()
    dead_ends.note(outages(1), has_plan=False)
    assert dead_ends.allows(outages(2, 3), may_gamble=False)
    assert not dead_ends.allows(outages(1, 2), may_gamble=False)
    for row in range(PATIENCE):
        assert dead_ends.allows(outages(1, 2 + row), may_gamble=True)
        dead_ends.note(outages(1, 2 + row), has_plan=False)
    assert not dead_ends.allows(outages(1, 50), may_gamble=True)
    dead_ends.note(outages(1, 51), has_plan=True)
    assert dead_ends.allows(outages(1, 50), may_gamble=True)


def test_the_default_budget_ends_a_search_in_which_little_has_a_plan(monkeypatch):
    monkeypatch.setattr(sys.modules[slpas.attack.__module__], "UNSOLVED_WORK", 57 * 12)
    found = slpas.attack("case57", 2, "basic", vmin=0.95, vmax=1.05)
    assert 0 < len(found.unsolved) <= 12
    assert found.solves < 100
