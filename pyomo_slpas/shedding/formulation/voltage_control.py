"""Regulators as an operator has them: one that rests on a reactive limit lets its voltage go, and that is no move."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, clipped, sum_by
from pyomo_slpas.grid.audit import TOLERANCE
from pyomo_slpas.grid.flow.regulators import Regulators
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.nose import voltage_slopes
from pyomo_slpas.grid.regulation import filed_targets
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.dc_lines import TERMINALS
from pyomo_slpas.shedding.formulation.moves import declare_moves, move_settings
from pyomo_slpas.shedding.formulation.piece import GridPiece, Opening
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.templates.algebra import Formula, Sum, listed

# What a MVAr off a limit costs, in p.u. of set point: its effect behind 0.1 p.u. on 100 MVA. At about the same price
# either way, the answer hardly depends on which regulators are first taken to rest.
BACKING_OFF = 1e-3
_MOVES = ("vm_up", "vm_down", "q_plant_up", "q_plant_down")


class VoltageControl(GridPiece):
    """Whether a regulator holds its voltage or rests on a limit is a yes-or-no matter, so it is the scenario's.

    One that holds pays for its voltage's distance from the set point. One at its upper limit pays for the MVAr
    that it gives up, and its voltage falls for nothing. Plants that hold one bus pay for leaving their shares.
    """

    def declare(self, build: Builder) -> None:
        network = build.scenario.asked
        plants = Regulators.of(network).regulating
        may_be_held = plants.copy()  # in any scenario: a unit that is cut off from its remote bus regulates its own
        may_be_held[filed_targets(network)[plants]] = True
        may_be_held &= network.in_service
        rows = np.flatnonzero(may_be_held)
        declare_moves(build, "vm", "bus", may_be_held, build.template("vm", rows))
        units = np.flatnonzero(network.regulates)
        outputs = [(network.gen_bus[units], build.template("qg", units))]
        for name, ends, buses in zip(TERMINALS, network.dc_regulates, network.dc_ends, strict=True):
            outputs += [(buses[ends], build.template(name, np.flatnonzero(ends)))] if ends.any() else []
        self._target, self._is_sharing = filed_targets(network), _sharing(network, plants)
        if self._is_sharing.any():
            total = build.variables("q_shared", "bus", sum_by(self._target, self._is_sharing, network.size) > 0)
            share = build.parameters("q_share", "bus", self._is_sharing)
            outputs.append(listed({bus: [-share[bus] * total[self._target[bus]]] for bus in rows_of(self._is_sharing)}))
        declare_moves(build, "q_plant", "bus", plants, Sum(network.size, outputs)[np.flatnonzero(plants)])
        for move, buses in zip(_MOVES, (may_be_held, may_be_held, plants, plants), strict=True):
            build.parameters(f"{move}_price", "bus", buses)
            operands = (build.template(name, np.flatnonzero(buses)) for name in (f"{move}_price", move))
            build.cost.append(Formula(lambda price, distance: price * distance, *operands))

    def _shares(self, regulators: Regulators) -> Mask:
        """The plants that still regulate the bus that they share."""
        return self._is_sharing & regulators.regulating & (regulators.target == self._target)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        regulators, sides = scenario.regulators, scenario.sides
        has_range = regulators.regulating & (regulators.low < regulators.high)
        prices, is_locked = _prices(scenario), _locked(scenario)
        most = [np.where(is_locked & (prices[move] > 0), 0.0, np.inf) for move in _MOVES[:2]]
        yield from move_settings("vm", regulators.set_point, regulators.held & ~regulators.all_of(~has_range), most)
        yield from (Values(f"{move}_price", each) for move, each in prices.items())
        weights = regulators.weight * (self._shares(regulators) & has_range & (sides == 0))
        limits = np.select([sides > 0, sides < 0], [regulators.high, regulators.low], 0.0)
        yield from move_settings("q_plant", limits, (has_range & (sides != 0)) | (weights > 0))
        if self._is_sharing.any():
            totals = sum_by(self._target, weights, len(weights))
            yield Values("q_share", weights / np.where(weights > 0, totals[self._target], 1.0))
            yield Range("q_shared", -np.inf, np.inf, 0.0, totals == 0)

    def least_moves(self, solution: Solution) -> Iterator[tuple[str, Floats]]:
        for name in ("vm", "q_plant"):
            yield from solution.netted(f"{name}_up", f"{name}_down")

    def openings(self, solution: Solution) -> Iterator[Opening]:
        """Any regulator may come to rest on a limit, or be turned off."""
        for name in _MOVES:
            members = solution.families[name].members
            yield from (Opening(move, is_free=True) for move in members if move is not None)
        for row in rows_of(_locked(solution.scenario)):
            yield from (Opening(solution.families[name].members[row], 0.0, np.inf) for name in _MOVES[:2])

    def cheapest_sides(self, solution: Solution) -> tuple[Ints, Mask, float]:
        """The sides under which this very point costs least, the corners, where either is free, and what is saved."""
        scenario, regulators, outputs = solution.scenario, solution.scenario.regulators, _outputs(solution)
        target, size = regulators.target, len(outputs)
        above = (solution.values("vm") - regulators.set_point)[target]
        is_on = regulators.regulating
        costs = [_price(scenario) * abs(above)]  # in the order of the sides 0, 1 and -1
        for side, limits in ((1, regulators.high), (-1, regulators.low)):
            room = sum_by(target[is_on], abs(limits - outputs)[is_on], size)[target]
            wrong = costs[0] * (side * above > TOLERANCE)  # on that side of its set point, holding costs no more
            costs.append(wrong + _mvar_price(scenario) * room * (room > TOLERANCE))
        sides = np.array([0, 1, -1])[np.argmin(costs, axis=0)]
        is_corner = (abs(above) <= TOLERANCE) & (np.min(costs[1:], axis=0) == 0)
        sides = np.where(is_corner, np.where(scenario.sides == 0, np.where(costs[1] == 0, 1, -1), 0), sides)
        low, high = regulators.limits_reached(self._natural_outputs(regulators, outputs), TOLERANCE)
        sides = np.where(self._shares(regulators) & (sides == 0) & ~is_corner, 1 * high - low, sides)
        matters = is_on & (regulators.low < regulators.high)
        sides = np.where(matters, sides, scenario.sides)
        savings = np.choose(scenario.sides % 3, costs) - np.choose(sides % 3, costs)
        return sides, is_corner & matters, float(savings[matters].sum())

    def set_point_cost(self, solution: Solution) -> float:
        """As the objective has it."""
        return sum(float(solution.values(move) @ prices) for move, prices in _prices(solution.scenario).items())

    def surcharge(self, solution: Solution) -> float:
        factor = solution.scenario.set_point_surcharge
        return 0.0 if factor == 1 else self.set_point_cost(solution) * (1 - 1 / factor)

    def _natural_outputs(self, regulators: Regulators, outputs: Floats) -> Floats:
        """Where plants share a bus, the split by their weights that most of them keep to."""
        natural, sharing = outputs.copy(), np.flatnonzero(self._shares(regulators))
        for target in np.unique(self._target[sharing]):
            rows = sharing[self._target[sharing] == target]
            weights = regulators.weight[rows]
            splits = clipped(np.outer(outputs[rows] / weights, weights), regulators.low[rows], regulators.high[rows])
            natural[rows] = splits[np.argmax((abs(splits - outputs[rows]) <= TOLERANCE).sum(axis=1))]
        return natural

    def settle(self, reading: Reading) -> None:
        """Whatever the scenario assumed, an action is what a power flow would not do by itself."""
        regulators, outputs, vm = reading.scenario.regulators, _outputs(reading), reading.values("vm")
        natural = self._natural_outputs(regulators, outputs)
        is_fixed = abs(outputs - natural) > TOLERANCE
        low, high = regulators.limits_reached(outputs, TOLERANCE)
        above = vm - regulators.set_point
        rests = np.where(above > 0, regulators.all_of(low), regulators.all_of(high))
        if reading.case.details.references_are_stiff or not all(action.disconnected for action in reading.actions):
            # Many tools hold the reference's voltage whatever its limits, and the rest do as a last resort.
            rests[regulators.target[reading.scenario.before.network.angle_reference]] = False
        is_off = regulators.held & (abs(above) > NEGLIGIBLE)
        moved = is_off & ~_at_rest(reading, is_off & rests)
        reading.act("move_set_point", moved, unit="p.u.", voltage=vm, before=regulators.set_point, after=vm)
        if is_fixed.any():
            before, after = Regulators.of(reading.scenario.before.network).filed * reading.base, outputs * reading.base
            reading.act("fix_reactive_output", is_fixed, unit="MVAr", mvar=after - before, before=before, after=after)


def _locked(scenario: Scenario) -> Mask:
    """The buses whose set point nobody may move."""
    live, units = scenario.live, np.array(scenario.case.details.held_set_points, dtype=int)
    return sum_by(scenario.regulators.target[live.gen_bus[units]], live.regulates[units], live.size) > 0


def _price(scenario: Scenario) -> float:
    return scenario.policy.weights.set_point / scenario.case.base_mva * scenario.set_point_surcharge


def _mvar_price(scenario: Scenario) -> float:
    return BACKING_OFF * scenario.policy.weights.set_point * scenario.set_point_surcharge


def _prices(scenario: Scenario) -> dict[str, Floats]:
    """By move and bus."""
    regulators, sides = scenario.regulators, scenario.sides
    is_fixed = regulators.low == regulators.high
    rests = {"vm_up": sides < 0, "vm_down": sides > 0}
    of_mvar = dict.fromkeys(_MOVES[2:], np.full(len(sides), _mvar_price(scenario)))
    return of_mvar | {
        move: np.where(regulators.all_of(is_fixed | each), 0.0, _price(scenario)) for move, each in rests.items()
    }


def _at_rest(reading: Reading, buses: Mask) -> Mask:
    """Those that would stay so. Where more reactive power lowers a voltage, the grid would find another state."""
    regulators, point = reading.scenario.regulators, reading.scenario.live.at(reading.point)
    while buses.any():
        given = 1j * (regulators.regulating & buses[regulators.target]).astype(complex)
        (slopes,) = voltage_slopes(point, reading.currents, regulators.held & ~buses, point.in_service, [given])
        if (slopes[buses] > 0).all():
            break
        buses = buses & (slopes > 0)
    return buses


def _sharing(network: Network, plants: Mask) -> Mask:
    """The plants that are told to regulate one bus with others. Between those that ties join, no split matters."""
    target, size = filed_targets(network), network.size
    is_afar = plants & (network.node != network.node[target])
    return plants & ((sum_by(target, plants, size) > 1) & (sum_by(target, is_afar, size) > 0))[target]


def _outputs(solution: Solution) -> Floats:
    """By bus, the reactive power of the units and terminals that regulate."""
    live = solution.scenario.live
    outputs = live.generator_sum(solution.values("qg") * live.regulates)
    for name, ends, buses in zip(TERMINALS, live.dc_regulates, live.dc_ends, strict=True):
        outputs += sum_by(buses[ends], solution.values(name)[ends], live.size) if ends.any() else 0
    return outputs
