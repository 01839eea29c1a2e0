"""Generators as an operator has them: each unit within its limits, and every move at a price."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.details import UnitDetail
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.regulation import filed_targets
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind, Opening
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Choices, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario

MAX_LOSSES = 0.1  # of an island's load: a unit whose minimum exceeds load and losses cannot run


class GeneratorLimits(GridPiece):
    """Units at the file's reference bus balance the grid at no cost, as in a power flow.

    Tripping is a yes-or-no choice. The model holds its relaxation, `pg_short`, which lets a unit
    run below its minimum at a high price; `restore` trips the units that do, and solves again.
    """

    keeps = ("active", "reactive")

    def declare(self, build: Builder) -> None:
        scenario = build.scenario
        network, weights, gen = scenario.asked, scenario.policy.weights, scenario.case.gen / scenario.case.base_mva
        units = network.gen_on
        _check_ranges(scenario)
        build.index("generators", "generator", units)
        pg, qg = build.variables("pg", "generator", units), build.variables("qg", "generator", units)
        rows = np.flatnonzero(units)
        build.p_templates.append((network.gen_bus[rows], -build.template("pg", rows)))
        build.q_templates.append((network.gen_bus[rows], -build.template("qg", rows)))
        _declare_moves(build, "pg", "generator", units & ~network.balances, weights.redispatch)
        _declare_moves(build, "qg", "generator", units & ~network.regulates, weights.redispatch)
        _declare_moves(build, "vm", "bus", _may_be_held(network), weights.set_point / scenario.case.base_mva)
        most = network.units[:, UnitDetail.MVA] / build.case.base_mva
        if (rated := units & (most > 0)).any():
            build.constraints(
                "apparent_power",
                "generator",
                rated,
                lambda row: (pg[row] ** 2 + qg[row] ** 2) / (2 * float(most[row])) <= float(most[row]) / 2,
            )
        must_run = units & (gen[:, Gen.PMIN] > 0)
        short = build.variables("pg_short", "generator", must_run)
        rows = np.flatnonzero(must_run)
        made_up = build.template("pg", rows) + build.template("pg_short", rows)
        build.templated("pg_minimum", "generator", must_run, made_up, gen[rows, Gen.PMIN], np.inf)
        build.add_prices(weights.below_minimum, [short[unit] for unit in rows.tolist()])

    def prepare(self, scenario: Scenario) -> Scenario:
        live, case = scenario.live, scenario.case
        too_large = case.gen[:, Gen.PMIN] > (drawn := most_drawn(live))[live.gen_bus]
        scenario = scenario.without_units(live.gen_on & too_large)
        live = scenario.live
        supply = (
            live.generator_sum(np.maximum(case.gen[:, Gen.PMAX], 0))
            + np.maximum(live.dc_injection.real, 0)
            + np.maximum(-live.demand.real, 0)
        )
        had_units = np.bincount(live.gen_bus, scenario.tripped, live.size) > 0
        idle = (drawn == 0) & (live.island_sum((live.demand != 0) | live.is_slack) == 0)

        def reason(buses: Mask) -> str:
            if had_units[buses].any():
                return "its generators would have to run below their minimum"
            if idle[buses].all() and live.has_generator[buses].any():
                return "it has no load"
            return "its generators supply no active power" if live.has_generator[buses].any() else "it has no generator"

        return scenario.without_buses(
            (live.island_sum(live.has_generator) == 0) | (live.island_sum(supply) == 0) | idle, reason
        )

    def decide(self, choices: Choices) -> None:
        """Trip the units below their minimum, but only the worst of an island that could not spare them all."""
        live, short = choices.scenario.live, _shortfall(choices)
        below, island = short > NEGLIGIBLE, live.island[live.gen_bus]
        left = live.island_sum(live.generator_sum(np.where(below, 0, choices.case.gen[:, Gen.PMAX]) / choices.base))
        output = live.island_sum(live.generator_sum(choices.values("pg")))
        for label in np.unique(island[below & (left <= output)[live.gen_bus]]):
            worst = np.argmax(short * (island == label))
            below &= island != label
            below[worst] = True
        choices.chosen = choices.chosen.without_units(below)

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        live, gen = scenario.live, scenario.case.gen / scenario.case.base_mva
        on = live.gen_on
        yield Range("pg", np.minimum(gen[:, Gen.PMIN], 0), gen[:, Gen.PMAX], gen[:, Gen.PG] * on, ~on)
        yield Range("qg", gen[:, Gen.QMIN], gen[:, Gen.QMAX], gen[:, Gen.QG] * on, ~on)
        yield Range("pg_short", 0.0, np.maximum(gen[:, Gen.PMIN], 0), 0.0, ~on)
        yield Active("pg_minimum", on)
        for name, target, active in (
            ("pg", gen[:, Gen.PG], on),
            ("qg", gen[:, Gen.QG], on),
            ("vm", scenario.regulation.set_point, _held(scenario)),
        ):
            yield Values(f"{name}_set", target)
            yield Range(f"{name}_up", 0.0, np.inf, 0.0, ~active)
            yield Range(f"{name}_down", 0.0, np.inf, 0.0, ~active)
            yield Active(f"{name}_move", active)
        yield Active("p_balance", live.in_service)
        yield Active("q_balance", live.in_service)

    def lost_cost(self, scenario: Scenario) -> float:
        lost = abs(scenario.case.gen[scenario.asked.gen_on & ~scenario.live.gen_on, Gen.PG]).sum()
        return float(lost) * scenario.policy.weights.redispatch / scenario.case.base_mva

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        gen = scenario.case.gen
        yield LimitKind("pmax", "pg", +1, gen[:, Gen.PMAX], "MW")
        yield LimitKind("pmin", "pg", -1, np.where(gen[:, Gen.PMIN] <= 0, gen[:, Gen.PMIN], -np.inf), "MW")
        yield LimitKind("pmin", "pg_minimum", -1, gen[:, Gen.PMIN], "MW")
        yield LimitKind("qmax", "qg", +1, gen[:, Gen.QMAX], "MVAr")
        yield LimitKind("qmin", "qg", -1, gen[:, Gen.QMIN], "MVAr")

    def least_moves(self, solution: Solution) -> Iterator[tuple[str, Floats]]:
        for name in ("pg", "qg", "vm"):
            yield from solution.netted(f"{name}_up", f"{name}_down")
        yield "pg_short", _shortfall(solution)

    def openings(self, solution: Solution) -> Iterator[Opening]:
        """A tripped unit has no output, no minimum and no set point. A modeler's piece may trip any."""
        live, members = (
            solution.scenario.live,
            {name: each.members for name, each in solution.blueprint.families.items()},
        )
        units = live.gen_on & ((live.case.gen[:, Gen.PMIN] > 0) | bool(solution.blueprint.own_pieces))
        buses = live.buses_of(units)
        buses[filed_targets(live)[buses]] = True
        yield from (Opening(members[name][row], 0.0, 0.0) for name in ("pg", "qg") for row in rows_of(units))
        for names, chosen in ((("pg_short", "qg_up", "qg_down"), units), (("vm_up", "vm_down"), buses)):
            moves = (members[name][row] for name in names for row in rows_of(chosen))
            yield from (Opening(move, is_free=True) for move in moves if move is not None)

    def report(self, reading: Reading) -> None:
        scenario, live, gen = reading.scenario, reading.scenario.live, reading.scenario.case.gen
        pg, qg, vm = reading.values("pg") * reading.base, reading.values("qg") * reading.base, reading.values("vm")
        reading.write("gen", live.gen_on, Gen.PG, pg)
        reading.write("gen", live.gen_on, Gen.QG, qg)
        stopped = scenario.asked.gen_on & ~live.gen_on
        change = (pg - gen[:, Gen.PG]) * (stopped | (live.gen_on & ~live.balances))
        reading.act("change_generation", reading.matters(change) & ~stopped, element="generator", mw=change)
        reading.act(
            "trip_generator", scenario.tripped | (stopped & reading.matters(change)), element="generator", mw=change
        )
        reading.generation_change += abs(change).sum()
        reading.act(
            "move_set_point", _held(scenario) & (abs(vm - scenario.regulation.set_point) > NEGLIGIBLE), voltage=vm
        )
        reactive = (qg - gen[:, Gen.QG]) * (live.gen_on & ~live.regulates)
        reading.act("move_set_point", reading.matters(reactive), element="generator", mvar=reactive)

    def check(self, reading: Reading, audit: Audit) -> None:
        hint = " (slpas.restore(model) trips such a unit)" if reading.values("pg_short").any() else ""
        reading.require(audit.active, "generator", f"is outside its active limits{hint}")
        reading.require(audit.reactive, "generator", "is outside its reactive limits")
        reading.require(audit.apparent, "generator", "is above its rating")


