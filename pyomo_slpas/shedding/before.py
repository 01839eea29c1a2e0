"""The grid after the outage and before any action."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import TOLERANCE, branch_flows
from pyomo_slpas.grid.case import Case, is_inner
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.flow.power_flow import PowerFlow, power_flow
from pyomo_slpas.grid.flow.violations import Bound, Flows, Violation, bounds, violations
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.ratings import rated_flows, ratings
from pyomo_slpas.shedding.policy import Policy

NO_SOLUTION = "the power flow has no solution that we can find"


@dataclass(frozen=True, kw_only=True)
class Before:
    """`converged` is False if any live island has no solution; the rest is then about the other islands.

    The worst violation comes first. A figure is None where there is nothing to measure.
    """

    converged: bool
    violations: tuple[Violation, ...] = ()
    worst_loading_percent: float | None = None
    lowest_voltage: float | None = None
    highest_voltage: float | None = None
    _loadings: Floats | None = field(default=None, repr=False, compare=False)


class Outset:
    """What a plan's actions are counted from. The power flow is solved when it is first asked for."""

    def __init__(self, case: Case, policy: Policy) -> None:
        self.case, self._policy = case, policy

    def __deepcopy__(self, memo: dict[int, Any]) -> "Outset":
        return self

    @cached_property
    def flow(self) -> PowerFlow:
        baseline = self._policy.baseline
        return (
            baseline.flow if self.case is baseline.case else power_flow(self.case, self._policy.pickup, baseline.flow)
        )

    @cached_property
    def _flows(self) -> Flows:
        return branch_flows(self.flow.network, self.flow.currents)

    @cached_property
    def _bounds(self) -> list[Bound]:
        return limits_at(self.case, self._policy, self.flow.network, self._flows, self.flow.solved)

    def keeps(self, families: frozenset[str]) -> bool:
        """Whether there is a solution within these families of limits."""
        kept = (bound for bound in self._bounds if bound.family in families)
        return self.flow.converged and not any((bound.excess(self.case) > TOLERANCE).any() for bound in kept)

    @cached_property
    def summary(self) -> Before:
        flow, case = self.flow, self.case
        loadings = _percent(
            flow.network.case, self._policy, self._flows, flow.network.branch_on & flow.solved[flow.network.from_bus]
        )
        vm = flow.network.case.bus[flow.solved & ~is_inner(case), Bus.VM]
        return Before(
            converged=flow.converged,
            violations=violations(case, self._bounds),
            worst_loading_percent=None if np.isnan(loadings).all() else float(np.nanmax(loadings)),
            lowest_voltage=float(vm.min()) if len(vm) else None,
            highest_voltage=float(vm.max()) if len(vm) else None,
            _loadings=loadings,
        )


def limits_at(case: Case, policy: Policy, point: Network, flows: Flows, buses: Mask) -> list[Bound]:
    """Every limit of the real grid, whatever the formulation."""
    return list(bounds(case, point, flows, buses, policy.rating, policy.baseline.spanned(case)))


def loadings_at(point: Network, policy: Policy) -> Floats:
    return _percent(point.case, policy, branch_flows(point), point.branch_on)


def _percent(case: Case, policy: Policy, flows: Flows, branches: Mask) -> Floats:
    """NaN without a rating."""
    limits = ratings(case, policy.rating)
    return np.where(branches & np.isfinite(limits), 100 * rated_flows(case, flows, policy.rating) / limits, np.nan)


def loadings_of(before: Before) -> Floats | None:
    """By branch, in percent."""
    return before._loadings
