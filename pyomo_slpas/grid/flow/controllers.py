"""The outputs that adjust themselves, and their switches between solves: for one state of a grid, or for many."""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Protocol

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, indexed, sum_by, total_by
from pyomo_slpas.grid.columns import DcLine, Gen
from pyomo_slpas.grid.flow.equations import Outputs
from pyomo_slpas.grid.flow.schedule import Schedule
from pyomo_slpas.grid.flow.sharing import Sharing

SETTLED = 1e-8  # p.u.: a smaller step beyond a limit or a set point switches nothing
MAX_ROUNDS = 40
LAST = 10.0  # p.u.: beyond any voltage's distance from its set point


class Solver(Protocol):
    def solve(self, state: Floats, supply: Floats, held: Mask, shares: Floats, islands: Mask) -> tuple[Floats, Mask]:
        """Solve these islands, in place. Returns each output's change, and the islands that failed."""


class Dispatch(NamedTuple):
    pg: Floats  # MW by generator
    qg: Floats
    terminals: Floats  # MVAr by end and DC line
    sides: Ints  # by bus


class Controllers:
    """Those of the `base`. With `states`, each of which fits it, every array has a row for each.

    `sides` is by regulating bus, and the same for all that hold one voltage: 0 while they do.
    """

    def __init__(self, base: Schedule, sides: Ints, states: Sequence[Schedule] | None = None) -> None:
        network, self._base, self._states = base.network, base, states
        units, buses = np.flatnonzero(base.pickup.units), np.flatnonzero(base.regulators.regulating)
        self._units, self._buses, self._islands = units, buses, network.island[buses]
        self._pickup = self._stacked_sharing(lambda each: indexed(each.pickup.sharing, units))
        self._sharing = sharing = self._stacked_sharing(lambda each: indexed(each.regulators.sharing(), buses))
        self._set_points = self._stacked(lambda each: each.regulators.set_point[sharing.group])
        self._least, self._most = sharing.total(sharing.low), sharing.total(sharing.high)
        self._is_reference = sharing.total(network.angle_reference[buses]) > 0
        self._half = half = network.size + int(np.count_nonzero(network.is_short & network.branch_on))
        self.outputs = Outputs(
            np.append(network.gen_bus[units], half + buses), np.append(self._pickup.group, half + sharing.group)
        )
        self._island_of_output = network.island[np.append(network.gen_bus[units], buses)]
        fixed = self._stacked(lambda each: each.fixed_supply)
        self._fixed = np.zeros((*fixed.shape[:-1], 2 * half))
        self._fixed[..., : network.size], self._fixed[..., half : half + network.size] = fixed.real, fixed.imag
        is_on = self._stacked(lambda each: each.regulators.regulating[buses])
        together = np.fix(sharing.total(sides[buses] * is_on) / np.maximum(sharing.total(is_on), 1)).astype(int)
        self._sides = self._allowed(np.where(self._least == self._most, 1, together), 0.0 * together)
        self._p, self._q = self._pickup.base, self._stacked(lambda each: each.regulators.filed[buses])

    def _stacked(self, read: Callable[[Schedule], Any]) -> Any:
        of_base = read(self._base)
        if self._states is None:
            return of_base
        return np.array([of_base if each is self._base else read(each) for each in self._states])

    def _stacked_sharing(self, read: Callable[[Schedule], Sharing]) -> Sharing:
        of_base = read(self._base)
        if self._states is None:
            return of_base
        each = (of_base if state is self._base else read(state) for state in self._states)
        return Sharing(of_base.group, *map(np.array, list(zip(*each, strict=True))[1:]))

    def settle(self, solver: Solver, state: Floats, islands: Mask, rounds: int = MAX_ROUNDS) -> Mask:
        """Solve and switch in turn, in place. Returns those of the `islands` that come to rest."""
        count, is_open, solved, seen = len(self._units), islands.copy(), np.zeros_like(islands), list[Ints]()
        shares = self.split()
        for _ in range(rounds):
            changes, failed = solver.solve(state, self.supply(), self.hold(state), shares, is_open)
            self._p, self._q = self._p + changes[..., :count], self._q + changes[..., count:]
            is_open, outputs, earlier = is_open & ~failed, self._outputs(), self._sides
            seen.append(earlier)
            self._sides = self._switched(state, is_open, seen)
            shares = self.split(is_open[..., self._island_of_output])
            moved = abs(self._outputs() - outputs) > SETTLED
            moved[..., count:] |= (self._sides != earlier) & (self._least < self._most)
            solved |= is_open & (sum_by(self._island_of_output, moved, is_open.shape[-1]) == 0)
            if not (is_open := is_open & ~solved).any():
                break
        return solved

    def hold(self, state: Floats) -> Mask:
        """Put the voltages that are held at their set points. Returns all unknowns that are held."""
        held, (*rows, members) = np.zeros(state.shape, dtype=bool), np.nonzero(self._sides == 0)
        places = (*rows, self._half + self._sharing.group[members])
        held[..., self._pickup.group] = held[places] = True
        state[places] = self._set_points[self._sides == 0]
        return held

    def _outputs(self) -> Floats:
        return np.concatenate([self._p, self._q], axis=-1)

    def supply(self) -> Floats:
        return self._fixed + sum_by(self.outputs.rows, self._outputs(), 2 * self._half)

    def split(self, chosen: Mask | np.bool_ = np.True_) -> Floats:
        """Share out the totals of the `chosen` outputs anew. Returns each output's share of a further change."""
        sharing = self._sharing
        p, of_p = self._pickup.split(self._pickup.total(self._p))
        q, of_q = sharing.split(sharing.total(self._q))
        q = np.where(self._sides > 0, sharing.high, np.where(self._sides < 0, sharing.low, q))
        outputs = np.where(chosen, np.concatenate([p, q], axis=-1), self._outputs())
        self._p, self._q = outputs[..., : len(self._units)], outputs[..., len(self._units) :]
        return np.concatenate([of_p, of_q * (self._sides == 0)], axis=-1)

    def _switched(self, state: Floats, islands: Mask, seen: list[Ints]) -> Ints:
        """All switch at once. Where that would go round in a circle, only an island's worst does."""
        targets, sides, total = self._sharing.group, self._sides, self._sharing.total(self._q)
        above = state[..., self._half + targets] - self._set_points
        need = np.where(sides == 0, np.maximum(total - self._most, self._least - total), sides * above)
        if not (asks := (need > SETTLED) & islands[..., self._islands]).any():
            return sides
        wanted = np.where(sides == 0, np.sign(total - self._most), -sides * (self._least == self._most)).astype(int)
        # The reference waits for the others, whose switches may spare it.
        others = asks & ~self._is_reference & (self._least < self._most)
        asks &= ~(self._is_reference & (sides == 0) & self._in_island(others))
        switched = np.where(asks, wanted, sides)
        # Voltages fall where reactive power is short, and the first to stop them is one on its lower limit.
        short = total_by(self._islands, wanted * np.where(asks & (sides == 0), need, 0))
        precedence = np.where(switched * short < 0, abs(above), np.where(sides == 0, LAST, LAST + 1))
        switched = self._allowed(switched, precedence)
        circles = np.any([~self._in_island(switched != earlier) for earlier in seen], axis=0) & (switched != sides)
        if circles.any():
            waits = self._in_island(circles) & ~self._first_in_island(-need, switched == sides)
            return self._allowed(np.where(waits, sides, switched), precedence)
        return switched

    def _allowed(self, sides: Ints, precedence: Floats) -> Ints:
        """In an island where all would rest, those with the least `precedence` hold on, even beyond their limit.

        Among equals it is the reference, or else those of the widest range.
        """
        sides = sides * ~(self._is_reference & self._base.network.case.details.references_are_stiff)
        if (is_unheld := ~self._in_island(sides == 0)).any():
            keys = self._least - self._most, ~self._is_reference, precedence, self._least == self._most
            sides = sides * ~(is_unheld & self._first_in_island(*keys))
        return sides

    def _in_island(self, chosen: Mask) -> Mask:
        """By regulating bus, whether any in its island is chosen."""
        return total_by(self._islands, chosen) > 0

    def _first_in_island(self, *keys: Floats | Mask) -> Mask:
        """The regulating buses that hold one voltage with the first of their island. The last key counts most."""
        order = np.lexsort(np.broadcast_arrays(*keys, self._islands))
        is_first, starts = np.zeros(order.shape, dtype=bool), np.diff(np.sort(self._islands), prepend=-1) > 0
        np.put_along_axis(is_first, order[..., starts], values=True, axis=-1)
        return self._sharing.total(is_first) > 0

    def dispatch(self) -> Dispatch:
        network, sharing, stacked = self._base.network, self._sharing, self._stacked
        base, count = network.case.base_mva, len(network.gen_bus)
        pg = np.array(stacked(lambda each: each.network.case.gen[:, Gen.PG]))
        picks_up = stacked(lambda each: each.pickup.units[self._units])
        pg[..., self._units] = np.where(picks_up, self._p * base, pg[..., self._units])
        reactive, devices = np.array(stacked(lambda each: each.regulators.filed)), self._stacked_sharing(_devices)
        reactive[..., self._buses] = self._q
        q = np.where(devices.overflow, devices.split(reactive[..., devices.group])[0] * base, stacked(_filed_outputs))
        # One of several may be at its limit while the others still hold the voltage.
        low, high = (abs(self._q - limit) <= SETTLED for limit in (sharing.low, sharing.high))
        is_partly = (sharing.total(~(low | high)) > 0) & (self._sides == 0)
        sides = np.zeros(reactive.shape, dtype=int)
        sides[..., self._buses] = np.where(is_partly, 1 * high - low, self._sides)
        sides *= stacked(lambda each: each.regulators.regulating)
        return Dispatch(pg, q[..., :count], q[..., count:].reshape(*q.shape[:-1], *network.dc_ends.shape), sides)


def _devices(schedule: Schedule) -> Sharing:
    return schedule.devices


def _filed_outputs(schedule: Schedule) -> Floats:
    case = schedule.network.case
    return np.append(case.gen[:, Gen.QG], case.dcline[:, [DcLine.QF, DcLine.QT]].T)
