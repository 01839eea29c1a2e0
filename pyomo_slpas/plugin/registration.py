"""Registers the solver with both of Pyomo's factories. `pyomo solve` loads this by an entry point."""

from pyomo.contrib.solver.common.factory import SolverFactory

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.plugin.legacy import LegacySlpas
from pyomo_slpas.plugin.solver import Slpas


class StandIn(Slpas):
    """Under another solver's name, it is given that solver's options, and passes over those that are not ours."""

    STANDS_IN = True


class LegacyStandIn(LegacySlpas):
    STANDS_IN = True


def register_as(name: str) -> None:
    """Answer to another solver's name in both factories, for libraries that hard-code it. It lasts for this process."""
    import pyomo.environ  # noqa: F401  # or else its own registration would come later, and win

    if not isinstance(name, str) or not name:
        raise InputError(f"register_as takes a solver's name, such as 'ipopt', not {name!r}")
    if name != "slpas":
        _register(name, StandIn, LegacyStandIn)


def _register(name: str, solver: type[Slpas], legacy: type[LegacySlpas]) -> None:
    for legacy_name in (name, f"{name}_v2"):  # Pyomo's own solvers of the new kind answer to NAME_v2
        SolverFactory.register(name, legacy_name, "Sequential l1 linear programming with active-set steps")(
            solver, legacy
        )


_register("slpas", Slpas, LegacySlpas)
