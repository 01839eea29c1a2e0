"""What a script written for Ipopt expects, and what a persistent solver must notice."""

import numpy as np
import pyomo.environ as pyo
import pytest
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory
from pyomo.contrib.solver.common.util import IncompatibleModelError
from scipy.sparse import coo_matrix

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, stressed57


def bowl(sense=pyo.minimize):
    """The optimum is x = (1, 2, 3), held by a lower bound, an upper bound and a constraint."""
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(3), bounds=lambda _, i: [(1, 9), (0, 2), (None, None)][i])
    model.p = pyo.Param(initialize=3, mutable=True)
    model.e = pyo.Expression(expr=x[2] ** 2)
    model.c = pyo.Constraint(expr=x[2] >= model.p)
    model.objective = pyo.Objective(expr=int(sense) * (x[0] ** 2 + (x[1] - 4) ** 2 + model.e), sense=sense)
    return model


def solve(model, **arguments):
    return pyo.SolverFactory("slpas").solve(model, **arguments)


@pytest.mark.parametrize("load", [True, False])
@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_suffixes_have_ipopts_signs(sense, load):
    model = bowl(sense)
    for name in ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out"):
        model.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))
    results = solve(model, load_solutions=load, suffixes=["dual"], warmstart=True)
    if not load:
        assert model.x[0].value is None
        model.solutions.load_from(results)
    found = model.dual[model.c], model.rc[model.x[1]], model.ipopt_zL_out[model.x[0]], model.ipopt_zU_out[model.x[1]]
    assert found == pytest.approx([int(sense) * value for value in (6, -4, 2, -4)])


def test_the_log(capsys, tmp_path):
    results = solve(slpas.build_model(stressed57(), "basic", **PAPER_LIMITS), tee=True, logfile=tmp_path / "log")
    assert capsys.readouterr().out == (log := (tmp_path / "log").read_text())
    assert f"LPs {results.solver.lp}, pivots {results.solver.simplex}" in log
    assert "n - m - |A| = 2" in log


def test_arguments_of_one_call_do_not_leak(capsys):
    solver = pyo.SolverFactory("slpas")
    limited = solver.solve(bowl(), options={"max_iter": 0}, tee=True, timelimit=100)
    capsys.readouterr()
    assert limited.solver.termination_condition == pyo.TerminationCondition.maxIterations
    assert pyo.check_optimal_termination(solver.solve(bowl()))
    assert not capsys.readouterr().out
    solver.options["max_cpu_time"] = 0
    assert solver.solve(bowl()).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert solver.solve(bowl()).solver.termination_condition == pyo.TerminationCondition.maxTimeLimit
    assert pyo.check_optimal_termination(solver.solve(bowl(), options={"max_cpu_time": "60", "tol": "1e-6"}))


@pytest.mark.parametrize(
    ("options", "words"),
    [({"max_itr": 3}, "did you mean max_iter"), ({"tol": -1}, "positive"), ({"max_iter": 1.5}, "whole")],
)
def test_bad_options(options, words):
    with pytest.raises(slpas.InputError, match=words):
        solve(bowl(), options=options)


def test_ipopts_own_options_are_ignored_with_a_warning(caplog):
    assert pyo.check_optimal_termination(solve(bowl(), options={"linear_solver": "ma27"}))
    assert "linear_solver" in caplog.text


def test_an_infeasible_model_gets_a_status_and_names():
    model = bowl()
    model.impossible = pyo.Constraint(expr=model.x[0] ** 2 + model.x[1] ** 2 <= 0.5)
    solver = solve(model).solver
    assert (solver.status, solver.termination_condition) == (
        pyo.SolverStatus.warning,
        pyo.TerminationCondition.infeasible,
    )
    assert "impossible (by 0.5)" in solver.termination_message
    assert "not a proof" in solver.termination_message


def test_blocks_inactive_parts_constants_and_scaling():
    model = bowl()
    model.on, model.off = pyo.Block(), pyo.Block()
    model.on.c, model.off.c = pyo.Constraint(expr=model.x[0] >= 2), pyo.Constraint(expr=model.x[0] >= 5)
    model.off.deactivate()
    model.flag = pyo.Var(domain=pyo.Binary)
    model.flag.fix(1)
    model.constant = pyo.Constraint(expr=abs(model.flag) + model.p <= 4)
    model.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    model.scaling_factor[model.x], model.scaling_factor[model.objective] = 1e3, 1e-2
    assert pyo.check_optimal_termination(solve(model))
    assert [x.value for x in model.x.values()] == pytest.approx([2, 2, 3])


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda m: setattr(m.x[1], "domain", pyo.Integers), r"'x\[1\]' is Integers"),
        (lambda m: m.add_component("s", pyo.SOSConstraint(var=m.x, sos=1)), "'s' is a SOSConstraint"),
        (lambda m: m.add_component("second", pyo.Objective(expr=m.x[0])), "2 active objectives"),
        (lambda m: m.x[0].fix(None), r"'x\[0\]'.* no numeric value"),
    ],
)
def test_what_cannot_be_solved_is_refused_by_name(change, words):
    model, solver = bowl(), pyo.SolverFactory("slpas")
    solver.solve(model)
    change(model)
    with pytest.raises(IncompatibleModelError, match=words):
        solver.solve(model)


@pytest.mark.parametrize(
    ("change", "kept", "objective"),
    [
        (lambda m: m.p.set_value(4), True, 21),
        (lambda m: m.x[0].setlb(2), True, 17),
        (lambda m: m.x[0].fix(3), False, 22),
        (lambda m: m.c.deactivate(), False, 5),
        (lambda m: m.c.set_value(m.x[2] == 1), False, 6),
        (lambda m: m.e.set_value(2 * m.x[2]), False, 11),
        (lambda m: m.objective.set_value(m.x[2]), False, 3),
        (lambda m: m.add_component("more", pyo.Constraint(expr=m.x[1] <= 1)), False, 19),
    ],
)
def test_a_change_is_noticed(change, kept, objective):
    model, solver = bowl(), NewSolverFactory("slpas")
    solver.solve(model)
    change(model)
    results = solver.solve(model)
    assert (results.extra_info.reused_extraction, results.incumbent_objective) == (kept, pytest.approx(objective))


def test_a_resolve_reuses_the_basis():
    model, solver = slpas.build_model(stressed57(), "basic", **PAPER_LIMITS), pyo.SolverFactory("slpas")
    assert solver.solve(model).solver.simplex > 10
    model.pd[53] = 0.201
    model.vm[2].fix(1.011)
    again = solver.solve(model).solver
    assert (again.reused_extraction, again.simplex, again.tweaks) == (True, 0, 0)
    assert slpas.read_plan(model).status == "restored"


def test_a_grey_box_without_a_hessian(asl):
    from pyomo.contrib.pynumero.interfaces.external_grey_box import ExternalGreyBoxBlock, ExternalGreyBoxModel

    class Square(ExternalGreyBoxModel):
        def input_names(self):
            return ["u"]

        def output_names(self):
            return ["y"]

        def set_input_values(self, values):
            self.u = values[0]

        def evaluate_outputs(self):
            return np.array([self.u**2])

        def evaluate_jacobian_outputs(self):
            return coo_matrix(([2 * self.u], ([0], [0])), shape=(1, 1))

    model = pyo.ConcreteModel()
    model.box = ExternalGreyBoxBlock(external_model=Square())
    model.objective = pyo.Objective(expr=model.box.outputs["y"] - 3 * model.box.inputs["u"])
    assert pyo.check_optimal_termination(solve(model))
    assert model.box.inputs["u"].value == pytest.approx(1.5)
