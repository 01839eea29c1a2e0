"""The power flows of many outages at once. Those that the base's factors cannot serve are left to `power_flow`."""

from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Mask, indexed, sum_by
from pyomo_slpas._util.lu import SingularError
from pyomo_slpas._util.threads import single_threaded
from pyomo_slpas.grid.audit import flows_at
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.flow.chord import Chord, Factors, LostEnds
from pyomo_slpas.grid.flow.controllers import Controllers, Dispatch
from pyomo_slpas.grid.flow.equations import Equations
from pyomo_slpas.grid.flow.power_flow import PowerFlow, at_point, is_sound
from pyomo_slpas.grid.flow.schedule import Schedule, alive
from pyomo_slpas.grid.flow.violations import Point
from pyomo_slpas.grid.loops import bridges
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.nose import SUSPECT
from pyomo_slpas.grid.spans import is_wide, spans_at

BATCH_VALUES, MOST_STATES = 60_000, 128  # unknowns times states: about what a core's cache holds
MOST_ROUNDS = 10  # of switching: a state that needs more would keep its whole batch waiting
FALLEN = 0.01  # p.u.

Outage = tuple[int, ...] | Case  # the 0-based rows of the branches that leave, or the whole case after it


class _State(NamedTuple):
    schedule: Schedule  # the base's own, unless more than branches have changed
    branch_on: Mask


class Batch(NamedTuple):
    """Solved states, with a row of each array for each."""

    places: list[int]  # among the outages asked for
    point: Point
    networks: list[Network]  # for their buses and units, and not for their branches
    currents: Complexes
    dispatch: Dispatch
    balancing: list[Mask]

    def flow(self, row: int) -> PowerFlow:
        network, point = self.networks[row], self.point
        network = Network(edited(network.case, "branch", network.branch_on & ~point.branches[row], Branch.STATUS, 0))
        dispatch, buses = indexed(self.dispatch, row), point.buses[row]
        solved = at_point(network, buses, point.vm[row], point.degrees[row], dispatch)
        return PowerFlow(solved, buses.copy(), self.currents[row].copy(), dispatch.sides.copy(), self.balancing[row])


