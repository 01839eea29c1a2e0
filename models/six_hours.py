"""A battery at bus 31 that carries energy through six hours, each a block of its own.

pyomo solve --solver=slpas models/six_hours.py
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas

LOADS = [0.6, 0.6, 0.9, 1.1, 1.1, 0.8]  # of the file's
POWER, ENERGY = 0.03, 0.05  # p.u., and p.u. hours

case = slpas.read_case("case57").scale_impedance(2.0)
model = pyo.ConcreteModel()
model.hours = pyo.RangeSet(0, len(LOADS) - 1)
model.hour = pyo.Block(
    model.hours, rule=lambda _, hour: slpas.build_model(case.scale_load(LOADS[hour]), "operational", 0.93, 1.07)
)
model.discharge = pyo.Var(model.hours, bounds=(-POWER, POWER), initialize=0)
model.stored = pyo.Constraint(
    model.hours, rule=lambda model, now: (0, -sum(model.discharge[hour] for hour in range(now + 1)), ENERGY)
)
for hour, grid in model.hour.items():
    slpas.add_injection(grid, 31, p=model.discharge[hour])
    grid.objective.deactivate()
model.total = pyo.Objective(expr=sum(grid.objective.expr for grid in model.hour.values()))
