"""The numpy evaluator against PyNumero's own, and against differences."""

import subprocess
import sys

import numpy as np
import pyomo.environ as pyo
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyomo.contrib.pynumero.asl import AmplInterface
from pyomo.contrib.solver.common.util import IncompatibleModelError

import pyomo_slpas as slpas
from pyomo_slpas._util import scipy_internals
from tests.grids import bus, grid, line, slack, stressed57, unit


def squashed(e):
    return 0.9 * pyo.sin(e)


def positive(e):
    return 2 + pyo.sin(e)


UNARY = [pyo.sin, pyo.cos, pyo.atan, pyo.asinh, lambda e: -e, lambda e: e**2, lambda e: squashed(e) ** 3]
UNARY += [
    lambda e, f=f: f(squashed(e))
    for f in (pyo.exp, pyo.tan, pyo.sinh, pyo.cosh, pyo.tanh, pyo.asin, pyo.acos, pyo.atanh)
]
UNARY += [
    lambda e, f=f: f(0.5 + positive(e))
    for f in (pyo.log, pyo.log10, pyo.sqrt, pyo.acosh, lambda e: e**-1.5, lambda e: 2**e)
]
BINARY = [
    lambda a, b: a + b,
    lambda a, b: a - 2.5 * b,
    lambda a, b: a * b,
    lambda a, b: a / positive(b),
    lambda a, b: positive(a) ** squashed(b),
]


def random_model(seed):
    random = np.random.default_rng(seed)
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(5), initialize=lambda *_: random.normal())
    model.p = pyo.Param(range(2), mutable=True, initialize=lambda *_: random.normal())
    model.x[4].fix()
    model.named = pyo.Expression(pyo.Any)
    pool = [*model.x.values(), *model.p.values(), 0.7]
    for step in range(25):
        a, b = (pool[index] for index in random.integers(len(pool), size=2))
        made = UNARY[random.integers(len(UNARY))](a) if step % 2 else BINARY[random.integers(len(BINARY))](a, b)
        model.named[step] = made
        pool.append(model.named[step] if step % 3 == 0 else made)
    model.rows = pyo.Constraint(range(6), rule=lambda m, i: pool[-1 - i] + 0.31 * m.x[i % 4] <= i)
    model.objective = pyo.Objective(
        expr=pool[-7] * pool[-8] + 0.17 * model.x[0], sense=(pyo.minimize, pyo.maximize)[seed % 2]
    )
    return model


def evaluated(nlp):
    """Everything at the start, in the order of the names, and with constraints measured from their bound."""
    columns, rows = np.argsort(nlp.primals_names()), np.argsort(nlp.constraint_names())
    nlp.set_duals(np.argsort(rows) - 1.5)
    nlp.set_obj_factor(0.8)
    return [
        nlp.evaluate_objective(),
        nlp.evaluate_grad_objective()[columns],
        (nlp.evaluate_constraints() - nlp.constraints_ub())[rows],
        nlp.evaluate_jacobian().toarray()[rows][:, columns],
        nlp.evaluate_hessian_lag().toarray()[columns][:, columns],
    ]


def assert_agree(ours, theirs):
    for mine, other in zip(evaluated(ours), evaluated(theirs), strict=True):
        np.testing.assert_allclose(mine, other, rtol=1e-8, atol=1e-8)


@pytest.mark.parametrize("seed", range(60))
def test_random_models_agree_with_asl(asl, seed):
    from pyomo.contrib.pynumero.interfaces.pyomo_nlp import PyomoNLP

    model = random_model(seed)
    ours = slpas.NumpyNLP(model)
    assert_agree(ours, PyomoNLP(model))
    model.p[0], model.x[4] = 1.3, -0.4
    ours.refresh()
    ours.set_primals(ours.init_primals())
    assert_agree(ours, PyomoNLP(model))


@given(st.integers(100, 10_000))
@settings(max_examples=25)
def test_derivatives_match_differences(seed):
    nlp = slpas.NumpyNLP(random_model(seed))
    x, direction = nlp.init_primals(), np.random.default_rng(seed).normal(size=nlp.n_primals())
    duals = np.linspace(-1, 1, nlp.n_constraints())
    nlp.set_duals(duals)

    def at(step):
        nlp.set_primals(x + step * direction)
        return np.concatenate(
            [nlp.evaluate_constraints(), nlp.evaluate_grad_objective() + nlp.evaluate_jacobian().T @ duals]
        )

    differences = (at(1e-6) - at(-1e-6)) / 2e-6
    at(0)
    exact = np.concatenate([nlp.evaluate_jacobian() @ direction, nlp.evaluate_hessian_lag() @ direction])
    np.testing.assert_allclose(differences, exact, rtol=1e-5, atol=1e-6)


def test_wide_overlapping_gradients():
    design = np.random.default_rng(0).normal(size=(60, 40))
    model = pyo.ConcreteModel()
    model.x = pyo.Var(range(40))
    model.fit = pyo.Objective(expr=sum((sum(a * model.x[j] for j, a in enumerate(row)) - 1) ** 2 for row in design))
    np.testing.assert_allclose(slpas.NumpyNLP(model).evaluate_hessian_lag().toarray(), 2 * design.T @ design, atol=1e-9)