class OutageFlows:
    """`flow` is the power flow of `case`, the base."""

    def __init__(self, case: Case, flow: PowerFlow, pickup: str) -> None:
        self._case, self._flow, self._pickup, self._network = case, flow, pickup, flow.network
        self._base = Schedule(alive(case), pickup)
        self.batch_size = int(np.clip(BATCH_VALUES // (2 * flow.network.size), 4, MOST_STATES))

    @cached_property
    def _factors(self) -> Factors | None:
        flow, network, bus = self._flow, self._base.network, self._network.case.bus
        if not is_sound(flow)[network.in_service].all() or not network.in_service.any():
            return None
        controllers = Controllers(self._base, flow.sides)
        equations = Equations(network, controllers.outputs)
        state = equations.state(np.where(network.in_service, bus[:, Bus.VM], 1.0), bus[:, Bus.VA], flow.currents)
        try:
            return Factors(equations, state, controllers.hold(state), controllers.split())
        except SingularError:
            return None

    def solve(self, outages: Sequence[Outage]) -> Batch | None:
        """An outage's answer does not depend on the others."""
        with np.errstate(all="ignore"), single_threaded():
            if (factors := self._factors) is None:
                return None
            fitting = {place: state for place, each in enumerate(outages) if (state := self._state(each))}
            return self._solved(factors, list(fitting), list(fitting.values())) if fitting else None

    @cached_property
    def _bridges(self) -> Mask:
        return bridges(self._network, self._network.branch_on)

    def _state(self, outage: Outage) -> _State | None:
        base = self._base.network
        if not isinstance(outage, Case):
            branch_on = base.branch_on.copy()
            branch_on[list(outage)] = False
            if any(base.is_short[row] for row in outage):
                return None
            if not (self._bridges[outage[0]] if len(outage) == 1 else base.components(branch_on).max() > self._last):
                return _State(self._base, branch_on)
            outage = edited(self._case, "branch", list(outage), Branch.STATUS, 0)
        network = alive(outage)
        is_lost = base.branch_on & ~network.branch_on
        if (
            network.wiring is not base.wiring
            or (network.branch_on > base.branch_on).any()
            or (network.in_service > base.in_service).any()
            or (is_lost & base.is_short & (network.in_service[base.from_bus] | network.in_service[base.to_bus])).any()
            or not self._has_the_same_admittances(network)
        ):
            return None
        schedule = Schedule(network, self._pickup)
        return _State(schedule, network.branch_on) if schedule.fits(self._base) else None

    @cached_property
    def _last(self) -> int:
        return int(self._network.island.max())

    def _has_the_same_admittances(self, network: Network) -> bool:
        base, shunts = self._base.network, slice(Bus.GS, Bus.BS + 1)
        return np.array_equal(network.case.bus[:, shunts], base.case.bus[:, shunts]) and (
            network.case.details is base.case.details or np.array_equal(network.dependent_demand, base.dependent_demand)
        )

    def _solved(self, factors: Factors, places: list[int], states: list[_State]) -> Batch | None:
        base, equations, schedules = self._base.network, factors.equations, [each.schedule for each in states]
        networks, branch_on = [each.network for each in schedules], np.array([each.branch_on for each in states])
        buses, offsets = np.array([each.in_service for each in networks]), np.zeros((len(states), 2 * equations.half))
        for row, network in enumerate(networks):
            if network is not base:
                offsets[row] = equations.of_buses(network.demand - base.demand)
        chord = Chord(factors, self._lost_ends(branch_on, buses), offsets, equations.by_equation(buses))
        controllers, state = (
            Controllers(self._base, self._flow.sides, schedules),
            np.tile(factors.state, (len(buses), 1)),
        )
        islands = sum_by(base.island, buses, 1) > 0
        is_solved = (controllers.settle(chord, state, islands, MOST_ROUNDS) == islands).all(axis=1)
        (vm, va, through), dispatch = equations.parts(state), controllers.dispatch()
        degrees, currents = np.degrees(va), np.zeros(branch_on.shape, dtype=complex)
        currents[:, equations.ties] = through * branch_on[:, equations.ties]
        spans = spans_at(self._case, degrees)
        # A voltage that is low and has fallen may be on the lower branch, which only its own Jacobian can tell.
        is_suspect = buses & (vm < np.minimum(SUSPECT, equations.parts(factors.state)[0] - FALLEN))
        is_solved &= ~is_suspect.any(axis=1) & ~(is_wide(spans) & branch_on).any(axis=1)
        if not is_solved.any():
            return None
        flows = flows_at(base.wiring, vm, degrees, currents if len(equations.ties) else None, branch_on)
        units, ends = (np.array([getattr(each, name) for each in networks]) for name in ("gen_on", "dc_regulates"))
        point = Point(vm, degrees, spans, *dispatch[:3], *flows, buses, branch_on, units, ends)
        rows = np.flatnonzero(is_solved).tolist()
        if not is_solved.all():
            point, dispatch = indexed(point, rows), indexed(dispatch, rows)
        balancing = [schedules[row].pickup.units for row in rows]
        return Batch(
            [places[row] for row in rows], point, [networks[row] for row in rows], currents[rows], dispatch, balancing
        )

    def _lost_ends(self, branch_on: Mask, buses: Mask) -> LostEnds:
        """A dark part stays attached at its own end only, so that the Jacobian keeps its rank."""
        base = self._base.network
        states, rows = np.nonzero(base.branch_on > branch_on)
        ends = np.array([base.from_bus[rows], base.to_bus[rows]])
        own, across = (each[:, rows].T.ravel() for each in base.wiring.end_admittances)
        lost = LostEnds(states.repeat(2), ends.T.ravel(), ends[::-1].T.ravel(), own, across)
        return lost.of(buses[lost.states, lost.here])
