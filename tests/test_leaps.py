"""A file's angles are only a start, so they must not decide the verdict."""

import numpy as np
import pytest

import pyomo_slpas as slpas
from tests.grids import bus, grid, line, slack, unit

ANGLE = 8


def with_angles(case, angles):
    buses = case.bus.copy()
    buses[:, ANGLE] = angles
    return grid(buses, case.gen, case.branch)


def feeder(**limits):
    """At 1 p.u., each line of x = 0.5 carries the last bus's 50 MW over asin(0.25)."""
    buses, units = [slack(), bus(2, 2), bus(3, 2, pd=50)], [unit(1, 50), unit(2, pmax=0), unit(3, pmax=0)]
    return grid(buses, units, [line(1, 2, x=0.5, **limits), line(2, 3, x=0.5, **limits)])


def test_angles_that_wrap_round_break_no_angle_limit():
    true = -170 - np.degrees(np.arcsin(0.25)) * np.arange(3)
    case = with_angles(feeder(angle=30), (true + 180) % 360 - 180)
    assert case.warnings == ("wrapped angles: took out the whole turns across branch 1",)
    plan = slpas.restore(case, "operational")
    assert (plan.status, plan.operating_point.bus[:, ANGLE]) == ("intact", pytest.approx(true))


@pytest.mark.parametrize("formulation", ["basic", "operational"])
@pytest.mark.parametrize(
    ("name", "spoil"),
    [
        ("case118", lambda angles: angles + 150 * (np.arange(118) == 20)),
        ("case300", lambda angles: angles + 120 * (np.arange(300) > 210)),
        ("case57", np.degrees),
    ],
    ids=["one bus", "a merged area", "converted twice"],
)
def test_leaps_leave_a_sound_grid_sound(name, spoil, formulation):
    case = slpas.read_case(name)
    spoilt = with_angles(case, spoil(case.bus[:, ANGLE]))
    assert spoilt.warnings[-1].startswith("leaping angles")
    plan, filed = (slpas.restore(each, formulation, 0.9, 1.15) for each in (spoilt, case))
    assert (plan.status, plan.severity) == (filed.status, pytest.approx(filed.severity, abs=1e-5))


def test_a_weak_lines_true_angle_stays():
    """50 MW over x = 1.9 need asin(0.95), or 72 degrees."""
    case = grid([slack(), bus(2, 2, pd=50)], [unit(1, 50), unit(2)], [line(1, 2, x=1.9)])
    solved = with_angles(case, angles := [0, -np.degrees(np.arcsin(0.95))])
    assert (solved.bus[:, ANGLE].tolist(), solved.warnings) == (angles, ())


def test_a_shift_may_be_written_on_another_turn_than_the_angles():
    case = with_angles(grid([slack(), bus(2)], [unit(1)], [line(1, 2, tap=1, shift=330)]), [0, 30])
    assert (case.bus[:, ANGLE].tolist(), case.warnings) == ([0, 30], ())
