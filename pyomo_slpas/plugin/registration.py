"""Registers the solver with both of Pyomo's factories. `pyomo solve` loads this by an entry point."""

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_slpas.plugin.legacy import LegacySlpas
from pyomo_slpas.plugin.solver import Slpas

for _legacy_name in ("slpas", "slpas_v2"):  # Pyomo's own solvers of the new kind answer to NAME_v2
    SolverFactory.register("slpas", _legacy_name, "Sequential l1 linear programming with active-set steps")(
        Slpas, LegacySlpas
    )
