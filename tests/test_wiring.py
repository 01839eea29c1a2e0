"""A case's edits share its wiring only while that stays true."""

import dataclasses
import pickle

import numpy as np
import pytest

from pyomo_slpas.grid.audit import branch_flows
from pyomo_slpas.grid.case import edited
from pyomo_slpas.grid.network import Network
from tests.grids import bus, grid, line, slack, unit


def implied(case):
    network = Network(case)
    wired = network.from_bus, network.to_bus, network.gen_bus, network.is_short, network.island
    return np.concatenate([*wired, *branch_flows(network), *network.wiring.angle_limits])


@pytest.fixture
def case():
    buses = [slack(), bus(2, pd=10, vm=0.98), bus(3, vm=1.02)]
    return grid(buses, [unit(1)], [line(1, 2, r=0.01, b=0.1, angle=30), line(2, 3)])


@pytest.mark.parametrize(("table", "width"), [("bus", 13), ("gen", 10), ("branch", 13)])
def test_after_any_edit_a_case_implies_what_a_new_one_does(case, table, width):
    implied(case)
    for column in range(width):
        rows, values = (slice(None), [3, 1, 2]) if (table, column) == ("bus", 0) else ([0], 3.0)
        changed = edited(case, table, rows, column, values)
        assert implied(changed) == pytest.approx(implied(dataclasses.replace(changed))), column


def test_an_outage_shares_the_wiring_but_not_the_islands(case):
    before, after = Network(case), Network(case.without([2]))
    assert after.wiring is before.wiring
    assert (before.island.tolist(), after.island.tolist()) == ([0, 0, 0], [0, 0, 1])


@pytest.mark.parametrize(
    ("closed", "labels"), [([1, 1, 1], [0, 0, 0]), ([0, 1, 1], [0, 0, 0]), ([0, 0, 1], [0, 1, 1]), ([0] * 3, [0, 1, 2])]
)
def test_islands_do_not_depend_on_which_way_a_branch_is_written(closed, labels):
    case = grid([slack(), bus(2), bus(3)], [unit(1)], [line(1, 2), line(2, 1), line(3, 2)])
    assert Network(case).wiring.components(np.array(closed, dtype=bool)).tolist() == labels


def test_a_pickled_case_leaves_its_wiring_behind(case):
    unused = pickle.dumps(dataclasses.replace(case))
    implied(case)
    assert len(pickle.dumps(case)) == len(unused)
