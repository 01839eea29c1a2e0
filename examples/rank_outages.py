"""Rank all single outages with a load protected, and search for the worst pair."""

import pyomo_slpas as slpas

case = slpas.read_case("case57")
print(slpas.screen(case, vmin=0.93, vmax=1.07, caps={20: 0}))
print()
print(slpas.attack(case, 2, "basic", vmin=0.93, vmax=1.07, max_solves=60))
