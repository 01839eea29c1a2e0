"""A screen resumes for the same model, however it was written, and for no other."""

import pickle

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import bus, grid, line, slack, unit


def small_model():
    buses = [slack(), bus(2, kind=2), bus(3, pd=700, qd=50, bs=10)]
    lines = [line(1, 2, r=0.01, b=0.1, rating=900), line(2, 3, x=0.01, tap=0.98, shift=3), line(1, 3, x=0.02, r=0.003)]
    case = grid(buses, [unit(1), unit(2, 660)], lines)
    return slpas.build_model(case, ["basic", "branch_flows", "branch_ratings"])


def resumed(model, folder):
    """With the number of rows that were there already."""
    done = []
    arguments = {"contingencies": [1, 3], "out": folder / "out.csv", "progress": lambda count, _: done.append(count)}
    return slpas.screen(model, jobs=1, **arguments), done[0]


def named_injection(model, size):
    model.inner = pyo.Expression(expr=size * model.vm[3])
    model.outer = pyo.Expression(expr=model.inner)
    slpas.add_injection(model, 3, p=model.outer)


def named_objective(model, size):
    model.total = pyo.Expression(expr=model.objective.expr + size * model.shed[3])
    model.objective.deactivate()
    model.other = pyo.Objective(expr=model.total)


def rating(model, size):
    model.rating_from[1].set_value(model.rating_from[1].body <= size)


def balance_and_injection(model, size):
    model.p_balance[3].set_value(model.p_balance[3].body + size * 1e-9 == 0)
    slpas.add_injection(model, 3, p=0.1)


def sense(model, size):
    model.objective.sense = pyo.minimize if size == 1 else pyo.maximize


def deletion(model, size):
    if size == 2:
        model.del_component(model.rating_from)


def threshold(model, size):
    model.limit = pyo.Constraint(expr=pyo.Expr_if(model.vm[3] >= 5 * size, 1, pyo.sqrt(1 - model.shed[3])) <= 2)


def test_the_same_constraint_in_other_words_resumes(tmp_path):
    first, second = small_model(), small_model()
    first.limit = pyo.Constraint(expr=2 * first.shed[3] + first.p_from[1] ** 2 + 1 <= 101)
    second.bound = pyo.Constraint(expr=second.p_from[1] * second.p_from[1] + second.shed[3] * 2 <= 100)
    assert [resumed(model, tmp_path)[1] for model in (first, second)] == [0, 2]


@pytest.mark.parametrize(
    "edit", [named_injection, named_objective, rating, balance_and_injection, sense, deletion, threshold]
)
def test_another_edit_is_refused_and_the_same_one_resumes_in_any_copy(tmp_path, edit):
    first, second = small_model(), small_model()
    edit(first, 1)
    edit(second, 2)
    resumed(first, tmp_path)
    for copy in (first, first.clone(), pickle.loads(pickle.dumps(first))):
        assert resumed(copy, tmp_path)[1] == 2
    for copy in (second, second.clone()):
        with pytest.raises(slpas.InputError, match="holds results for other"):
            resumed(copy, tmp_path)


def test_a_deleted_constraint_no_longer_holds():
    model = slpas.build_model(grid([slack(), bus(2, pd=50)], [unit(1)], [line(1, 2, rating=100)]), "operational")
    model.rating_from[1].set_value(model.p_from[1] <= 0.2)
    assert slpas.restore(model).load_shed_mw == pytest.approx(30)
    model.del_component(model.rating_from)
    assert slpas.restore(model).status == "intact"
