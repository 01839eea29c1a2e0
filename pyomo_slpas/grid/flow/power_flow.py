"""A power flow in which regulators hold their voltage until they reach a reactive limit."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, sum_by
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, DcLine, Gen
from pyomo_slpas.grid.flow.controllers import Controllers, Dispatch
from pyomo_slpas.grid.flow.equations import Equations
from pyomo_slpas.grid.flow.newton import Newton
from pyomo_slpas.grid.flow.schedule import Schedule, alive
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.nose import COLLAPSED, on_lower_branch
from pyomo_slpas.grid.spans import too_wide
from pyomo_slpas.grid.state import with_starting_angles


class PowerFlow(NamedTuple):
    """An island without a solution keeps the case's own voltages and outputs."""

    network: Network  # at the solution, with the dark buses out of service
    solved: Mask  # by bus
    currents: Complexes  # by branch, through the short ones
    sides: Ints  # by bus: +1 where its regulators have reached their upper limit, and -1 their lower
    balancing: Mask  # by generator: those that cover what is lost

    @property
    def converged(self) -> bool:
        return bool(self.solved[self.network.in_service].all())


def power_flow(
    case: Case, pickup: str = "reference", start: PowerFlow | None = None, *, reactive_limits: bool = True
) -> PowerFlow:
    """From the case's voltages, or from those of a like grid. An island that fails tries again from flat ones.

    A solution on the lower branch of a nose curve is none. One with over 90° across a branch is the last choice.
    """
    schedule = Schedule(network := alive(case), pickup, reactive_limits=reactive_limits)
    can_solve = network.in_service & (network.island_sum(schedule.regulators.regulating) > 0)
    first = _settled(schedule, start, can_solve)
    if not (doubtful := can_solve & ~is_sound(first)).any():
        return first
    injected = (network.generation - network.demand + network.dc_injection).real
    flat = with_starting_angles(edited(network.case, "bus", slice(None), Bus.VM, 1.0), injected)
    anew = PowerFlow(Network(flat), can_solve, 0 * first.currents, 0 * first.sides, first.balancing)
    second = _settled(schedule, anew, doubtful)
    return _merged(first, second, is_sound(second) | (second.solved & ~first.solved))


def is_sound(flow: PowerFlow) -> Mask:
    """By bus, whether its island is solved, and without a wide angle."""
    network = flow.network
    return flow.solved & (network.island_sum(sum_by(network.from_bus, too_wide(network), network.size)) == 0)


def _merged(first: PowerFlow, second: PowerFlow, buses: Mask) -> PowerFlow:
    other, network = second.network.case, first.network
    dispatch = Dispatch(
        other.gen[:, Gen.PG], other.gen[:, Gen.QG], other.dcline[:, [DcLine.QF, DcLine.QT]].T, second.sides
    )
    point = at_point(network, buses, other.bus[:, Bus.VM], other.bus[:, Bus.VA], dispatch)
    currents = np.where(buses[network.from_bus], second.currents, first.currents)
    return PowerFlow(point, first.solved | buses, currents, np.where(buses, second.sides, first.sides), first.balancing)


def _settled(schedule: Schedule, start: PowerFlow | None, buses: Mask) -> PowerFlow:
    network = schedule.network
    controllers = Controllers(schedule, np.zeros(network.size, dtype=int) if start is None else start.sides)
    equations = Equations(network, controllers.outputs)
    state = equations.state(*_first_voltages(network, start), None)
    solved = controllers.settle(Newton(equations), state, sum_by(network.island, buses, 1) > 0)[network.island]
    (vm, va, through), dispatch = equations.parts(state), controllers.dispatch()
    currents = np.zeros(len(network.from_bus), dtype=complex)
    currents[equations.ties] = through

    def flow_of(buses: Mask) -> PowerFlow:
        point = at_point(network, buses, vm, np.degrees(va), dispatch)
        through = currents * buses[network.from_bus]
        return PowerFlow(point, buses, through, dispatch.sides * buses, schedule.pickup.units)

    collapsed = _on_the_lower_branch(
        flow := flow_of(solved), equations.parts(controllers.hold(state).astype(float))[0] > 0
    )
    return flow_of(solved & ~collapsed) if collapsed.any() else flow


def _first_voltages(network: Network, start: PowerFlow | None) -> tuple[Floats, Floats]:
    bus = network.case.bus
    if start is None:
        return bus[:, Bus.VM], bus[:, Bus.VA]
    known, references = start.network.case.bus, network.angle_reference
    vm, va = (np.where(start.solved, known[:, column], bus[:, column]) for column in (Bus.VM, Bus.VA))
    turn = network.island_sum((bus[:, Bus.VA] - va) * references) / np.maximum(network.island_sum(references), 1)
    return vm, np.where(references, bus[:, Bus.VA], va + turn)


def _on_the_lower_branch(flow: PowerFlow, held: Mask) -> Mask:
    """Whole islands."""
    network = flow.network
    collapsed = network.island_sum(flow.solved & (network.case.bus[:, Bus.VM] < COLLAPSED)) > 0
    return collapsed | (network.island_sum(on_lower_branch(network, flow.currents, held, flow.solved & ~collapsed)) > 0)


def at_point(network: Network, buses: Mask, vm: Floats, degrees: Floats, dispatch: Dispatch) -> Network:
    """With these values in its tables, at these buses."""
    case, units, ends = network.case, buses[network.gen_bus], buses[network.dc_ends]
    for table, rows, column, values in (
        ("bus", buses, Bus.VM, vm),
        ("bus", buses, Bus.VA, degrees),
        ("gen", units, Gen.PG, dispatch.pg),
        ("gen", units, Gen.QG, dispatch.qg),
        ("dcline", ends[0], DcLine.QF, dispatch.terminals[0]),
        ("dcline", ends[1], DcLine.QT, dispatch.terminals[1]),
    ):
        case = edited(case, table, rows, column, values[rows])
    return network.at(case)
