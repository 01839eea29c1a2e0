"""General models beside Ipopt: Hock-Schittkowski, AC optimal power flow, and many degrees of freedom.

python -m benchmarks.general [hs] [opf] [wide]
"""

import runpy
import sys
from pathlib import Path

import pyomo.environ as pyo
from pyomo import dae

import pyomo_slpas as slpas
from benchmarks.common import announce, checked_objective, header, is_kkt_point, row
from benchmarks.hock_schittkowski import PATHOLOGIES, PROBLEMS
from pyomo_slpas.studies import peers

# The AC objectives of PGLib-OPF v23.07's baseline table, in $/h.
PGLIB_OPTIMA = {
    "case14_ieee": 2.1781e3,
    "case30_ieee": 8.2085e3,
    "case57_ieee": 3.7589e4,
    "case118_ieee": 9.7214e4,
    "case300_ieee": 5.6522e5,
    "case1354_pegase": 1.2588e6,
}


def optimal_power_flow(case):
    return runpy.run_path(str(Path(__file__).parent.parent / "models" / "optimal_power_flow.py"))["build"](case)


def reaches(objective, optimum):
    return objective is not None and objective <= optimum + 1e-5 * max(1, abs(optimum))


def hock_schittkowski():
    tally = {"published optimum": 0, "other KKT point": 0, "not solved": 0, "false optimal": 0}
    by_ipopt = 0
    header("problem", "verdict", "objective", "published", "steps", "Ipopt objective", "Ipopt iterations")
    for name, problem in (PROBLEMS | PATHOLOGIES).items():
        nlp = slpas.NumpyNLP(problem.model())
        ours, theirs = slpas.solve_nlp(nlp), peers.ipopt(nlp)
        if ours.status != "optimal":
            verdict = "not solved"
        elif not is_kkt_point(nlp, ours):
            verdict = "false optimal"
        else:
            verdict = "published optimum" if reaches(ours.objective, problem.optimum) else "other KKT point"
        other = checked_objective(nlp, theirs)
        if name in PROBLEMS:
            tally[verdict] += 1
            by_ipopt += reaches(other, problem.optimum)
        row(name, verdict, ours.objective, float(problem.optimum), len(ours.history) - 1, other, theirs.iterations)
    print(f"\n{len(PROBLEMS)} problems: {tally}; Ipopt reaches {by_ipopt} published optima")


def side_by_side(name, model, *more):
    nlp = slpas.NumpyNLP(model)
    ours, theirs = slpas.solve_nlp(nlp), peers.ipopt(nlp)
    found = checked_objective(nlp, ours), checked_objective(nlp, theirs)
    row(name, *more, *found, len(ours.history) - 1, ours.degrees_of_freedom, f"{theirs.seconds / ours.seconds:.1f}")


def opf():
    header("case", "published", "slpas", "Ipopt", "steps", "degrees of freedom", "speed-up")
    for name, optimum in PGLIB_OPTIMA.items():
        side_by_side(name, optimal_power_flow(f"pglib_opf_{name}"), optimum)


def chained_rosenbrock(size):
    model = pyo.ConcreteModel()
    model.x = x = pyo.Var(range(size), initialize=0.5, bounds=(-2, None))
    model.objective = pyo.Objective(
        expr=sum(100 * (x[i + 1] - x[i] ** 2) ** 2 + (1 - x[i]) ** 2 for i in range(size - 1))
    )
    return model


def obstacle(side):
    """A membrane pressed on a table: a convex QP in which hundreds of bounds bind."""
    model = pyo.ConcreteModel()
    model.u = u = pyo.Var(range(side), range(side), bounds=(-0.03, None), initialize=0)
    for (i, j), height in u.items():
        if {i, j} & {0, side - 1}:
            height.fix(0)
    cells = [(i, j) for i in range(side - 1) for j in range(side - 1)]
    energy = ((u[i + 1, j] - u[i, j]) ** 2 / 2 + (u[i, j + 1] - u[i, j]) ** 2 / 2 + u[i, j] / side**2 for i, j in cells)
    model.objective = pyo.Objective(expr=sum(energy))
    return model


def van_der_pol(elements):
    model = pyo.ConcreteModel()
    model.t = dae.ContinuousSet(bounds=(0, 10))
    model.x, model.v = pyo.Var(model.t, bounds=(-0.25, None)), pyo.Var(model.t)
    model.u = pyo.Var(model.t, bounds=(-1, 1))
    model.dx, model.dv = dae.DerivativeVar(model.x), dae.DerivativeVar(model.v)
    model.first = pyo.Constraint(model.t, rule=lambda m, t: m.dx[t] == (1 - m.v[t] ** 2) * m.x[t] - m.v[t] + m.u[t])
    model.second = pyo.Constraint(model.t, rule=lambda m, t: m.dv[t] == m.x[t])
    model.x[0].fix(0)
    model.v[0].fix(1)
    pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=elements, ncp=3)
    model.objective = pyo.Objective(
        expr=sum(model.x[t] ** 2 + model.v[t] ** 2 + model.u[t] ** 2 for t in model.t) / elements
    )
    return model


def wide():
    header("model", "slpas", "Ipopt", "steps", "degrees of freedom", "speed-up")
    for build, size in ((chained_rosenbrock, 100), (obstacle, 70), (van_der_pol, 50), (van_der_pol, 1000)):
        side_by_side(f"{build.__name__}({size})", build(size))


if __name__ == "__main__":
    announce()
    parts = {"hs": hock_schittkowski, "opf": opf, "wide": wide}
    for part in sys.argv[1:] or parts:
        parts[part]()
