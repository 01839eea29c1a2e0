"""AC optimal power flow from a flat start, in plain Pyomo: the model that PGLib-OPF publishes optima for.

    pyomo solve --solver=slpas models/optimal_power_flow.py

`build` takes any case with polynomial costs. The case's tables are in MATPOWER's columns.
"""

import cmath
import math

import pyomo.environ as pyo

import pyomo_slpas as slpas


def build(case):
    case = slpas.read_case(case)
    base = case.base_mva
    buses = {int(row[0]): row for row in case.bus.tolist() if row[1] != 4}
    units = {number: row for number, row in enumerate(case.gen.tolist(), 1) if row[7] > 0}
    branches = {number: row for number, row in enumerate(case.branch.tolist(), 1) if row[10] > 0}

    model = pyo.ConcreteModel()
    model.vm = vm = pyo.Var(list(buses), bounds=lambda _, bus: (buses[bus][12], buses[bus][11]))
    model.va = va = pyo.Var(list(buses), initialize=0)
    model.pg = pyo.Var(list(units), bounds=lambda _, unit: (units[unit][9] / base, units[unit][8] / base))
    model.qg = pyo.Var(list(units), bounds=lambda _, unit: (units[unit][4] / base, units[unit][3] / base))
    p_out, q_out = {}, {}
    for bus, (_, kind, pd, qd, gs, bs, *_) in buses.items():
        vm[bus].set_value(1, skip_validation=True)
        p_out[bus], q_out[bus] = [(pd + gs * vm[bus] ** 2) / base], [(qd - bs * vm[bus] ** 2) / base]
        if kind == 3:
            va[bus].fix(0)
    for unit, row in units.items():
        p_out[row[0]].append(-model.pg[unit])
        q_out[row[0]].append(-model.qg[unit])

    model.ratings, model.angles = pyo.ConstraintList(), pyo.ConstraintList()
    for start, end, r, x, b, rating, _, _, tap, shift, _, low, high in branches.values():
        series, ratio = 1 / complex(r, x), cmath.rect(tap or 1, math.radians(shift))
        own = series + 0.5j * b
        for here, there, y_own, y_across in (
            (start, end, own / abs(ratio) ** 2, -series / ratio.conjugate()),
            (end, start, own, -series / ratio),
        ):
            both, angle = vm[here] * vm[there], va[here] - va[there]
            cosine, sine = both * pyo.cos(angle), both * pyo.sin(angle)
            p = y_own.real * vm[here] ** 2 + y_across.real * cosine + y_across.imag * sine
            q = -y_own.imag * vm[here] ** 2 - y_across.imag * cosine + y_across.real * sine
            p_out[here].append(p)
            q_out[here].append(q)
            if rating > 0:
                model.ratings.add(p**2 + q**2 <= (rating / base) ** 2)
        if low or high:
            model.angles.add((math.radians(low), va[start] - va[end], math.radians(high)))
    model.p_balance = pyo.Constraint(list(buses), rule=lambda _, bus: sum(p_out[bus]) == 0)
    model.q_balance = pyo.Constraint(list(buses), rule=lambda _, bus: sum(q_out[bus]) == 0)

    def cost(unit):
        if not len(case.gencost):  # without costs, generate as little as possible
            return base * model.pg[unit]
        kind, _, _, count, *coefficients = case.gencost[unit - 1].tolist()
        if kind != 2:
            raise ValueError(f"generator {unit} has a piecewise linear cost; this model takes polynomials")
        terms = enumerate(reversed(coefficients[: int(count)]))
        return sum(coefficient * (base * model.pg[unit]) ** power for power, coefficient in terms if coefficient)

    model.cost = pyo.Objective(expr=sum(cost(unit) for unit in units))
    return model


model = build("case57")