@pytest.mark.parametrize("is_compiled", [True, False])
def test_a_parameter_of_0_switches_off_what_is_undefined(monkeypatch, is_compiled):
    """At x = 0 the logarithm has no value and the root no slope, and 1 / off is infinite. What is left is x y²."""
    if not is_compiled:
        monkeypatch.setattr(scipy_internals, "coo_matvec", None)
    model = pyo.ConcreteModel()
    model.x, model.y = x, y = pyo.Var(initialize=0), pyo.Var(initialize=3)
    model.off = off = pyo.Param(initialize=0, mutable=True)
    model.row = pyo.Constraint(expr=x * y**2 + off * pyo.log(x) + off * pyo.sqrt(x) + off * (1 / off) * y == 0)
    nlp = slpas.NumpyNLP(model)
    nlp.set_duals(np.ones(1))
    order = np.argsort(nlp.primals_names())
    assert nlp.evaluate_constraints().tolist() == [0]
    assert nlp.evaluate_jacobian().toarray()[0, order].tolist() == [9, 0]
    assert nlp.evaluate_hessian_lag().toarray()[order][:, order].tolist() == [[0, 6], [6, 0]]


def test_deep_and_shared_expressions():
    model = pyo.ConcreteModel()
    model.x = pyo.Var(initialize=1)
    model.e = pyo.Expression(range(3000))
    for depth in model.e:  # as a tree, this has 2**3000 leaves
        model.e[depth] = 0.5 * model.e[depth - 1] + 0.5 * model.e[depth - 1] if depth else model.x
    model.objective = pyo.Objective(expr=(model.e[2999] - 3) ** 2)
    assert slpas.solve_nlp(slpas.NumpyNLP(model)).x == pytest.approx([3])


@pytest.mark.parametrize("formulation", ["basic", "operational"])
def test_both_evaluators_give_one_plan(asl, formulation):
    case = stressed57().without([45])
    plans = [slpas.restore(case, formulation, options={"evaluator": name}) for name in ("numpy", "asl")]
    assert plans[0].severity == pytest.approx(plans[1].severity, abs=1e-5)


def test_asl_works_where_nothing_has_imported_all_of_pyomo(asl):
    program = "import pyomo_slpas as slpas; print(slpas.restore('case9', options={'evaluator': 'asl'}).status)"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["intact"]


def with_many_valleys():
    """z stays in the deepest, at 3, unless the loss of the strong line to bus 3 drives it to one far away."""
    buses = [slack(), bus(2, pd=10), bus(3, pd=10)]
    model = slpas.build_model(
        grid(buses, [unit(1)], [line(1, 2), line(1, 2), line(1, 3, x=0.01), line(1, 3, x=1)]), "basic"
    )
    slpas.add_injection(model, 2, p=0.01)  # so that each result is written to the model
    model.z = pyo.Var(initialize=3)
    model.pushed = pyo.Constraint(expr=model.z <= 5 + 330 * model.va[3])
    model.objective.expr += 1 - pyo.cos(model.z - 3) + 1e-4 * (model.z - 3) ** 2
    return model


@pytest.mark.parametrize("evaluator", ["numpy", "asl"])
def test_an_outage_does_not_start_from_the_one_before(asl, evaluator):
    rows = list(slpas.screen(with_many_valleys(), contingencies=[1, 3, 2], jobs=1, options={"evaluator": evaluator}))
    assert rows[0].severity == pytest.approx(rows[2].severity, abs=1e-6)
    assert rows[1].severity > rows[0].severity + 1


def test_a_missing_asl_library_says_how_to_get_it(monkeypatch):
    monkeypatch.setattr(AmplInterface, "available", classmethod(lambda _: False))
    with pytest.raises(slpas.InputError, match="libamplsolver-dev"):
        pyo.SolverFactory("slpas").solve(random_model(0), options={"evaluator": "asl"})


def test_an_external_function_goes_to_asl(asl, tmp_path):
    (tmp_path / "bowl.cpp").write_text(
        """#include "funcadd.h"
        static real bowl(arglist *a) {
            real d = a->ra[0] - 3;
            if (a->derivs) { a->derivs[0] = 2 * d; if (a->hes) a->hes[0] = 2; }
            return d * d;
        }
        void funcadd(AmplExports *ae) { addfunc("bowl", (rfunc)bowl, 0, 1, 0); }"""
    )
    command = ["g++", "-shared", "-fPIC", "-I/usr/include/ampl-netlib-solvers", "bowl.cpp", "-o", "bowl.so"]
    if subprocess.run(command, cwd=tmp_path, check=False).returncode:
        pytest.skip("needs the headers of libamplsolver-dev")
    model = pyo.ConcreteModel()
    model.bowl = pyo.ExternalFunction(library=str(tmp_path / "bowl.so"), function="bowl")
    model.x = pyo.Var(initialize=0)
    model.objective = pyo.Objective(expr=model.bowl(model.x))
    with pytest.raises(IncompatibleModelError, match="bowl"):
        pyo.SolverFactory("slpas").solve(model, evaluator="numpy")
    pyo.SolverFactory("slpas").solve(model)
    assert model.x.value == pytest.approx(3)
