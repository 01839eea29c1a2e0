"""A grid's rows are templates until something looks at them. Nobody must be able to tell."""

import pickle
from functools import partial

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.util import IncompatibleModelError
from pyomo.core.base.constraint import ConstraintData
from pyomo.core.base.expression import ExpressionData
from pyomo.core.base.objective import ScalarObjective

import pyomo_slpas as slpas
from pyomo_slpas.shedding.restoration import STALE
from pyomo_slpas.templates.internals import is_deferred
from tests.grids import PAPER_LIMITS, bus, grid, line, slack, stressed57, unit


def mixed_grid():
    """With a shunt, a phase shifter, parallel lines, a tie, an open line and a bus out of service."""
    buses = [slack(), bus(2, pd=40, qd=10, bs=5), bus(3, 2, pd=10), bus(4, pd=20, qd=5), bus(5, 4)]
    lines = [
        line(1, 2, r=0.01, b=0.02, rating=90, angle=30),
        line(1, 2, r=0.02),
        line(2, 3, tap=1.02, shift=3, rating=50),
    ]
    lines += [line(3, 4, x=0, rating=60), line(1, 4, status=0, rating=10), line(4, 5)]
    return grid(buses, [unit(1), unit(3, 20)], lines)


def members(model):
    return list(model.component_data_objects((pyo.Constraint, pyo.Expression, pyo.Objective)))


def derivatives(model):
    """By name, at a point and multipliers that depend on the names alone."""
    nlp = slpas.NumpyNLP(model)
    columns, rows = np.argsort(nlp.primals_names()), np.argsort(nlp.constraint_names())
    nlp.set_primals(1 + 0.01 * np.sin(np.argsort(columns)))
    nlp.set_duals(np.cos(np.argsort(rows)))
    jacobian, hessian = nlp.evaluate_jacobian().toarray(), nlp.evaluate_hessian_lag().toarray()
    by_row = nlp.evaluate_constraints(), nlp.constraints_lb(), nlp.constraints_ub()
    cost = np.append(nlp.evaluate_grad_objective()[columns], nlp.evaluate_objective())
    return cost, *(each[rows] for each in by_row), jacobian[np.ix_(rows, columns)], hessian[np.ix_(columns, columns)]


@pytest.mark.parametrize("share", [0.3, 1])
@pytest.mark.parametrize(
    ("formulation", "settings"), [("basic", {}), ("operational", {}), ("operational", {"controls": ["taps"]})]
)
def test_derivatives_are_the_same_before_and_after_pyomo_has_looked(formulation, settings, share):
    model = slpas.build_model(mixed_grid(), formulation, **settings)
    before, random = derivatives(model), np.random.default_rng(0)
    looked_at = [member for member in members(model) if random.random() < share and member.expr is not None]
    assert {type(member) for member in looked_at} <= {ConstraintData, ExpressionData, ScalarObjective}
    for templated, walked in zip(before, derivatives(model), strict=True):
        assert walked == pytest.approx(templated, abs=1e-10)


def test_a_balance_is_what_the_flow_on_paper_makes_it():
    model = slpas.build_model(grid([slack(), bus(2, pd=50)], [unit(1)], [line(1, 2, x=0.2)]), "basic")
    model.va[2].value = -np.pi / 6
    nlp = slpas.NumpyNLP(model)
    assert nlp.evaluate_constraints()[nlp.constraint_names().index("p_balance[2]")] == pytest.approx(0.5 - 2.5)
    assert pyo.value(model.p_balance[2].body) == pytest.approx(0.5 - 2.5)


@pytest.mark.parametrize("has_looked", [False, True])
def test_an_objective_that_a_modeler_replaces_counts(has_looked):
    model, solver = (
        slpas.build_model(grid([slack(), bus(2, pd=50, qd=10)], [unit(1)], [line(1, 2)]), "basic"),
        pyo.SolverFactory("slpas"),
    )
    solver.solve(model)
    assert not has_looked or str(model.objective.expr).startswith("priority[2]*(pd[2] + qd[2])*shed[2] + ")
    model.objective.set_value((model.shed[2] - 0.25) ** 2)
    solver.solve(model)
    assert slpas.read_plan(model).severity == pytest.approx(0.25 * (50 + 10))


def test_bounds_that_are_no_plain_numbers_are_read_as_pyomo_reads_them():
    model = pyo.ConcreteModel()
    model.most, model.x = pyo.Param(mutable=True, initialize=7), pyo.Var(range(4), bounds=(-1.0, 2.0))
    model.x[1].upper, model.x[2].domain, model.x[3].bounds = model.most, pyo.NonNegativeReals, (-np.inf, 3)
    model.cost = pyo.Objective(expr=sum(model.x.values()))
    nlp = slpas.NumpyNLP(model)
    assert (nlp.primals_lb().tolist(), nlp.primals_ub().tolist()) == ([-1, -1, 0, -np.inf], [2, 7, 2, 3])


