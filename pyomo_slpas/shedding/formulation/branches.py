"""Branch flows, and the limits on them."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import RATING_COLUMNS
from pyomo_slpas.grid.network import angle_limits
from pyomo_slpas.shedding.formulation.builder import Ledger
from pyomo_slpas.shedding.formulation.piece import LimitKind, Piece, require
from pyomo_slpas.shedding.formulation.power_flow import switchable_branches
from pyomo_slpas.shedding.formulation.reading import Reading
from pyomo_slpas.shedding.formulation.sync import Active, Setting
from pyomo_slpas.shedding.scenario import Scenario


class BranchFlows(Piece):
    """The expressions `p_from`, `q_from`, `p_to` and `q_to`: the power that enters a branch at each end."""

    def declare(self, ledger: Ledger) -> None:
        flows = {row: expressions() for row, expressions in ledger.flows.items()}
        branches = switchable_branches(ledger.scenario.asked)
        for place, name in enumerate(("p_from", "q_from", "p_to", "q_to")):
            ledger.expressions(name, "branch", branches, {row: flow[place] for row, flow in flows.items()}.__getitem__)


class BranchRatings(Piece):
    """|S| ≤ rating at both ends, posed as |S|² / (2 rating) ≤ rating / 2: smooth, and in units of power."""

    def declare(self, ledger: Ledger) -> None:
        ratings = _ratings(ledger.scenario) / ledger.scenario.case.base_mva
        rated = switchable_branches(ledger.scenario.asked) & np.isfinite(ratings)
        for end in ("from", "to"):

            def rule(row: int, p: list[Any] = ledger[f"p_{end}"], q: list[Any] = ledger[f"q_{end}"]) -> Any:
                rating = float(ratings[row])
                return 0.5 / rating * p[row] ** 2 + 0.5 / rating * q[row] ** 2 <= rating / 2

            ledger.constraints(f"rating_{end}", "branch", rated, rule)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        for end in ("from", "to"):
            yield LimitKind("rating", f"rating_{end}", +1, _ratings(scenario), "MVA")

    def check(self, reading: Reading, audit: Audit) -> None:
        require(reading, audit.rating, "branch", "is above its rating")


def _ratings(scenario: Scenario) -> Floats:
    ratings = scenario.case.branch[:, RATING_COLUMNS[scenario.policy.rating]]
    return np.where(ratings > 0, ratings, np.inf)


class AngleLimits(Piece):
    def declare(self, ledger: Ledger) -> None:
        network, va, status = ledger.scenario.asked, ledger["va"], ledger["branch_status"]
        low, high = angle_limits(network.case)

        def rule(row: int) -> Any:
            difference = status[row] * (va[network.from_bus[row]] - va[network.to_bus[row]])
            return (float(low[row]), difference, float(high[row]))

        limited = switchable_branches(network) & (np.isfinite(low) | np.isfinite(high))
        ledger.constraints("angle_difference", "branch", limited, rule)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        low, high = angle_limits(scenario.case)
        # An open branch's difference counts as 0, so only limits that exclude 0 need switching off.
        yield Active("angle_difference", scenario.live.branch_on | ((low <= 0) & (high >= 0)))

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        low, high = np.degrees(angle_limits(scenario.case))
        yield LimitKind("angmin", "angle_difference", -1, low, "degree")
        yield LimitKind("angmax", "angle_difference", +1, high, "degree")

    def check(self, reading: Reading, audit: Audit) -> None:
        require(reading, audit.angle, "branch", "is outside its angle limits")
