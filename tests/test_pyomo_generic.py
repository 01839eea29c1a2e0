"""Pyomo's own tests for solver interfaces, run on ours."""

import inspect

import pytest

from pyomo_slpas.plugin.solver import Slpas

pytest.importorskip("parameterized")
generic = pytest.importorskip("pyomo.contrib.solver.tests.solvers.test_solvers")

# These need integers, SOS, a node limit, the NL writer's presolve or the GSL library.
NOT_FOR_US = {"domain_with_integers", "with_gdp", "sos", "node_limit", "presolve_with_zero_coef", "external_function"}


def unexpanded_tests():
    """Pyomo expands each test for its own solvers and keeps the plain function inside the copies."""
    found = {}
    for owner in (generic.TestDualSignConvention, generic.TestSolvers, generic.TestLegacySolverInterface):
        for name, method in vars(owner).items():
            if name.startswith("test_") and method is not None:
                function = inspect.unwrap(method)
                function = inspect.getclosurevars(function).nonlocals.get("func", function)
                found[f"{owner.__name__}.{function.__name__}"] = owner, function
    return {name: test for name, test in found.items() if name.split(".test_")[1] not in NOT_FOR_US}


TESTS = unexpanded_tests()


def test_all_that_apply_are_found():
    assert len(TESTS) >= 47


@pytest.mark.parametrize("name", TESTS)
def test_generic(name, monkeypatch):
    monkeypatch.setattr(generic, "dual_solvers", [("slpas", Slpas)])
    owner, function = TESTS[name]
    function(*(owner(), "slpas", Slpas, None)[: function.__code__.co_argcount])
