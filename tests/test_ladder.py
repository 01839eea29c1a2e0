"""One budget and one log for all methods, and verdicts that only the whole model may give."""

import io
import math
import os
import time

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, grid, slack, stressed57, unit
from tests.test_conflicts import discs, with_a_line_past_a_disc


def solved(model, **options):
    return pyo.SolverFactory("slpas").solve(model, options=options).solver


@pytest.mark.parametrize("count", [1, 300])
@pytest.mark.parametrize("limit", [3, 20, 1000])
def test_all_methods_together_keep_to_the_limit_and_are_in_the_log(count, limit):
    result = slpas.solve_nlp(slpas.NumpyNLP(with_a_line_past_a_disc(discs(count))), max_iter=limit)
    counts = result.counts
    assert counts.lp + counts.active_set + counts.interior == len(result.history) - 1 <= limit
    assert result.status in {3: ["iteration_limit"], 1000: ["infeasible"]}.get(limit, ["iteration_limit", "infeasible"])


@pytest.mark.parametrize("limit", [20, 1000])
def test_a_plans_explanation_is_in_its_counts_and_its_log(limit):
    plan = slpas.restore("case14", "basic", options={"max_iter": limit}, tee=(log := io.StringIO()))
    counted = sum(plan.iterations[kind] for kind in ("lp", "active_set", "interior"))
    rows = [line for line in log.getvalue().splitlines() if line.split()[0].isdigit()]
    assert 0 < plan.iterations["interior"] <= counted == len(rows) - 1 <= limit


def test_an_explanation_does_not_restart_the_clock(monkeypatch):
    """Each look at the clock takes a second."""
    ticks = iter(range(10**6))
    monkeypatch.setattr(time, "perf_counter", lambda: float(next(ticks)))
    whole = slpas.restore("case14", "basic").iterations["interior"]
    began = time.perf_counter()
    plan = slpas.restore("case14", "basic", options={"max_cpu_time": 30})
    assert (plan.iterations["interior"] < whole, time.perf_counter() - began < 60) == (True, True)


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
def test_a_long_restore_shows_progress_on_a_terminal_and_nowhere_else(monkeypatch, capsys):
    class Slow(slpas.Piece):
        def decide(self, choices):
            time.sleep(2.3)

    slpas.restore(stressed57(), ["basic", Slow()], **PAPER_LIMITS)
    assert capsys.readouterr().err == ""
    screen, terminal = os.openpty()
    with open(terminal, "w") as stream, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr("sys.stderr", stream)
        slpas.restore(stressed57(), ["basic", Slow()], **PAPER_LIMITS)
        assert b"iterations" in shown.read(1000)


@pytest.mark.parametrize("count", [0, 300])
def test_three_rows_with_a_root_are_no_conflict(count):
    """a + b rᵗ through three points, alone or beside many other rows."""
    model = discs(count)
    model.a, model.b, model.r = (pyo.Var(initialize=start) for start in (1, 1, 0.9))
    model.points = pyo.Constraint((1, 2, 3), rule=lambda m, t: m.a + m.b * m.r**t == 0.1 + 0.02 * 1.5**t)
    assert (solved(model).termination_condition, model.r.value) == ("optimal", pytest.approx(1.5))


@pytest.mark.parametrize("steepness", [1, 30, 1000])
def test_rounding_far_out_does_not_make_an_optimum(steepness):
    m = pyo.ConcreteModel()
    m.x, m.y = pyo.Var(initialize=1 / 3), pyo.Var(initialize=2 / 3)
    m.cost = pyo.Objective(expr=m.x + m.y + 0.5 * pyo.sin(steepness * (m.x - m.y)))
    status = slpas.solve_nlp(slpas.NumpyNLP(m)).status
    assert status == "unbounded" or (steepness > 1 and status in ("failed", "iteration_limit"))


def decay(rate, side, step):
    return 5 * sum(math.exp(-0.075 * (q + 1) * (1 + 1e-3 * side * (q == rate)) * (step + 1)) for q in range(4))


@pytest.mark.parametrize("steps", [5, 20])
def test_rows_that_are_linear_in_a_large_free_variable_take_newtons_steps(steps):
    """Differences s, and then F = 10⁶ Σ s s, as in a design of experiments."""
    m, rates, times = pyo.ConcreteModel(), range(4), range(steps)
    m.y = pyo.Var(rates, (-1, 1), times, bounds=(0, None), initialize=lambda _, *index: decay(*index))
    m.s = pyo.Var(rates, times, initialize=0.1)
    m.F = pyo.Var([(i, j) for i in rates for j in range(i + 1)], initialize=lambda _, i, j: float(i == j))
    m.given = pyo.Constraint(list(m.y), rule=lambda m, *index: m.y[index] == decay(*index))
    m.slopes = pyo.Constraint(list(m.s), rule=lambda m, p, t: m.s[p, t] == (m.y[p, 1, t] - m.y[p, -1, t]) / 2e-3)
    m.sums = pyo.Constraint(
        list(m.F), rule=lambda m, i, j: m.F[i, j] == 1e6 * sum(m.s[i, t] * m.s[j, t] for t in times)
    )
    result = solved(m)
    assert m.F[0, 0].value == pytest.approx(1e6 * sum(((decay(0, 1, t) - decay(0, -1, t)) / 2e-3) ** 2 for t in times))
    assert result.lp + result.active_set + result.interior <= 6


def test_pyomos_reactor_design_of_experiments_takes_few_steps():
    pytest.importorskip("pandas")
    from benchmarks.examples import reactor_doe

    solver, steps = pyo.SolverFactory("slpas"), []

    def solve(model, **options):
        results = type(solver).solve(solver, model, **options)
        steps.append(results.solver.lp + results.solver.active_set + results.solver.interior)
        return results

    solver.solve = solve
    assert reactor_doe(solver).results["log10 D-opt"] == pytest.approx(19.32, abs=0.01)  # as with Ipopt
    assert max(steps[:-1]) <= 5  # all but the last are square


@pytest.mark.parametrize("formulation", ["basic", "operational"])
def test_a_conflict_that_needs_no_search_for_a_minimum_is_explained_too(formulation):
    """One bus makes the model linear."""
    model = slpas.build_model(grid([slack(pd=100)], [unit(1, pmax=70)], []), formulation, caps={1: 0})
    model.spare = pyo.Var(bounds=(0, 1), initialize=0)
    model.rule = pyo.Constraint(expr=model.spare >= 3)
    needed = {limit.name or limit.kind: limit.needed for limit in slpas.restore(model).relaxation}
    assert needed.pop("rule") == pytest.approx(1)
    assert bool(needed) == (formulation == "operational")
