"""No area loses more than a set share of its load.

pyomo solve --solver=slpas models/fair_areas.py
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas

AREAS = {"north": range(1, 18), "middle": range(18, 41), "south": range(41, 58)}

case = slpas.read_case("case57").scale_impedance(2.0)
model = slpas.build_model(case, formulation="operational", vmin=0.93, vmax=1.07)
model.share = pyo.Param(initialize=0.06, mutable=True)


def fair_cap(model, area):
    loads = [bus for bus in AREAS[area] if bus in model.loads]
    return sum(model.pd[bus] * model.shed[bus] for bus in loads) <= model.share * sum(model.pd[bus] for bus in loads)


model.fair_cap = pyo.Constraint(list(AREAS), rule=fair_cap)
