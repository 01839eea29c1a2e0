"""A hospital at bus 31 keeps at least half of its load.

pyomo solve --solver=slpas models/hospital.py
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas

case = slpas.read_case("case57").scale_impedance(2.0)
model = slpas.build_model(case, formulation="operational", vmin=0.93, vmax=1.07)
model.hospital = pyo.Constraint(expr=model.shed[31] <= 0.5)
