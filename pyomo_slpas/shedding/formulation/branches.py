"""Branch flows, and the limits on them."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network, angle_limits
from pyomo_slpas.grid.ratings import CURRENT, ratings, shares
from pyomo_slpas.grid.spans import WIDE, spans
from pyomo_slpas.shedding.formulation.builder import Builder
from pyomo_slpas.shedding.formulation.flows import Flow, switchable_branches
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.formulation.sync import Active, Setting
from pyomo_slpas.shedding.scenario import Scenario


class BranchFlows(GridPiece):
    """The expressions `p_from`, `q_from`, `p_to` and `q_to`: the power that enters a branch at each end."""

    def declare(self, build: Builder) -> None:
        for name in Flow._fields:
            build.expressions(name, "branch", switchable_branches(build.scenario.asked))


class BranchRatings(GridPiece):
    """|S| ≤ rating, posed as |S|² / (2 rating) ≤ rating / 2: smooth, and in units of power.

    For a current it is |S| ≤ rating |V|. An end may have a limit in MVA or in MW as well.
    """

    keeps = ("rating",)

    def finish(self, build: Builder) -> None:
        for kind, end in _rating_rows(build.scenario):
            rated = switchable_branches(build.scenario.asked) & np.isfinite(kind.values)
            rows, rating = np.flatnonzero(rated), kind.values[rated] / build.case.base_mva
            p, q = build.template(f"p_{end}", rows), build.template(f"q_{end}", rows)
            loading = 0.5 / rating * p**2 if kind.unit == "MW" else 0.5 / rating * p**2 + 0.5 / rating * q**2
            if kind.currents is not None and (is_current := kind.currents[rows] >= 0).any():
                buses = getattr(build.scenario.asked, f"{end}_bus")[rows]
                loading = loading - rating / 2 * is_current * (build.template("vm", buses) ** 2 - 1)
            build.templated(kind.component, "branch", rated, loading, -np.inf, rating / 2)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        return (kind for kind, _ in _rating_rows(scenario))

    def check(self, reading: Reading, audit: Audit) -> None:
        reading.require(audit.rating, "branch", "is above its rating")


def _rating_rows(scenario: Scenario) -> Iterator[tuple[LimitKind, str]]:
    """Each family with its end."""
    case, rating = scenario.case, scenario.policy.rating
    table, given = ratings(case, rating), shares(case, rating)
    for side, (end, buses) in enumerate((("from", scenario.asked.from_bus), ("to", scenario.asked.to_bus))):
        apparent, current, active = given[:, side] * table
        is_current = np.isfinite(given[CURRENT, side])
        at, values = np.where(is_current, buses, -1), np.where(is_current, current, apparent)
        yield LimitKind("rating", f"rating_{end}", +1, values, "MVA", currents=at), end
        for unit, limits in (("MVA", np.where(is_current, apparent, np.inf)), ("MW", active)):
            if np.isfinite(limits).any():
                yield LimitKind("rating", f"rating_{end}_{unit.lower()}", +1, limits, unit), end


class AngleLimits(GridPiece):
    """The file's limits, and on the other branches a quarter turn beyond their shift."""

    keeps = ("angle",)

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        low, high = angle_limits(network.case)
        limited = switchable_branches(network) & (np.isfinite(low) | np.isfinite(high))
        rows = np.flatnonzero(limited)
        angle = build.template("va", network.from_bus[rows]) - build.template("va", network.to_bus[rows])
        difference = build.template("branch_status", rows) * angle
        build.templated("angle_difference", "branch", limited, difference, low[rows], high[rows])

    def finish(self, build: Builder) -> None:
        network, case = build.scenario.asked, build.case
        self._spanned = switchable_branches(network) & ~network.is_short & build.scenario.policy.baseline.spanned(case)
        rows = np.flatnonzero(self._spanned)
        start, end = network.from_bus[rows], network.to_bus[rows]
        # A shift of 330 degrees may stand beside angles of -30.
        turns = np.rint((case.bus[start, Bus.VA] - case.bus[end, Bus.VA] - case.branch[rows, Branch.SHIFT]) / 360)
        across = build.template("va", start) - build.template("va", end) - build.taps_of(rows).shift - 2 * np.pi * turns
        span, most = build.template("branch_status", rows) * across, np.radians(WIDE)
        build.templated("angle_span", "branch", self._spanned, span, -most, most)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        low, high = angle_limits(scenario.case)
        # An open branch's difference counts as 0, so only limits that exclude 0 need switching off.
        yield Active("angle_difference", scenario.live.branch_on | ((low <= 0) & (high >= 0)))

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        low, high = np.degrees(angle_limits(scenario.case))
        yield LimitKind("angmin", "angle_difference", -1, low, "degree")
        yield LimitKind("angmax", "angle_difference", +1, high, "degree")
        for kind, side in (("angmin", -1), ("angmax", +1)):
            yield LimitKind(kind, "angle_span", side, np.full(len(low), side * WIDE), "degree")

    def check(self, reading: Reading, audit: Audit) -> None:
        reading.require(audit.angle, "branch", "is outside its angle limits")
        beyond = np.radians(abs(spans(Network(reading.point))) - WIDE) * self._spanned
        reading.require(beyond, "branch", f"spans over {WIDE:g} degrees")
