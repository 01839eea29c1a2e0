"""Past the top of a power-angle curve, the equations have a second solution, at which no grid can run."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import bus, grid, line, slack, unit

FORMULATIONS = pytest.mark.parametrize("formulation", ["basic", "operational"])


def angles(plan):
    return plan.operating_point.bus[:, 8].tolist()


def wide_warnings(plan):
    return [warning for warning in plan.warnings if "90 degrees" in warning]


def on_the_far_side(shift=0):
    """1 p.u. over x = 0.5 takes sin δ = 1/2, so 30 degrees or 150."""
    buses = [slack(), bus(2, kind=2, pd=100)]
    buses[1][8] = -150 - shift
    return grid(buses, [unit(1), unit(2)], [line(1, 2, x=0.5, shift=shift), line(1, 2, x=0.5, shift=shift, status=0)])


def around_a_long_loop():
    """Four lines in a row take 30 degrees each, so the weak one beside them must span 120."""
    load = 100 * (1 + math.sin(math.radians(120)) / 100)
    buses = [slack(), *(bus(number, kind=2, pd=load * (number == 5)) for number in range(2, 6))]
    lines = [*(line(number, number + 1, x=0.5) for number in range(1, 5)), line(1, 5, x=100)]
    return grid(buses, [unit(number) for number in range(1, 6)], lines)


@FORMULATIONS
@pytest.mark.parametrize("shift", [0, 100])
def test_a_start_on_the_far_side_ends_on_the_near_one(formulation, shift):
    plan = slpas.restore(on_the_far_side(shift), formulation)
    assert (plan.status, wide_warnings(plan)) == ("intact", [])
    assert angles(plan) == pytest.approx([0, -30 - shift], abs=1e-5)


def test_a_plain_solve_that_stays_on_the_far_side_is_warned_of():
    model = slpas.build_model(on_the_far_side())
    pyo.SolverFactory("slpas").solve(model)
    (warning,) = wide_warnings(slpas.read_plan(model))
    assert "branch 1," in warning
    assert "150" in warning


@FORMULATIONS
def test_a_wide_angle_that_the_plan_needs_stays_with_a_warning(formulation):
    plan = slpas.restore(around_a_long_loop(), formulation)
    assert (plan.status, angles(plan)) == ("intact", pytest.approx([0, -30, -60, -90, -120], abs=1e-5))
    (warning,) = wide_warnings(plan)
    assert "branch 5," in warning


def with_a_shortcut():
    """Only without the strong line from bus 1 to bus 5 is the angle there wide."""
    case = around_a_long_loop()
    return grid(case.bus, case.gen, [*case.branch[:, :13].tolist(), line(1, 5, x=0.1)])


def test_a_screen_marks_the_rows_with_a_wide_angle(tmp_path):
    for _ in ("solved", "resumed"):
        screen = slpas.screen(with_a_shortcut(), contingencies=[1, 6], out=tmp_path / "n1.csv")
        plain, wide = screen
        assert (plain.status, plain.reason, wide.status) == ("intact", "", "intact")
        assert "across branch 5, up to 120" in wide.reason
        assert "1 plan is in doubt. Without branch 6 (1-5)," in " ".join(str(screen).split())


def test_an_attack_marks_the_sets_with_a_wide_angle():
    found = slpas.attack(with_a_shortcut(), 1, top=6)
    assert [row.branches for row in found.sets if row.reason] == [(6,)]
    assert "1 plan is in doubt" in " ".join(str(found).split())


def test_the_interior_path_does_not_leave_an_intact_grid_on_the_far_side():
    plan = slpas.restore("case145", "operational", tolerate_existing=True)
    assert (plan.status, plan.severity, wide_warnings(plan)) == ("intact", 0, [])
    power_flow = slpas.restore("case145", "basic", vmin=0.5, vmax=1.5)
    assert angles(plan) == pytest.approx(angles(power_flow), abs=1e-3)


def test_a_screen_starts_its_outages_from_the_near_side():
    screen = slpas.screen("case145", "operational", tolerate_existing=True, sample=1, jobs=1)
    assert (screen.undamaged.status, wide_warnings(screen.undamaged)) == ("intact", [])


def cheaper_on_the_far_side():
    """The near side is a local optimum too, but pays a toll."""
    model = slpas.build_model(on_the_far_side(), "operational")
    model.toll = pyo.Var(bounds=(0, None), initialize=0)
    model.rule = pyo.Constraint(expr=pyo.cos(model.va[2]) <= model.toll)
    model.objective.expr += 1e-3 * model.toll
    return model


@pytest.mark.parametrize("evaluator", ["numpy", "asl"])
def test_a_cheaper_point_on_the_far_side_is_kept(evaluator, request):
    if evaluator == "asl":
        request.getfixturevalue("asl")
    model = cheaper_on_the_far_side()
    plan = slpas.restore(model, options={"evaluator": evaluator})
    assert (angles(plan), model.toll.value) == (pytest.approx([0, -150], abs=1e-4), pytest.approx(0, abs=1e-7))
    assert wide_warnings(plan) == wide_warnings(slpas.read_plan(model)) != []
