"""The grid after the outage and before any action."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.case import Case, is_inner
from pyomo_slpas.grid.flow.power_flow import PowerFlow, power_flow
from pyomo_slpas.grid.flow.violations import Bound, Point, Violation, bounds, violations
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.policy import Policy

NO_SOLUTION = "the power flow has no solution that we can find"
FIGURES = ("worst_loading_percent", "lowest_voltage", "highest_voltage")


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

    def __init__(self, case: Case, policy: Policy, flow: PowerFlow | None = None) -> None:
        self.case, self._policy = case, policy
        if flow is not None:
            self.flow = flow

    def __deepcopy__(self, memo: dict[int, Any]) -> "Outset":
        return self

    @cached_property
    def flow(self) -> PowerFlow:
        baseline = self._policy.baseline
        return (
            baseline.flow if self.case is baseline.case else power_flow(self.case, self._policy.pickup, baseline.flow)
        )

    @cached_property
    def _bounds(self) -> list[Bound]:
        return limits_at(self.case, self._policy, Point.of(self.flow.network, self.flow.currents, self.flow.solved))

    def keeps(self, families: frozenset[str]) -> bool:
        """Whether there is a solution within these families of limits."""
        kept = (bound for bound in self._bounds if bound.family in families)
        return self.flow.converged and not any(bound.is_broken(self.case).any() for bound in kept)

    @cached_property
    def summary(self) -> Before:
        (figures,) = extremes(self.case, self._bounds)
        found, loadings = violations(self.case, self._bounds), _percent(self._bounds)
        return Before(converged=self.flow.converged, violations=found, _loadings=loadings, **figures)


def limits_at(case: Case, policy: Policy, point: Point) -> list[Bound]:
    """Every limit of the real grid, whatever the formulation."""
    found, kinds = bounds(case, point, policy.rating, policy.baseline.spanned(case)), policy.emergency_kinds
    return [
        each._replace(held_to="emergency") if each.kind in kinds and each.table != "unit detail" else each
        for each in found
    ]


def extremes(case: Case, limits: list[Bound]) -> list[dict[str, Any]]:
    """The figures of `Before`, for each state."""
    vm = next(bound.values for bound in limits if bound.family == "voltage")
    vm = vm[..., ~is_inner(case)] if case.details.inner_buses else vm
    sides = (np.fmax, _percent(limits)), (np.fmin, vm), (np.fmax, vm)
    found = np.reshape([side.reduce(values, axis=-1, initial=np.nan) for side, values in sides], (3, -1)).T.tolist()
    return [
        {name: None if math.isnan(value) else value for name, value in zip(FIGURES, each, strict=True)}
        for each in found
    ]


def loadings_at(point: Network, policy: Policy) -> Floats:
    """Of an operating point, whose tables have the normal ratings."""
    share = (policy.normal and policy.emergency and policy.emergency.rating_share) or 1.0
    return _percent(limits_at(point.case, policy, Point.of(point, None, point.in_service))) / share


def _percent(limits: list[Bound]) -> Floats:
    """NaN without a rating."""
    rating = next(bound for bound in limits if bound.family == "rating")
    return 100 * rating.values / np.where(np.isfinite(rating.limits), rating.limits, np.nan)


def loadings_of(before: Before) -> Floats | None:
    """By branch, in percent."""
    return before._loadings
