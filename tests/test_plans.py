"""A plan describes the model as it stands when it is read, also as a block of a larger one."""

import runpy
from pathlib import Path

import pyomo.environ as pyo
import pytest
from hypothesis import given
from hypothesis import strategies as st

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, bus, grid, line, slack, stressed57, unit

MODELS = Path(__file__).parent.parent / "models"


def build():
    return slpas.build_model(stressed57(), "basic", **PAPER_LIMITS)


def solved(model):
    pyo.SolverFactory("slpas").solve(model)
    return model


def under_a_budget(mw, weight=1):
    top = pyo.ConcreteModel()
    top.region = pyo.Block()
    top.region.grid = block = build()
    block.objective.deactivate()
    top.total = pyo.Objective(expr=weight * block.objective.expr + 7)
    top.budget = pyo.Constraint(expr=100 * sum(block.shed[number] * block.pd[number] for number in block.loads) <= mw)
    return solved(top), block


@pytest.mark.parametrize("weight", [1, 0.05])
def test_a_block_has_its_own_severity_and_prices(weight):
    alone, (_, block) = slpas.restore(build()), under_a_budget(100, weight)
    plan = slpas.read_plan(block)
    assert (plan.status, plan.severity) == ("restored", pytest.approx(52.224, abs=1e-3))
    assert [limit.price for limit in plan.limits] == pytest.approx([limit.price for limit in alone.limits], rel=1e-4)


def test_the_clone_of_an_indexed_blocks_member_is_restored():
    top = pyo.ConcreteModel()
    top.grids = pyo.Block([1], rule=lambda *_: build())
    assert slpas.restore(top.grids[1].clone()).severity == pytest.approx(52.224, abs=1e-3)


def test_a_block_takes_its_parents_verdict_and_constraints():
    _top, block = under_a_budget(20)
    plan = slpas.read_plan(block)
    assert plan.status == "infeasible"
    assert plan.relaxation
    top, block = under_a_budget(100)
    top.later = pyo.Constraint(expr=block.shed[31] <= 0.5)
    assert "later does not hold" in slpas.read_plan(block).reason
    with pytest.raises(slpas.InputError, match=r"such as 'region\.grid'"):
        slpas.read_plan(top)


def test_a_block_solved_alone_answers_to_the_constraints_that_touch_it():
    top = pyo.ConcreteModel()
    top.first, top.unsolved = build(), build()
    assert slpas.read_plan(solved(top.first)).status == "restored"
    top.hospital = pyo.Constraint(expr=top.first.shed[31] <= 0.5)
    assert "hospital" in slpas.read_plan(solved(top.first)).reason


def test_restore_and_screen_take_a_block_with_its_parent():
    top, block = under_a_budget(100)
    top.hospital = pyo.Constraint(expr=block.shed[31] <= 0.9)
    plan = slpas.restore(block)
    assert "hospital" in [limit.name for limit in plan.limits]
    assert slpas.screen(block, contingencies=[3], jobs=1).undamaged.severity == pytest.approx(plan.severity)


@pytest.mark.parametrize(("name", "blocks"), [("six_hours", "hour"), ("preventive_dispatch", "grid")])
def test_the_composed_models(name, blocks):
    model = solved(runpy.run_path(str(MODELS / f"{name}.py"))["model"])
    for block in model.component(blocks).values():
        plan = slpas.read_plan(block)
        assert plan.status in ("intact", "restored")
        assert plan.severity == pytest.approx(100 * pyo.value(block.objective.expr), abs=1e-4)
    assert name != "six_hours" or model.discharge[3].value > 0.01


def test_a_solve_that_is_refused_as_infeasible_replaces_the_verdict():
    model = solved(build())
    model.share = pyo.Var(bounds=(0, 1))
    model.share.fix(2, skip_validation=True)
    model.limit = pyo.Constraint(expr=model.shed[31] <= model.share)
    assert slpas.read_plan(solved(model)).status == "infeasible"


def test_a_bound_that_the_values_now_break():
    model = solved(build())
    model.shed[18].setlb(0.5)
    assert "shed[18] is outside its bounds" in slpas.read_plan(model).reason


@pytest.mark.parametrize("name", ["vm", "shed"])
def test_a_bound_that_a_fixed_variable_breaks_is_not_dropped_quietly(name):
    def model():
        built = slpas.build_model(
            grid([slack(), bus(2, 2, pd=50)], [unit(1), unit(2, vg=1.05)], [line(1, 2)] * 2), "basic"
        )
        built.component(name)[2].bounds = (0.9, 1)
        return built

    for result in (slpas.restore(model()), slpas.screen(model(), jobs=1), slpas.attack(model(), 1)):
        assert f"the bounds of {name}[2] do not hold" in " ".join(str(result).split())


def test_a_bound_at_a_bus_that_goes_dark_is_warned_of():
    model = slpas.build_model(grid([slack(pd=50), bus(2, 2)], [unit(1), unit(2, 30)], [line(1, 2)]), "operational")
    model.pg[2].setlb(0.2)
    assert slpas.restore(model).warnings == ()
    model.branch_status[1] = 0
    (warning,) = slpas.restore(model).warnings
    assert "pg[2]" in warning


def test_shedding_where_the_formulation_cannot_is_named():
    model = slpas.build_model(grid([slack(), bus(2, pd=50, qd=-5)], [unit(1)], [line(1, 2)]), "basic")
    model.shed[2].fix(0.5)
    plan = slpas.restore(model)
    assert (plan.status, "shed[2] is above 0" in plan.reason) == ("failed", True)


