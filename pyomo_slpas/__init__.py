"""Least load shedding for AC power grids, and the Pyomo solver `slpas` behind it.

Importing the package registers the solver. The rest loads on first use, so that the command
line starts quickly.
"""

import importlib
from typing import TYPE_CHECKING, Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._version import __version__
from pyomo_slpas.plugin.registration import register_as

if TYPE_CHECKING:
    from pyomo_slpas.grid.case import Case
    from pyomo_slpas.grid.reader import read_case
    from pyomo_slpas.grid.writer import write_case
    from pyomo_slpas.nlp.vectorized import NumpyNLP
    from pyomo_slpas.shedding.building import build_model
    from pyomo_slpas.shedding.formulation.model import add_injection
    from pyomo_slpas.shedding.formulation.piece import Piece
    from pyomo_slpas.shedding.plan import Plan
    from pyomo_slpas.shedding.restoration import read_plan, restore
    from pyomo_slpas.solver.solve import solve_nlp
    from pyomo_slpas.studies.attack.run import Attack, attack
    from pyomo_slpas.studies.comparison import compare
    from pyomo_slpas.studies.reinforcement.run import Reinforcement, reinforce
    from pyomo_slpas.studies.repair.run import Repair, repair
    from pyomo_slpas.studies.results import Screen, read_screen
    from pyomo_slpas.studies.risk.run import Risk, risk
    from pyomo_slpas.studies.screening.run import screen

__all__ = [
    "Attack",
    "Case",
    "InputError",
    "NumpyNLP",
    "Piece",
    "Plan",
    "Reinforcement",
    "Repair",
    "Risk",
    "Screen",
    "__version__",
    "add_injection",
    "attack",
    "build_model",
    "compare",
    "read_case",
    "read_plan",
    "read_screen",
    "register_as",
    "reinforce",
    "repair",
    "restore",
    "risk",
    "screen",
    "solve_nlp",
    "write_case",
]
_HOMES = {
    "grid.case": ("Case",),
    "grid.reader": ("read_case",),
    "grid.writer": ("write_case",),
    "nlp.vectorized": ("NumpyNLP",),
    "shedding.building": ("build_model",),
    "shedding.formulation.model": ("add_injection",),
    "shedding.formulation.piece": ("Piece",),
    "shedding.plan": ("Plan",),
    "shedding.restoration": ("read_plan", "restore"),
    "solver.solve": ("solve_nlp",),
    "studies.attack.run": ("Attack", "attack"),
    "studies.comparison": ("compare",),
    "studies.reinforcement.run": ("Reinforcement", "reinforce"),
    "studies.repair.run": ("Repair", "repair"),
    "studies.risk.run": ("Risk", "risk"),
    "studies.results": ("Screen", "read_screen"),
    "studies.screening.run": ("screen",),
}


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{home}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
