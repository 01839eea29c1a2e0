"""A battery with a 5 MVA inverter at bus 31.

pyomo solve --solver=slpas models/battery.py
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas

case = slpas.read_case("case57").scale_impedance(2.0)
model = slpas.build_model(case, formulation="operational", vmin=0.93, vmax=1.07)

model.battery_p = pyo.Var(bounds=(0, None), initialize=0)
model.battery_q = pyo.Var(initialize=0)
model.inverter = pyo.Constraint(expr=model.battery_p**2 + model.battery_q**2 <= (5 / case.base_mva) ** 2)
slpas.add_injection(model, 31, p=model.battery_p, q=model.battery_q)
model.objective.expr += 0.05 * model.battery_p  # stored energy is cheap beside shedding, but not free
