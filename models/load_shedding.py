"""Kim and Wright's model on IEEE 57, with every impedance doubled. The objective is in per unit.

pyomo solve --solver=slpas models/load_shedding.py
"""

import pyomo_slpas as slpas

case = slpas.read_case("case57").scale_impedance(2.0)
model = slpas.build_model(case, formulation="basic", vmin=0.93, vmax=1.07)
