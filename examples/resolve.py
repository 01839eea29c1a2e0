"""Change parameters and solve again. The solver keeps its extraction and its basis."""

import pyomo.environ as pyo

import pyomo_slpas as slpas

model = slpas.build_model("case57", "basic", vmin=0.93, vmax=1.07)
solver = pyo.SolverFactory("slpas")
for scale in (1.0, 1.2, 1.4, 1.6, 1.8, 2.0):
    model.impedance_scale = scale
    solver.solve(model)
    plan = slpas.read_plan(model)
    print(f"impedance x {scale}: {plan.status}, {plan.load_shed_mw:.2f} MW, {plan.iterations}")