def most_drawn(live: Network) -> Floats:
    """By bus, the MW that its island can take, with its losses."""
    case = live.case
    drawn = (np.maximum(live.demand.real, 0) + np.maximum(-live.dc_injection.real, 0)) * case.base_mva
    drawn += np.maximum(case.bus[:, Bus.GS], 0) + live.generator_sum(np.maximum(-case.gen[:, Gen.PMIN], 0))
    return (1 + MAX_LOSSES) * live.island_sum(drawn)


def _declare_moves(build: Builder, name: str, element: str, chosen: Mask, weight: float) -> None:
    """name = name_set + name_up - name_down, with a cost on both."""
    build.parameters(f"{name}_set", element, chosen)
    moves = [build.variables(f"{name}_{way}", element, chosen) for way in ("up", "down")]
    rows = np.flatnonzero(chosen)
    value, up, down, target = (build.template(name + ending, rows) for ending in ("", "_up", "_down", "_set"))
    build.templated(f"{name}_move", element, chosen, value - up + down - target, 0.0, 0.0)
    build.add_prices(weight, [move[row] for row in rows.tolist() for move in moves])


def _may_be_held(network: Network) -> Mask:
    """In any scenario: a unit that is cut off from its remote bus regulates its own."""
    buses = network.buses_of(network.regulates)
    buses[filed_targets(network)[buses]] = buses[network.dc_ends[network.dc_regulates]] = True
    return buses & network.in_service


def _held(scenario: Scenario) -> Mask:
    """Without the buses that only a dispatchable load makes generator buses of."""
    return scenario.regulation.held & _may_be_held(scenario.live)


def _shortfall(solution: Solution) -> Floats:
    below = solution.case.gen[:, Gen.PMIN] / solution.base - solution.values("pg")
    return np.clip(below, 0, solution.values("pg_short"))


def _check_ranges(scenario: Scenario) -> None:
    case = scenario.case
    for name, low, high in (("P", Gen.PMIN, Gen.PMAX), ("Q", Gen.QMIN, Gen.QMAX)):
        for row in rows_of((case.gen[:, low] > case.gen[:, high]) & scenario.asked.gen_on):
            limits = f"{name}min {case.gen[row, low]:g} above {name}max {case.gen[row, high]:g}"
            raise InputError(f"{case.path or case.name}: generator {row + 1} has {limits}")