def test_a_variable_that_is_made_in_bulk_is_what_pyomo_would_make():
    model = slpas.build_model(grid([slack(), bus(2, pd=10)], [unit(1)], [line(1, 2)]), "basic")
    model.own = pyo.Var([2], bounds=(0.9, 1.1), initialize=1.0)
    slots = {slot for kind in type(model.own[2]).__mro__ for slot in getattr(kind, "__slots__", ())}
    for slot in slots - {"_component", "__weakref__"}:
        assert getattr(model.vm[2], slot) == getattr(model.own[2], slot), slot


def test_members_know_their_names():
    model = slpas.build_model(mixed_grid(), "operational")
    assert [each.name for each in (model.pd[2], model.p_to[3], model.q_balance[4])] == [
        "pd[2]",
        "p_to[3]",
        "q_balance[4]",
    ]
    with pytest.raises(ValueError, match="domain"):
        model.pd[2] = "high"


def test_a_plan_expands_nothing():
    model = slpas.build_model(mixed_grid(), "operational")
    slpas.restore(model)
    slpas.read_plan(model)
    assert all(
        is_deferred(type(member))
        for each in (model.p_balance, model.rating_to, model.p_to, model.objective)
        for member in each.values()
    )


def test_looking_at_a_model_is_no_change():
    model, solver = slpas.build_model(stressed57(), "basic", **PAPER_LIMITS), pyo.SolverFactory("slpas")
    solver.solve(model)
    assert abs(pyo.value(model.q_balance[31].body)) < 1e-8
    plan = slpas.read_plan(model)
    assert (STALE in plan.warnings, plan.limits[0].price is None) == (False, False)
    assert solver.solve(model).solver.reused_extraction


@pytest.mark.parametrize("has_looked", [False, True])
def test_a_body_that_a_modeler_replaces_counts(has_looked):
    model = slpas.build_model(grid([slack(), bus(2, pd=50)], [unit(1)], [line(1, 2, rating=80)]), "operational")
    solver = pyo.SolverFactory("slpas")
    solver.solve(model)
    assert not has_looked or pyo.value(model.p_to[1]) == pytest.approx(-0.5)
    model.p_to[1] = 2 * (1 - model.shed[2])  # the rating now allows 0.4 of the load
    solver.solve(model)
    assert model.shed[2].value == pytest.approx(0.6)
    model.rating_to[1] = model.shed[2] >= 0.9
    solver.solve(model)
    assert model.shed[2].value == pytest.approx(0.9)


@pytest.mark.parametrize("copied", [lambda model: model.clone(), lambda model: pickle.loads(pickle.dumps(model))])
def test_a_copy_has_rows_of_its_own(copied):
    model = slpas.build_model(mixed_grid(), "operational")
    before, copy = derivatives(model), copied(model)
    model.pd[2], model.branch_status[1] = 9, 0
    for original, own in zip(before, derivatives(copy), strict=True):
        assert own == pytest.approx(original, abs=1e-10)


def test_rows_that_are_switched_off_bring_no_variables():
    model = slpas.build_model(grid([slack(), bus(2), bus(3)], [unit(1)], [line(1, 2), line(1, 3)]), "basic")
    for balance in (model.p_balance, model.q_balance):
        balance[3].deactivate()
    assert sorted(slpas.NumpyNLP(model).primals_names()) == ["va[2]", "vm[2]"]


def test_a_shared_factor_that_is_multiplied_by_0_adds_nothing():
    """The line has no losses, so its active flow is sin(0.1) / 0.5 with no term in the voltages' squares."""
    model = slpas.build_model(
        grid([slack(), bus(2), bus(3)], [unit(1)], [line(1, 2, x=0.5), line(1, 3, r=0.1)]), "basic"
    )
    model.va[2].value = 0.1
    nlp = slpas.NumpyNLP(model)
    row = nlp.constraint_names().index("p_balance[2]")
    assert abs(nlp.evaluate_constraints()[row]) == pytest.approx(np.sin(0.1) / 0.5)


@pytest.mark.parametrize("owner", [r"p_balance\[2\]", "objective"])
def test_a_fault_inside_a_templated_row_names_that_row(owner):
    class Empty(slpas.Piece):
        def declare(self, build):
            build.model.supply = pyo.Expression()
            add = build.add_cost if owner == "objective" else partial(build.add_injection, 2)
            add(build.model.supply)

    with pytest.raises(IncompatibleModelError, match=f"'{owner}' uses the expression 'supply', which has no"):
        slpas.NumpyNLP(slpas.build_model(mixed_grid(), ["basic", Empty()]))
