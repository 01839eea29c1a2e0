"""One dispatch that must serve the undamaged grid and several outages. After an outage, only load is shed.

pyomo solve --solver=slpas models/preventive_dispatch.py
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas

OUTAGES = {"none": ([], 0.85), "8-9": ([8], 0.05), "1-15": ([15], 0.05), "7-29": ([41], 0.05)}  # rows, probability
REFERENCE_UNIT = 1  # it takes up the change of the losses

case = slpas.read_case("case57").scale_impedance(1.5)
model = pyo.ConcreteModel()
model.grid = pyo.Block(
    list(OUTAGES), rule=lambda _, name: slpas.build_model(case.without(OUTAGES[name][0]), "operational", 0.93, 1.07)
)
model.shared = pyo.ConstraintList()
for name, grid in model.grid.items():
    grid.objective.deactivate()
    for unit in grid.generators:
        if name != "none" and unit != REFERENCE_UNIT:
            model.shared.add(grid.pg[unit] == model.grid["none"].pg[unit])
model.expected = pyo.Objective(expr=sum(OUTAGES[name][1] * grid.objective.expr for name, grid in model.grid.items()))
