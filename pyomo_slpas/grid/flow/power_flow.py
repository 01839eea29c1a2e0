"""A power flow in which regulators hold their voltage until they reach a reactive limit."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Ints, Mask, sum_by
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, BusType, DcLine, Gen
from pyomo_slpas.grid.flow.equations import Equations, Outputs
from pyomo_slpas.grid.flow.newton import Newton
from pyomo_slpas.grid.flow.pickup import Pickup, cannot_run
from pyomo_slpas.grid.flow.regulators import Regulators, device_outputs
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.nose import COLLAPSED, on_lower_branch
from pyomo_slpas.grid.spans import too_wide
from pyomo_slpas.grid.state import with_starting_angles

SETTLED = 1e-8  # p.u.: a smaller step beyond a limit or a set point switches nothing
MAX_ROUNDS = 40
LAST = 10.0  # p.u.: beyond any voltage's distance from its set point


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
    network = Network(case)
    while (dark := cannot_run(network)).any():  # and then those that only a DC line from there had served
        network = Network(edited(network.case, "bus", dark, Bus.TYPE, BusType.ISOLATED))
    regulators = (Regulators.of if reactive_limits else Regulators.without_limits)(network)
    covering = Pickup.of(network, is_shared=pickup == "shared")
    can_solve = network.in_service & (network.island_sum(regulators.regulating) > 0)
    first = _Run(network, regulators, covering, start).settled(can_solve)
    if not (doubtful := can_solve & ~_is_sound(first)).any():
        return first
    injected = (network.generation - network.demand + network.dc_injection).real
    flat = with_starting_angles(edited(network.case, "bus", slice(None), Bus.VM, 1.0), injected)
    anew = PowerFlow(Network(flat), can_solve, 0 * first.currents, 0 * first.sides, covering.units)
    second = _Run(network, regulators, covering, anew).settled(doubtful)
    return _merged(first, second, _is_sound(second) | (second.solved & ~first.solved))


def _is_sound(flow: PowerFlow) -> Mask:
    """By bus, whether its island is solved, and without a wide angle."""
    network = flow.network
    return flow.solved & (network.island_sum(sum_by(network.from_bus, too_wide(network), network.size)) == 0)


def _merged(first: PowerFlow, second: PowerFlow, buses: Mask) -> PowerFlow:
    network, case, other = first.network, first.network.case, second.network.case
    for table, rows, columns in (
        ("bus", buses, (Bus.VM, Bus.VA)),
        ("gen", buses[network.gen_bus], (Gen.PG, Gen.QG)),
        ("dcline", buses[network.dc_ends[0]], (DcLine.QF,)),
        ("dcline", buses[network.dc_ends[1]], (DcLine.QT,)),
    ):
        for column in columns:
            case = edited(case, table, rows, column, getattr(other, table)[rows, column])
    currents = np.where(buses[network.from_bus], second.currents, first.currents)
    sides = np.where(buses, second.sides, first.sides)
    return PowerFlow(network.at(case), first.solved | buses, currents, sides, first.balancing)


class _Run:
    """Newton's method, and between its solves the switches of regulators and of the units that pick up.

    `_sides` is by regulating bus, and the same for all that hold one voltage: 0 while they do.
    """

    def __init__(self, network: Network, regulators: Regulators, pickup: Pickup, start: PowerFlow | None) -> None:
        self._network, self._regulators, self._pickup = network, regulators, pickup
        self._buses, self._sharing = np.flatnonzero(regulators.regulating), regulators.sharing()
        self._least, self._most = self._sharing.total(self._sharing.low), self._sharing.total(self._sharing.high)
        half = network.size + np.count_nonzero(network.is_short & network.branch_on)
        rows = np.append(network.gen_bus[pickup.units], half + self._buses)
        columns = np.append(pickup.sharing.group, half + self._sharing.group)
        self._equations = Equations(network, Outputs(rows, columns))
        self._is_reference = self._sharing.total(network.angle_reference[self._buses]) > 0
        self._start_from(start)
        fixed = network.generation + network.dc_injection - 1j * regulators.filed
        fixed -= sum_by(network.gen_bus[pickup.units], pickup.sharing.base, network.size)
        self._fixed = np.zeros(2 * half)
        self._fixed[: network.size], self._fixed[half : half + network.size] = fixed.real, fixed.imag

    def _start_from(self, start: PowerFlow | None) -> None:
        network, bus = self._network, self._network.case.bus
        vm, va, sides = bus[:, Bus.VM], bus[:, Bus.VA], np.zeros(network.size, dtype=int)
        if start is not None:
            known, references = start.network.case.bus, network.angle_reference
            vm, va = (np.where(start.solved, known[:, column], bus[:, column]) for column in (Bus.VM, Bus.VA))
            turn = network.island_sum((bus[:, Bus.VA] - va) * references) / np.maximum(
                network.island_sum(references), 1
            )
            va, sides = np.where(references, bus[:, Bus.VA], va + turn), start.sides
        self._state = self._equations.state(vm, va, None)
        size, together = self._sharing.total(np.ones(len(self._buses))), self._sharing.total(sides[self._buses])
        self._sides = self._allowed(
            np.where(self._least == self._most, 1, np.fix(together / size).astype(int)), 0 * size
        )
        self._p, self._q = self._pickup.sharing.base, self._regulators.filed[self._buses]

    def settled(self, buses: Mask) -> PowerFlow:
        newton, network, count = Newton(self._equations), self._network, len(self._p)
        is_open, solved, seen = buses.copy(), np.zeros(network.size, dtype=bool), set[bytes]()
        supply, shares = self._split()
        for _ in range(MAX_ROUNDS):
            changes, failed = newton.solve(self._state, supply, self._held(), shares, is_open)
            self._p, self._q, is_open = self._p + changes[:count], self._q + changes[count:], is_open & ~failed
            solved_supply, earlier = self._supply(), self._sides
            seen.add(earlier.tobytes())
            self._sides = self._switched(is_open, seen)
            supply, shares = self._split()
            moved = sum_by(self._buses, (self._sides != earlier) & (self._least < self._most), network.size)
            moved += sum(part > SETTLED for part in self._equations.parts(abs(supply - solved_supply))[:2])
            solved |= is_open & (network.island_sum(moved) == 0)
            if not (is_open := is_open & ~solved).any():
                break
        flow = self._result(solved)
        collapsed = self._on_the_lower_branch(flow)
        return self._result(solved & ~collapsed) if collapsed.any() else flow

    def _held(self) -> Mask:
        """Also puts the voltages that are held at their set points."""
        held, targets = np.zeros(len(self._state), dtype=bool), self._sharing.group[self._sides == 0]
        held[self._pickup.sharing.group] = held[self._equations.half + targets] = True
        self._state[self._equations.half + targets] = self._regulators.set_point[targets]
        return held

    def _supply(self) -> Floats:
        return self._fixed + sum_by(self._equations.outputs.rows, np.append(self._p, self._q), len(self._fixed))

    def _split(self) -> tuple[Floats, Floats]:
        """Share out each total anew. Returns the supply, and each output's share of a further change."""
        self._p, of_p = self._pickup.sharing.split(self._pickup.sharing.total(self._p))
        outputs, of_q = self._sharing.split(self._sharing.total(self._q))
        self._q = np.select([self._sides > 0, self._sides < 0], [self._sharing.high, self._sharing.low], outputs)
        return self._supply(), np.append(of_p, of_q * (self._sides == 0))

    def _switched(self, is_open: Mask, seen: set[bytes]) -> Ints:
        """All switch at once. Where that would go round in a circle, only the worst does."""
        targets, sides, total = self._sharing.group, self._sides, self._sharing.total(self._q)
        above = self._equations.parts(self._state)[0][targets] - self._regulators.set_point[targets]
        need = np.where(sides == 0, np.maximum(total - self._most, self._least - total), sides * above)
        wanted = np.where(sides == 0, np.sign(total - self._most), -sides * (self._least == self._most)).astype(int)
        asks = (need > SETTLED) & is_open[self._buses]
        # The reference waits for the others, whose switches may spare it.
        others = asks & ~self._is_reference & (self._least < self._most)
        asks &= ~(self._is_reference & (sides == 0) & self._in_island(others))
        switched, islands = np.where(asks, wanted, sides), self._network.island[self._buses]
        # Voltages fall where reactive power is short, and the first to stop them is one on its lower limit.
        short = sum_by(islands, wanted * np.where(asks & (sides == 0), need, 0), 1).take(islands)
        precedence = np.where(switched * short < 0, abs(above), np.where(sides == 0, LAST, LAST + 1))
        switched = self._allowed(switched, precedence)
        if switched.tobytes() in seen and (switched != sides).any():
            worst = targets[np.argmax(need * (switched != sides))]
            return self._allowed(np.where(targets == worst, switched, sides), precedence)
        return switched

    def _allowed(self, sides: Ints, precedence: Floats) -> Ints:
        """In an island where all would rest, those with the least `precedence` hold on, even beyond their limit.

        Among equals it is the reference, or else those of the widest range.
        """
        network = self._network
        sides = sides * ~(self._is_reference & network.case.details.references_are_stiff)
        if (is_unheld := ~self._in_island(sides == 0)).any():
            order = np.lexsort((self._least - self._most, ~self._is_reference, precedence, self._least == self._most))
            order = order[is_unheld[order]]
            last = order[np.unique(network.island[self._buses[order]], return_index=True)[1]]
            sides = sides * ~np.isin(self._sharing.group, self._sharing.group[last])
        return sides

    def _in_island(self, chosen: Mask) -> Mask:
        """By regulating bus, whether any in its island is chosen."""
        islands = self._network.island[self._buses]
        return sum_by(islands, chosen, 1).take(islands) > 0

    def _on_the_lower_branch(self, flow: PowerFlow) -> Mask:
        """Whole islands."""
        network, held = flow.network, self._equations.parts(self._held().astype(float))[0] > 0
        collapsed = network.island_sum(flow.solved & (network.case.bus[:, Bus.VM] < COLLAPSED)) > 0
        return collapsed | (
            network.island_sum(on_lower_branch(network, flow.currents, held, flow.solved & ~collapsed)) > 0
        )

    def _result(self, solved: Mask) -> PowerFlow:
        network, case, base = self._network, self._network.case, self._network.case.base_mva
        vm, va, through = self._equations.parts(self._state)
        currents, reactive = np.zeros(len(case.branch), dtype=complex), self._regulators.filed.copy()
        currents[self._equations.ties], reactive[self._buses] = through, self._q
        pg, qg, terminals = case.gen[:, Gen.PG].copy(), case.gen[:, Gen.QG].copy(), np.zeros(network.dc_ends.shape)
        pg[self._pickup.units] = self._p * base
        outputs, count = device_outputs(network, reactive) * base, np.count_nonzero(network.regulates)
        qg[network.regulates], terminals[network.dc_regulates] = outputs[:count], outputs[count:]
        ends = network.dc_regulates & solved[network.dc_ends]
        for table, rows, column, values in (
            ("bus", solved, Bus.VM, vm),
            ("bus", solved, Bus.VA, np.degrees(va)),
            ("gen", solved[network.gen_bus], Gen.PG, pg),
            ("gen", solved[network.gen_bus], Gen.QG, qg),
            ("dcline", ends[0], DcLine.QF, terminals[0]),
            ("dcline", ends[1], DcLine.QT, terminals[1]),
        ):
            case = edited(case, table, rows, column, values[rows])
        # One of several may be at its limit while the others still hold the voltage.
        sides, (low, high) = np.zeros(network.size, dtype=int), self._regulators.limits_reached(reactive, SETTLED)
        is_partly = (self._sharing.total(~(low | high)[self._buses]) > 0) & (self._sides == 0)
        sides[self._buses] = np.where(is_partly, (1 * high - low)[self._buses], self._sides)
        currents *= solved[network.from_bus]
        return PowerFlow(network.at(case), solved, currents, sides * solved, self._pickup.units)
