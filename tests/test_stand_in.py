"""Libraries that ask for Ipopt by name, and models that no solver can take."""

import math
import subprocess
import sys
import textwrap

import pyomo.environ as pyo
import pytest

import pyomo_slpas as slpas
from tests.test_plugin import bowl, solve


def printed_as_ipopt(script):
    """In a process of its own, since the name stays taken."""
    head = "import pyomo_slpas as slpas\nslpas.register_as('ipopt')\nimport pyomo.environ as pyo\n"
    done = subprocess.run([sys.executable, "-c", head + textwrap.dedent(script)], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return [float(word) for word in done.stdout.splitlines()[-1].split()]


def test_both_factories_answer_and_take_ipopts_options():
    assert printed_as_ipopt("""
        from pyomo.contrib.solver.common.factory import SolverFactory
        m = pyo.ConcreteModel()
        m.x = pyo.Var(bounds=(2, None))
        m.cost = pyo.Objective(expr=m.x**2)
        new = SolverFactory("ipopt").solve(m, writer_config={"linear_presolve": False}, solver_options={"mu_init": 1})
        m.x.setlb(3)
        pyo.SolverFactory("ipopt").solve(m, export_defined_variables=False, options={"linear_solver": "ma57"})
        print(new.incumbent_objective, m.x.value)
    """) == pytest.approx([4, 3])


def test_parmest_fits_rooney_and_bieglers_curve():
    """Bates and Watts (1988) give 19.143 and 0.5311 for these data."""
    pytest.importorskip("pandas")
    assert printed_as_ipopt("""
        import pandas
        from pyomo.contrib.parmest import parmest
        from pyomo.contrib.parmest.examples.rooney_biegler.rooney_biegler import RooneyBieglerExperiment
        data = pandas.DataFrame({"hour": [1, 2, 3, 4, 5, 7], "y": [8.3, 10.3, 19.0, 16.0, 15.6, 19.8]})
        runs = [RooneyBieglerExperiment(row) for _, row in data.iterrows()]
        _, theta = parmest.Estimator(runs, obj_function="SSE").theta_est()
        print(theta["asymptote"], theta["rate_constant"])
    """) == pytest.approx([19.143, 0.5311], rel=1e-4)


def test_mindtpy_solves_its_subproblems_with_it():
    """With y = 2, x = 2.5 costs 0.25 + 0.6; y = 1 and y = 3 cost 2.55 and 0.9."""
    assert printed_as_ipopt("""
        m = pyo.ConcreteModel()
        m.x, m.y = pyo.Var(bounds=(0, 9)), pyo.Var(within=pyo.Integers, bounds=(0, 5), initialize=0)
        m.near = pyo.Constraint(expr=(m.x - m.y) ** 2 <= 0.25)
        m.cost = pyo.Objective(expr=(m.x - 3) ** 2 + 0.3 * m.y)
        pyo.SolverFactory("mindtpy").solve(m, strategy="OA", mip_solver="appsi_highs", nlp_solver="ipopt")
        print(m.x.value, m.y.value)
    """) == pytest.approx([2.5, 2], abs=1e-4)


@pytest.mark.parametrize(
    ("spoil", "name"),
    [(lambda m: m.p.set_value(math.nan), "'c'"), (lambda m: m.x[1].setub(math.nan), r"'x\[1\]'")],
)
@pytest.mark.parametrize("is_second_solve", [False, True])
def test_a_bound_that_is_not_a_number_is_an_error(spoil, name, is_second_solve):
    model, solver = bowl(), pyo.SolverFactory("slpas")
    if is_second_solve:
        solver.solve(model)
    spoil(model)
    with pytest.raises(ValueError, match=name):
        solver.solve(model)


def test_a_function_that_is_undefined_at_the_start_is_named():
    model = bowl()
    model.root = pyo.Constraint(expr=pyo.log(-1 - model.x[0]) <= 1)
    assert "'root'" in solve(model, load_solutions=False).solver.message


def test_a_python_callback_is_refused_and_the_process_lives():
    model = bowl()
    model.square = pyo.ExternalFunction(lambda value: value**2)
    model.outer = pyo.Constraint(expr=model.square(model.x[0]) >= 4)
    with pytest.raises(Exception, match=r"'outer'.*Python"):
        solve(model)


def test_only_a_name_can_be_registered():
    with pytest.raises(slpas.InputError, match="name"):
        slpas.register_as(None)


def test_the_writers_configuration_takes_entries_as_idaes_sets_them():
    assert printed_as_ipopt("""
        solver = pyo.SolverFactory("ipopt_v2")
        solver.config.writer_config["scale_model"] = True
        m = pyo.ConcreteModel()
        m.x = pyo.Var(initialize=1)
        m.cost = pyo.Objective(expr=(m.x - 3) ** 2)
        solver.solve(m)
        print(m.x.value)
    """) == pytest.approx([3])
