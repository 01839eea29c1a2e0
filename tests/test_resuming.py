"""A screen resumes for the same model, whichever release began it, and for no other."""

import pickle

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import bus, grid, line, slack, unit
from tests.stores import put_store, stored


def small_model():
    """660 MW is 6.6 p.u. or one bit more, depending on how it is divided."""
    buses = [slack(), bus(2, kind=2), bus(3, pd=700, qd=50, bs=10)]
    lines = [line(1, 2, r=0.01, b=0.1, rating=900), line(2, 3, x=0.01, tap=0.98, shift=3), line(1, 3, x=0.02, r=0.003)]
    case = grid(buses, [unit(1), unit(2, 660)], lines)
    return slpas.build_model(case, ["basic", "branch_flows", "branch_ratings"])


def with_flows_and_a_toll(most=100):
    model = small_model()
    model.squares = pyo.Expression(model.branches, rule=lambda m, k: m.p_from[k] ** 2 + m.q_from[k] ** 2)
    model.limit = pyo.Constraint(model.branches, rule=lambda m, k: m.squares[k] - m.p_to[k] + m.q_to[k] <= most)
    model.objective.expr += 0.1 * model.shed[3]
    model.impedance_scale = 1.1
    return model


def with_a_limit_on_the_slack():
    model = small_model()
    model.limit = pyo.Constraint(expr=model.p_balance[1].body + 1 <= 9)
    return model


def resumed(model, folder):
    """With the number of rows that were there already."""
    done = []
    arguments = {"contingencies": [1, 3], "out": folder / "out.csv", "progress": lambda count, _: done.append(count)}
    return slpas.screen(model, jobs=1, **arguments), done[0]


def test_the_first_releases_store_resumes_with_flows_and_an_extended_objective(tmp_path):
    put_store("screen_format_1_flows", tmp_path)
    with pytest.raises(slpas.InputError, match="other model changes"):
        resumed(with_flows_and_a_toll(101), tmp_path)
    screen, done = resumed(with_flows_and_a_toll(), tmp_path)
    assert (done, screen.warnings) == (2, ())


def test_its_rows_are_kept_apart_where_a_constraint_uses_a_balance(tmp_path):
    put_store("screen_format_1_balance", tmp_path)
    screen, done = resumed(with_a_limit_on_the_slack(), tmp_path)
    assert (done, len(screen), "solved again" in screen.warnings[0]) == (0, 2, True)
    assert stored(tmp_path / "out.csv.screen", "superseded") == 2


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


@pytest.mark.parametrize("edit", [named_injection, named_objective, rating, balance_and_injection, sense, deletion])
def test_another_edit_is_refused_and_the_same_one_resumes_in_any_copy(tmp_path, edit):
    first, second = small_model(), small_model()
    edit(first, 1)
    edit(second, 2)
    resumed(first, tmp_path)
    for copy in (first, first.clone(), pickle.loads(pickle.dumps(first))):
        assert resumed(copy, tmp_path)[1] == 2
    for copy in (second, second.clone()):
        with pytest.raises(slpas.InputError, match="other constraints or objectives"):
            resumed(copy, tmp_path)


def test_a_deleted_constraint_no_longer_holds():
    model = slpas.build_model(grid([slack(), bus(2, pd=50)], [unit(1)], [line(1, 2, rating=100)]), "operational")
    model.rating_from[1].set_value(model.p_from[1] <= 0.2)
    assert slpas.restore(model).load_shed_mw == pytest.approx(30)
    model.del_component(model.rating_from)
    assert slpas.restore(model).status == "intact"
