"""Which units trip, where their minimums cannot all be met."""

import itertools

import numpy as np
import pytest

import pyomo_slpas as slpas
from tests.grids import bus, grid, line, slack, unit


def least_shedding(load, ranges):
    """By trying every set of units on a grid without losses."""
    sets = (each for size in range(len(ranges) + 1) for each in itertools.combinations(ranges, size))
    return min(max(0, load - sum(high for _, high in each)) for each in sets if sum(low for low, _ in each) <= load)


def islands(*ranges):
    """Each has 100 MW of load, and a bus with its units. Only the first unit has an output as filed."""
    buses, units, lines = [], [], []
    for first, own in zip(itertools.count(1, 2), ranges):
        buses += [bus(first, 3 if first == 1 else 2), bus(first + 1, pd=100)]
        units += [unit(first, high * (place == 0), low, high) for place, (low, high) in enumerate(own)]
        lines.append(line(first, first + 1, x=0.01))
    return grid(buses, units, lines)


def test_the_unit_that_can_carry_the_load_is_not_the_one_to_trip():
    plan = slpas.restore(islands(*[[(60, 70), (90, 120)]] * 2), "operational")
    assert [each.generator for each in plan.actions if each.kind == "trip_generator"] == [1, 3]
    assert plan.load_shed_mw == 0


@pytest.mark.parametrize("seed", range(12))
def test_trips_shed_no_more_than_the_best_set_of_units(seed):
    random = np.random.default_rng(seed)
    ranges = [[(low, low + random.uniform(1, 25)) for low in random.uniform(25, 95, 4)] for _ in range(1 + seed % 2)]
    plan = slpas.restore(islands(*ranges), "operational")
    assert plan.load_shed_mw == pytest.approx(sum(least_shedding(100, own) for own in ranges), abs=0.02)


def test_the_units_that_one_outage_holds_are_free_in_the_next():
    case = islands([(60, 70), (90, 120), (0, 40)])
    outages = [{"generators": [3]}, {"generators": []}, {"generators": [2, 3]}, {"generators": [3]}]
    rows = slpas.screen(case, "operational", contingencies=outages, jobs=1)
    assert [row.load_shed_mw for row in rows] == pytest.approx([0, 0, 30, 0], abs=1e-4)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("most", [1000, float("inf")])
def test_a_unit_that_the_grid_needs_is_held_to_its_minimum_and_not_tripped(most):
    # Bus 2's 60 MVAr cannot all come over the line.
    units = [unit(1, pmin=-most, pmax=most), unit(2, pmin=50, pmax=most, qmin=-most, qmax=most)]
    case = grid([slack(pd=100), bus(2, 2, qd=60)], units, [line(1, 2, x=0.001, rating=55)])
    settings = {"caps": {2: 0}, "weights": {"below_minimum": 1e-3}}
    plan = slpas.restore(case, "operational", **settings)
    assert [(each.kind, each.mw) for each in plan.actions] == [("change_generation", pytest.approx(50))]
    (row,) = slpas.screen(case, "operational", contingencies=[[]], jobs=1, **settings)
    assert row.severity == pytest.approx(plan.severity)


def test_a_relaxation_counts_what_a_unit_runs_below_its_minimum():
    # Bus 3 needs 2 MVA more than its line carries. Unit 2 can send out 20 MW of its 50, and bus 2 needs it.
    buses = [slack(pd=100), bus(2, 2, qd=60), bus(3, pd=32)]
    lines = [line(1, 2, x=0.001, rating=20), line(1, 3, x=0.001, rating=30)]
    plan = slpas.restore(grid(buses, [unit(1), unit(2, pmin=50)], lines), "operational", caps={2: 0, 3: 0})
    assert {(each.kind, each.bus): each.needed for each in plan.relaxation} == {
        ("rating", None): pytest.approx(32, abs=0.01),
        ("pmin", 2): pytest.approx(20, abs=0.01),
    }
