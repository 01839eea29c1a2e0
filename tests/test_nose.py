"""The lower branch of a nose curve solves the equations, but is no plan and no part of a relaxation."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import bus, grid, line, slack, unit, voltages


def on_the_lower_branch(vmin=0, vmax=1.1, q=20):
    buses = [slack(), bus(2, pd=100, qd=q, vm=0.35, vmin=vmin, vmax=vmax)]
    buses[1][8] = -60
    return grid(buses, [unit(1)], [line(1, 2, x=0.3)])


def upper_voltage(q):
    """The larger root of V⁴ - (1 - 2 Q x) V² + x² (P² + Q²) = 0."""
    half = 0.5 - 0.3 * q / 100
    return math.sqrt(half + math.sqrt(half**2 - 0.09 * (1 + (q / 100) ** 2)))


def test_a_start_on_the_lower_branch_ends_on_the_upper_one():
    plan = slpas.restore(on_the_lower_branch(), "basic")
    assert (plan.status, voltages(plan)[2], plan.warnings) == ("intact", pytest.approx(upper_voltage(20)), ())
    model = slpas.build_model(on_the_lower_branch(), "basic")
    pyo.SolverFactory("slpas").solve(model)
    assert "lower branch" in slpas.read_plan(model).reason


@pytest.mark.parametrize("vmin", [0, 0.32])  # the lower root is 0.311
def test_the_lower_branch_is_no_way_around_a_voltage_limit(vmin):
    plan = slpas.restore(on_the_lower_branch(vmin, 1.02, -60), "basic")
    assert plan.status == "infeasible"
    assert [(each.kind, each.bus, each.value, each.needed) for each in plan.relaxation] == [
        ("vmax", 2, 1.02, pytest.approx(upper_voltage(-60)))
    ]
    assert ("lower branch" in plan.reason) == (vmin == 0)


def test_explaining_a_plain_solve_leaves_the_model_as_it_is():
    model = slpas.build_model(on_the_lower_branch(0.32, 1.02, -60), "basic")
    pyo.SolverFactory("slpas").solve(model)
    before = [each.value for each in model.component_data_objects(pyo.Var)]
    for _ in range(2):
        assert [each.needed for each in slpas.read_plan(model).relaxation] == [pytest.approx(upper_voltage(-60))]
    assert [each.value for each in model.component_data_objects(pyo.Var)] == before


def test_a_voltage_that_is_held_up_is_warned_of_and_not_shown_as_a_limit():
    plan = slpas.restore(slpas.read_case("case9").scale_impedance(1.5), "basic", vmin=0, vmax=0.97)
    assert "the voltage at buses 5, 9 was held up" in plan.warnings[-1]
    assert {each.kind for each in plan.limits} == {"vmax"}


@pytest.mark.parametrize("vmax", [0.99, 1.0])
def test_a_lower_limit_that_admits_collapse_makes_no_plan_dearer(vmax):
    wide, narrow = (slpas.restore("case39", "basic", vmin=vmin, vmax=vmax).severity for vmin in (0, 0.85))
    assert wide <= narrow + 1e-3
