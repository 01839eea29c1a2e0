"""What a protected hospital and a fair cap cost, and what a battery saves: the files in models/, as plans."""

import runpy
from pathlib import Path

import pyomo_slpas as slpas

for name in ("hospital", "fair_areas", "battery"):
    names = runpy.run_path(str(Path(__file__).parent.parent / "models" / f"{name}.py"))
    plain = slpas.restore(names["case"], "operational", vmin=0.93, vmax=1.07)
    extended = slpas.restore(names["model"])
    print(f"{name}: {extended.load_shed_mw:.2f} MW shed, against {plain.load_shed_mw:.2f} MW without it")
    for limit in extended.limits:
        if limit.kind == "constraint":
            print(f"  {limit.name} binds: easing it saves {limit.price:.3g} MW a unit")
