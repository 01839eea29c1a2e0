"""The named pieces that formulations are made of."""

from collections.abc import Sequence

from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas.shedding.formulation.adjustment import GenerationAdjustment
from pyomo_slpas.shedding.formulation.branches import AngleLimits, BranchFlows, BranchRatings
from pyomo_slpas.shedding.formulation.dispatch import GeneratorLimits
from pyomo_slpas.shedding.formulation.loads import LoadShedding, NetLoadShedding, ShuntSwitching
from pyomo_slpas.shedding.formulation.piece import Piece
from pyomo_slpas.shedding.formulation.power_flow import PowerFlow

# In the order in which they are declared and read: generators last, as they supply what is left.
PIECES: dict[str, type[Piece]] = {
    "net_load_shedding": NetLoadShedding,
    "load_shedding": LoadShedding,
    "shunt_switching": ShuntSwitching,
    "branch_flows": BranchFlows,
    "branch_ratings": BranchRatings,
    "angle_limits": AngleLimits,
    "generation_adjustment": GenerationAdjustment,
    "generator_limits": GeneratorLimits,
}
FORMULATIONS = {
    "basic": ("net_load_shedding", "generation_adjustment"),
    "operational": ("load_shedding", "generator_limits", "shunt_switching", "branch_ratings", "angle_limits"),
}


def piece_names(formulation: str | Sequence[str]) -> list[str]:
    """The pieces of a formulation's name, or of a list of formulations and pieces."""
    names: set[str] = set()
    for name in [formulation] if isinstance(formulation, str) else formulation:
        if name not in PIECES and name not in FORMULATIONS:
            hint = suggest(str(name), [*FORMULATIONS, *PIECES]) or f"; choose {' or '.join(FORMULATIONS)}"
            raise InputError(f"unknown formulation or piece {name!r}{hint}")
        names.update(FORMULATIONS.get(name, [name]))
    for either in (("net_load_shedding", "load_shedding"), ("generation_adjustment", "generator_limits")):
        if len(names.intersection(either)) != 1:
            raise InputError(f"a formulation takes exactly one of the pieces {' and '.join(either)}")
    if "branch_ratings" in names:
        names.add("branch_flows")
    return [name for name in PIECES if name in names]


def make_pieces(names: Sequence[str]) -> list[Piece]:
    operational = "generator_limits" in names
    return [PowerFlow(generators_hold_voltage=not operational), *(PIECES[name]() for name in names)]
