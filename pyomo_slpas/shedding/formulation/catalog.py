"""The named pieces and formulations."""

import copy
from collections.abc import Sequence
from typing import NamedTuple

from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas.shedding.formulation.adjustment import GenerationAdjustment
from pyomo_slpas.shedding.formulation.branches import AngleLimits, BranchFlows, BranchRatings
from pyomo_slpas.shedding.formulation.controls import CONTROLS
from pyomo_slpas.shedding.formulation.dc_lines import DcLines
from pyomo_slpas.shedding.formulation.dispatch import GeneratorLimits
from pyomo_slpas.shedding.formulation.loads import LoadShedding, NetLoadShedding
from pyomo_slpas.shedding.formulation.piece import GridPiece, Piece
from pyomo_slpas.shedding.formulation.power_flow import PowerFlow
from pyomo_slpas.shedding.formulation.shunts import ShuntSwitching
from pyomo_slpas.shedding.formulation.switches import Switches
from pyomo_slpas.shedding.formulation.ties import Ties, ties_of
from pyomo_slpas.shedding.formulation.voltage_control import VoltageControl
from pyomo_slpas.shedding.scenario import Scenario

Formulation = str | Sequence[str | Piece]


class _Unnamed(str):
    """Tells the default from a formulation that the caller named."""


DEFAULT = _Unnamed("operational")

# A model takes them in this order, so that the order of a list changes no iteration.
PIECES: dict[str, type[GridPiece]] = {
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


class Recipe(NamedTuple):
    names: list[str]
    own: list[Piece]  # the modeler's, as they were given

    @property
    def kept(self) -> frozenset[str]:
        """The families of limits that a plan keeps."""
        return frozenset(family for name in self.names for family in PIECES[name].keeps) | {"voltage"}

    @property
    def is_the_papers(self) -> bool:
        return "generation_adjustment" in self.names

    @property
    def title(self) -> str:
        """As a user would list it."""
        whole = [name for name, parts in FORMULATIONS.items() if set(parts) <= set(self.names)]
        implied = {part for name in whole for part in FORMULATIONS[name]}
        implied |= {"branch_flows"} if "branch_ratings" in self.names else set()
        others = (name for name in self.names if name not in implied)
        return " + ".join([*whole, *others, *(type(piece).__name__ for piece in self.own)])

    def pieces(self, scenario: Scenario) -> tuple[list[GridPiece], list[Piece]]:
        """Fresh ones for one model: those built in, and the modeler's."""
        network, is_the_papers = scenario.asked, self.is_the_papers
        core: list[GridPiece] = [PowerFlow(voltages_are_fixed=is_the_papers)]
        core += [Ties()] if ties_of(network).any() else []
        core += [DcLines(are_fixed=is_the_papers)] if network.dc_on.any() else []
        controls: list[GridPiece] = [] if is_the_papers else [VoltageControl()]
        controls += [Switches() if name == "switches" else CONTROLS[name]() for name in scenario.policy.controls]
        return [*core, *(PIECES[name]() for name in self.names), *controls], [copy.copy(piece) for piece in self.own]


def recipe_of(formulation: Formulation) -> Recipe:
    """From a formulation's name, or a list of formulations and pieces."""
    names: set[str] = set()
    own = []
    for entry in [formulation] if isinstance(formulation, str | Piece | type) else formulation:
        if isinstance(entry, Piece):
            own.append(entry)
        elif not isinstance(entry, str):
            hint = f"; write {entry.__name__}()" if isinstance(entry, type) and issubclass(entry, Piece) else ""
            raise InputError(f"a formulation lists names and instances of slpas.Piece, not {entry!r}{hint}")
        elif entry in PIECES or entry in FORMULATIONS:
            names.update(FORMULATIONS.get(entry, [entry]))
        else:
            hint = suggest(entry, [*FORMULATIONS, *PIECES]) or f"; choose {' or '.join(FORMULATIONS)}"
            raise InputError(f"unknown formulation or piece {entry!r}{hint}")
    for either in (("net_load_shedding", "load_shedding"), ("generation_adjustment", "generator_limits")):
        if len(names.intersection(either)) != 1:
            raise InputError(f"a formulation takes exactly one of the pieces {' and '.join(either)}")
    if "branch_ratings" in names:
        names.add("branch_flows")
    return Recipe([name for name in PIECES if name in names], own)
