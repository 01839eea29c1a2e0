"""Textbook problems of the kinds and sizes in Pyomo's dae examples, which are not installed with it."""

import math

import pyomo.environ as pyo
from pyomo import dae


def dynamic(end, states, rates, **others):
    """`states` has each one's first value, and `rates` gives their derivatives from the model and a time."""
    m = pyo.ConcreteModel()
    m.t = dae.ContinuousSet(bounds=(0, end), initialize=others.pop("times", ()))
    m.x = pyo.Var(range(len(states)), m.t, initialize=lambda _, i, t: states[i])
    m.dx, m.u, m.p = dae.DerivativeVar(m.x), pyo.Var(m.t, **others), pyo.Var(range(2), initialize=1)
    m.moves = pyo.Constraint(
        range(len(states)), m.t, rule=lambda m, i, t: m.dx[i, t] == rates(m, t)[i] if t else pyo.Constraint.Skip
    )
    for i, first in enumerate(states):
        m.x[i, 0].fix(first)
    return m


def collocated(m, elements, cost):
    pyo.TransformationFactory("dae.collocation").apply_to(m, wrt=m.t, nfe=elements, ncp=3)
    m.cost = pyo.Objective(expr=cost(m))
    return m


def optimal_control():
    m = dynamic(1, (1, 0), lambda m, t: (m.u[t], m.x[0, t] ** 2 + m.u[t] ** 2), initialize=0)
    return collocated(m, 20, lambda m: m.x[1, 1])


def path_constraint():
    """Jacobson and Lele (1969)."""

    def rates(m, t):
        return m.x[1, t], m.u[t] - m.x[1, t], m.x[0, t] ** 2 + m.x[1, t] ** 2 + 0.005 * m.u[t] ** 2

    m = dynamic(1, (0, -1, 0), rates, initialize=0)
    m.path = pyo.Constraint(m.t, rule=lambda m, t: m.x[1, t] <= 8 * (t - 0.5) ** 2 - 0.5)
    return collocated(m, 20, lambda m: m.x[2, 1])


def parameter_estimation():
    measured = {t: 1 - math.exp(-t) * (1 + t) + 0.003 * (-1) ** t for t in (1, 2, 3, 5)}
    m = dynamic(6, (0, 0), lambda m, t: (m.x[1, t], 1 - m.p[0] * m.x[1, t] - m.p[1] * m.x[0, t]), times=list(measured))
    return collocated(m, 8, lambda m: sum((m.x[0, t] - value) ** 2 for t, value in measured.items()))


def batch_reactor():
    """Ray (1981): the temperature profile that gives the most of B in A → B → C."""

    def rates(m, t):
        first, second = 4000 * pyo.exp(-2500 / m.u[t]) * m.x[0, t] ** 2, 62e4 * pyo.exp(-5000 / m.u[t]) * m.x[1, t]
        return -first, first - second

    return collocated(dynamic(1, (1, 0), rates, bounds=(298, 398), initialize=330), 30, lambda m: -m.x[1, 1])


def car():
    m = dynamic(1, (0, 0), lambda m, t: (m.p[0] * m.x[1, t], m.p[0] * (m.u[t] - 1e-3 * m.x[1, t] ** 2)), bounds=(-3, 1))
    m.p[0].setlb(0)
    m.x[0, 1].fix(100)
    m.x[1, 1].fix(0)
    return collocated(m, 10, lambda m: m.p[0])


def distillation(trays=32, feed=16):
    """Hahn and Edgar (2002): a binary column, steered by its reflux ratio."""

    def rates(m, t):
        x = [m.x[i, t] for i in range(trays)]
        y, reflux = [1.6 * each / (1 + 0.6 * each) for each in x], 0.2 * m.u[t]
        down, up = [reflux + 0.4 * (i >= feed) for i in range(trays)], reflux + 0.2
        inner = [
            down[i - 1] * x[i - 1] - down[i] * x[i] + up * (y[i + 1] - y[i]) + 0.2 * (i == feed)
            for i in range(1, trays - 1)
        ]
        return [up * (y[1] - x[0]) / 0.5, *(each / 0.25 for each in inner), down[-1] * x[-2] - 0.2 * x[-1] - up * y[-1]]

    m = dynamic(50, [0.93 - 0.86 * i / (trays - 1) for i in range(trays)], rates, bounds=(1, 5), initialize=3)
    return collocated(m, 15, lambda m: sum(1000 * (m.x[0, t] - 0.895) ** 2 + (m.u[t] - 2) ** 2 for t in m.t))


MODELS = (optimal_control, path_constraint, parameter_estimation, batch_reactor, car, distillation)
