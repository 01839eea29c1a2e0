"""Seeded models of the kinds that lead into degenerate corners, beside Ipopt: fits, minimum times and reactors.

python -m benchmarks.families [--count 200] [--seed 0] [--jobs 2]
"""

import argparse
import math

import numpy as np
import pyomo.environ as pyo
from pyomo import dae

import pyomo_slpas as slpas
from benchmarks.common import announce, checked_objective, header, in_parallel, row
from pyomo_slpas.studies import peers


def fit(random):
    """Two rate constants of a stirred tank, from noisy runs that each have their own copy of them."""
    feed, first, second = 10 ** random.uniform(2, 4.2), random.uniform(0.2, 2), random.uniform(0.5, 3)
    second /= feed
    model, runs = pyo.ConcreteModel(), range(random.integers(2, 12))
    guesses = first * 10 ** random.uniform(-1, 1), second * 10 ** random.uniform(-1, 1)
    model.k = pyo.Var(range(2), bounds=(0, None), initialize=dict(enumerate(guesses)))
    model.own = pyo.Var(runs, range(2), bounds=(0, None), initialize=lambda _, run, which: guesses[which])
    model.y, model.rows, errors = pyo.Var(runs, range(3), bounds=(0, None)), pyo.ConstraintList(), []
    for run in runs:
        flow = random.uniform(0.5, 2.5)
        exact = (math.sqrt((flow + first) ** 2 + 4 * second * flow * feed) - flow - first) / (2 * second)
        (a, b, c), p, q = (model.y[run, each] for each in range(3)), model.own[run, 0], model.own[run, 1]
        for variable, value in ((a, exact), (b, first * exact / flow), (c, second * exact**2 / flow)):
            variable.value = value * random.normal(1, 0.05)
            errors.append((variable - variable.value) ** 2)
        for rule in (flow * (feed - a) == p * a + q * a**2, flow * b == p * a, flow * c == q * a**2):
            model.rows.add(rule)
        model.rows.add(p == model.k[0])
        model.rows.add(q == model.k[1])
    model.cost = pyo.Objective(expr=sum(errors) / len(runs))
    return model


def minimum_time(random):
    """A car with drag, from rest to rest, with nothing initialised."""
    model, drag = pyo.ConcreteModel(), random.choice([0, 10 ** random.uniform(-4, -2)])
    model.t, model.end = dae.ContinuousSet(bounds=(0, 1)), pyo.Var(bounds=(0, None))
    model.s, model.v = pyo.Var(model.t), pyo.Var(model.t, bounds=(0, random.choice([None, random.uniform(5, 20)])))
    model.a = pyo.Var(model.t, bounds=(-random.uniform(1, 4), random.uniform(0.5, 3)))
    model.ds, model.dv = dae.DerivativeVar(model.s), dae.DerivativeVar(model.v)
    model.moves = pyo.Constraint(model.t, rule=lambda m, t: m.ds[t] == m.end * m.v[t])
    model.speeds = pyo.Constraint(model.t, rule=lambda m, t: m.dv[t] == m.end * (m.a[t] - drag * m.v[t] ** 2))
    for variable, value in (
        (model.s[0], 0),
        (model.v[0], 0),
        (model.s[1], 10 ** random.uniform(1, 3)),
        (model.v[1], 0),
    ):
        variable.fix(value)
    if random.random() < 0.5:
        pyo.TransformationFactory("dae.finite_difference").apply_to(model, nfe=int(random.integers(5, 60)))
    else:
        pyo.TransformationFactory("dae.collocation").apply_to(model, nfe=int(random.integers(3, 15)), ncp=3)
    model.cost = pyo.Objective(expr=model.end)
    return model


def reactor(random):
    """The flow through a stirred tank, with A → B → C and 2 A → D, for the most B or for a set point of A."""
    model, feed = pyo.ConcreteModel(), 10 ** random.uniform(0, 4)
    first, second, third = (
        random.uniform(0.3, 3),
        random.uniform(0.3, 3),
        random.choice([0, random.uniform(0.5, 3) / feed]),
    )
    guess = random.choice([None, feed * random.uniform(0.1, 0.6)])
    model.flow = flow = pyo.Var(bounds=(0, None), initialize=random.choice([None, 1.0]))
    model.y, model.rows = pyo.Var(range(4), bounds=(0, None), initialize=guess), pyo.ConstraintList()
    a, b, c, d = model.y.values()
    model.rows.add(flow * (feed - a) == first * a + 2 * third * a**2)
    model.rows.add(flow * b == first * a - second * b)
    model.rows.add(flow * c == second * b)
    model.rows.add(flow * d == third * a**2)
    model.cost = pyo.Objective(expr=-b if random.random() < 0.5 else (a - feed * random.uniform(0.05, 0.8)) ** 2)
    return model


FAMILIES = {family.__name__: family for family in (fit, minimum_time, reactor)}


def solve_both(key):
    """Each solver's objective, or None."""
    name, seed, number = key
    model = FAMILIES[name](np.random.default_rng([seed, number]))
    nlp = slpas.NumpyNLP(model)
    answer = peers.ipopt(nlp, {"max_wall_time": 20.0})
    theirs = checked_objective(nlp, answer)
    solved = pyo.check_optimal_termination(pyo.SolverFactory("slpas").solve(model, timelimit=20))
    return pyo.value(model.cost) if solved else None, theirs


def is_as_good(ours, theirs):
    return ours is not None and ours <= theirs + 1e-5 * max(1, abs(theirs))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 200), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    announce()
    header("kind", "models", "slpas solves", "Ipopt solves", "of those, slpas is as good on", "missed")
    for name in FAMILIES:
        keys = [(name, arguments.seed, number) for number in range(arguments.count)]
        pairs = list(in_parallel(solve_both, keys, arguments.jobs))
        solved = [sum(each is not None for each in side) for side in zip(*pairs, strict=True)]
        missed = [
            number for number, (ours, theirs) in enumerate(pairs) if theirs is not None and not is_as_good(ours, theirs)
        ]
        row(name, len(pairs), *solved, solved[1] - len(missed), " ".join(map(str, missed)))


if __name__ == "__main__":
    main()