def test_a_changed_priority_changes_the_severity_and_ends_the_prices():
    model = solved(build())
    model.priority[31] = 100
    plan = slpas.read_plan(model)
    assert plan.severity == pytest.approx(52.224 + 99 * (5.8 + 2.9), abs=1e-3)
    assert {limit.price for limit in plan.limits} == {None}
    assert "may not be the least" in plan.warnings[-1]


def test_a_verdict_ends_with_its_conflict():
    model = build()
    model.none = pyo.Constraint(expr=sum(model.shed.values()) <= 0.01)
    assert slpas.read_plan(solved(model)).status == "infeasible"
    model.none.deactivate()
    assert slpas.read_plan(model).status == "failed"


@pytest.mark.parametrize("in_place", [False, True])
def test_under_another_objective_severity_is_the_cost_of_the_actions(in_place):
    model = build()
    served = sum(model.pd[number] * (1 - model.shed[number]) for number in model.loads)
    if in_place:
        model.objective.set_value(-served)
    else:
        model.objective.deactivate()
        model.served = pyo.Objective(expr=served, sense=pyo.maximize)
    plan = slpas.read_plan(solved(model))
    assert plan.severity == pytest.approx(plan.load_shed_mw + plan.load_shed_mvar + plan.generation_change_mw)
    assert 52.22 < plan.severity < 75


def test_what_a_modeler_fixed_survives_a_blackout_of_its_bus():
    case = grid([slack(), bus(2, pd=50), bus(3, pd=10)], [unit(1)], [line(1, 2), line(1, 3)])
    model = slpas.build_model(case, "operational")
    model.shed[2].fix(0.5)
    assert [row.load_shed_mw for row in slpas.screen(model, contingencies=[2, 1, 2], jobs=1)] == pytest.approx(
        [35, 50, 35]
    )


EDITS = {
    "solve": lambda top, x: solved(top),
    "restore": lambda top, x: slpas.restore(top.grid),
    "stop early": lambda top, x: pyo.SolverFactory("slpas").solve(top, options={"max_iter": 1}),
    "solve, not loading": lambda top, x: pyo.SolverFactory("slpas").solve(top, load_solutions=False),
    "lower bound": lambda top, x: top.grid.shed[2].setlb(x),
    "upper bound": lambda top, x: top.grid.shed[3].setub(x),
    "angle": lambda top, x: top.grid.va[2].setlb(-0.3 * x),
    "voltage": lambda top, x: top.grid.vm[2].setlb(0.85 + 0.1 * x),
    "fix": lambda top, x: top.grid.shed[3].fix(x, skip_validation=True),
    "unfix": lambda top, x: top.grid.shed[3].unfix(),
    "value": lambda top, x: top.spare.set_value(2 * x, skip_validation=True),
    "load": lambda top, x: top.grid.pd[2].set_value(0.5 + x),
    "outage": lambda top, x: top.grid.branch_status[3].set_value(round(x)),
    "parameter": lambda top, x: top.most.set_value(2 * x),
    "switch": lambda top, x: top.budget.deactivate() if top.budget.active else top.budget.activate(),
    "add": lambda top, x: top.more.add(top.grid.shed[2] + top.spare <= x),
    "expression": lambda top, x: top.used.set_value(top.grid.shed[2] + x),
    "balance": lambda top, x: top.grid.q_balance[2].deactivate(),
}


@given(
    st.sampled_from(["basic", "operational"]),
    st.lists(st.tuples(st.sampled_from([*EDITS, "solve", "solve"]), st.sampled_from([0, 0.2, 0.5, 1])), max_size=7),
)
def test_after_any_edits_and_solves_restored_means_that_everything_holds(formulation, edits):
    buses = [slack(), bus(2, pd=100, qd=50), bus(3, pd=40, qd=10)]
    top = pyo.ConcreteModel()
    top.grid = slpas.build_model(grid(buses, [unit(1)], [line(1, 2, 0.5), line(1, 3), line(2, 3, 0.5)]), formulation)
    top.spare, top.most = pyo.Var(bounds=(0, 1), initialize=0), pyo.Param(initialize=1.5, mutable=True)
    top.used, top.more = pyo.Expression(expr=top.grid.shed[2] + top.grid.shed[3]), pyo.ConstraintList()
    top.budget = pyo.Constraint(expr=top.used + top.spare <= top.most)
    for name, amount in [("solve", 0), *edits]:
        EDITS[name](top, amount)
        status = slpas.read_plan(top.grid).status
        assert status == "restored" or edits
        if status in ("intact", "restored"):
            rows = [(row.lb, row.body(), row.ub) for row in top.component_data_objects(pyo.Constraint, active=True)]
            for low, value, high in rows + [(x.lb, x.value, x.ub) for x in top.component_data_objects(pyo.Var)]:
                assert (low is None or value >= low - 2e-6) and (high is None or value <= high + 2e-6)


@pytest.mark.parametrize("limits", [(0.1, 0.1), (-0.1, 0.2)])
def test_an_injection_keeps_the_limits_of_an_edited_balance(limits):
    model = slpas.build_model(grid([slack(), bus(2, pd=50)], [unit(1)], [line(1, 2)]), "basic")
    balance = model.q_balance[2]
    balance.set_value(balance.body == 0.1 if limits[0] == limits[1] else (limits[0], balance.body, limits[1]))
    before = pyo.value(balance.body)
    slpas.add_injection(model, 2, q=0.25)
    assert (balance.lb, balance.ub, pyo.value(balance.body)) == (*limits, pytest.approx(before - 0.25))
