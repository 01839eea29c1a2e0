"""What the results of risk, reinforcement and repair have in common."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_slpas._util.presentable import Presentable
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.plan import Plan, plain
from pyomo_slpas.shedding.records import LimitsUsed
from pyomo_slpas.studies.parallel.workers import Workers


@dataclass(frozen=True, kw_only=True, repr=False)
class Findings(Presentable):
    undamaged: Plan
    limits_used: LimitsUsed  # after an outage
    warnings: tuple[str, ...] = ()

    @staticmethod
    def context(workers: Workers, warnings: tuple[str, ...]) -> dict[str, Any]:
        study = workers.study
        return {"undamaged": study.undamaged, "limits_used": study.engine.limits_used, "warnings": warnings}

    def to_dict(self) -> dict[str, Any]:
        """What the command prints with --json."""
        found = plain(self)
        stated = {name: found["undamaged"][name] for name in ("omissions", "formulation", "outage", "pickup")}
        return {
            "case": self.undamaged.case.name,
            **stated,
            "undamaged_severity": found.pop("undamaged")["severity"],
            **found,
        }


def load_of(case: Case) -> float:
    """In MW."""
    network = Network(case)
    return float(np.maximum(network.demand.real, 0)[network.in_service].sum()) * case.base_mva
