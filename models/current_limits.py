"""The paper's model with a limit on each line's current, as the paper suggests.

pyomo solve --solver=slpas models/current_limits.py
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas

MAX_CURRENT = 1.5  # p.u.

case = slpas.read_case("case57").scale_impedance(2.0)
model = slpas.build_model(case, formulation=["basic", "branch_flows"], vmin=0.93, vmax=1.07)


def current_limit(model, branch, end):
    """|I| = |S| / |V|, squared so that it is smooth."""
    p, q = (model.p_from, model.q_from) if end == "from" else (model.p_to, model.q_to)
    bus = int(case.branch[branch - 1, 0 if end == "from" else 1])
    return p[branch] ** 2 + q[branch] ** 2 <= MAX_CURRENT**2 * model.vm[bus] ** 2


model.current_limit = pyo.Constraint(model.branches, ["from", "to"], rule=current_limit)
