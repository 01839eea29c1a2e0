"""Infeasible verdicts among many rows, and traps that are none."""

import math

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, open_lines


def discs(count):
    """Feasible and curved: each point is pulled to (2, 2) from within its unit disc."""
    model = pyo.ConcreteModel()
    model.x, model.y = (pyo.Var(range(count), bounds=(-2, 2), initialize=0) for _ in range(2))
    model.disc = pyo.Constraint(range(count), rule=lambda model, i: model.x[i] ** 2 + model.y[i] ** 2 <= 1)
    model.cost = pyo.Objective(expr=sum((each - 2) ** 2 for each in (*model.x.values(), *model.y.values())))
    return model


def with_a_line_past_a_disc(model):
    model.line = pyo.Constraint(expr=model.x[0] + model.y[0] >= 2)
    return model


@pytest.mark.parametrize("count", [20, 600])
def test_two_rows_in_conflict_among_many(count):
    """The least violation is the line's, at (√½, √½)."""
    result = slpas.solve_nlp(slpas.NumpyNLP(with_a_line_past_a_disc(discs(count))))
    assert (result.status, "not a proof" in result.message) == ("infeasible", True)
    assert result.violations.sum() == pytest.approx(2 - math.sqrt(2), abs=1e-3)


def test_a_conflict_is_confirmed_through_asl_too(asl):
    from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

    result = slpas.solve_nlp(PyomoNLP(with_a_line_past_a_disc(discs(20))))
    assert (result.status, result.violations.sum()) == ("infeasible", pytest.approx(2 - math.sqrt(2), abs=1e-3))


def test_a_row_that_is_only_dear_is_not_named_beside_a_conflict():
    model = with_a_line_past_a_disc(discs(600))
    model.z = pyo.Var(initialize=0)
    model.dear = pyo.Constraint(expr=model.z >= 1)  # its multiplier is 2,000, far above the first penalty
    model.cost.expr += 1000 * model.z**2
    nlp = slpas.NumpyNLP(model)
    result = slpas.solve_nlp(nlp)
    violated = [name for name, amount in zip(nlp.constraint_names(), result.violations, strict=True) if amount > 1e-3]
    assert (result.status, violated) == ("infeasible", ["line"])


def add_traps(model, count):
    """Wächter and Biegler's example, whose ℓ1 violation has a local minimum at z = -1. Its solutions have z ≥ 1."""
    model.z = pyo.Var(range(count), initialize=-2)
    model.first_slack, model.second_slack = (pyo.Var(range(count), bounds=(0, None), initialize=1) for _ in range(2))
    model.first = pyo.Constraint(range(count), rule=lambda model, i: model.z[i] ** 2 - model.first_slack[i] == 1)
    model.second = pyo.Constraint(range(count), rule=lambda model, i: model.z[i] - model.second_slack[i] == 0.5)


@pytest.mark.parametrize("count", [20, 600])
def test_a_trap_among_many_rows_is_not_confirmed(count):
    add_traps(model := discs(count), 1)
    model.cost.expr += model.z[0]
    result = slpas.solve_nlp(slpas.NumpyNLP(model))
    assert (result.status, result.objective) == ("optimal", pytest.approx(2 * count * (2 - math.sqrt(0.5)) ** 2 + 1))


@pytest.mark.parametrize("count", [12, 30])
def test_many_traps_are_no_verdict_though_the_relaxation_falls_into_them_too(count):
    add_traps(model := slpas.build_model("case300", "basic", vmin=0.9, vmax=1.1), count)
    assert slpas.restore(model).status == "intact"
    assert min(z.value for z in model.z.values()) >= 1 - 1e-8


@pytest.mark.parametrize("count", [3, 30])
def test_each_of_many_conflicts_is_named_and_no_other(count):
    """The open end of a line with x = 0.5 rises to 1 / (1 - b / 4)."""
    ends = range(2, 152)
    plan = slpas.restore(open_lines(count), "basic")
    assert {limit.bus: limit.needed for limit in plan.relaxation} == pytest.approx(dict.fromkeys(ends[:count], 4 / 3))
    assert "not a proof" in plan.reason


def test_a_screens_warm_start_does_not_decide_a_verdict():
    """From the undamaged solution, this pair leads to a minimum of the violation of 0.001 p.u."""
    (row,) = slpas.screen("case57", "basic", contingencies=[[48, 79]], **PAPER_LIMITS)
    plan = slpas.restore(slpas.read_case("case57").without([48, 79]), "basic", **PAPER_LIMITS)
    assert (row.status, row.severity) == ("restored", pytest.approx(plan.severity))
