"""Generators as an operator has them: each unit within its limits, and every move at a price."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.audit import TOLERANCE, Audit
from pyomo_slpas.grid.capability import edges
from pyomo_slpas.grid.columns import Gen
from pyomo_slpas.grid.details import UnitDetail
from pyomo_slpas.grid.flow.pickup import cannot_run, most_drawn, without_load
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.moves import declare_moves, move_settings
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind, Opening
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Choices, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting
from pyomo_slpas.shedding.scenario import Scenario

FURTHEST = 0.5  # of the largest share that a unit lacks; the others may reach theirs once those have tripped
CAPABILITY = "capability_"
MAX_LOSSES = 0.1  # of an island's load: a unit whose minimum exceeds load and losses cannot run


class GeneratorLimits(GridPiece):
    """Moves count from the power flow before any action. Its reference balances the grid at no cost, unless all share.

    Tripping is a yes-or-no choice. The model holds its relaxation, `pg_short`, which lets a unit
    run below its minimum at a high price; `restore` trips the units that do, and solves again.
    """

    keeps = ("active", "reactive")

    def declare(self, build: Builder) -> None:
        scenario = build.scenario
        network, weights, gen = scenario.asked, scenario.policy.weights, scenario.case.gen / scenario.case.base_mva
        units = network.gen_on
        build.index("generators", "generator", units)
        pg, qg = build.variables("pg", "generator", units), build.variables("qg", "generator", units)
        rows = np.flatnonzero(units)
        build.p_templates.append((network.gen_bus[rows], -build.template("pg", rows)))
        build.q_templates.append((network.gen_bus[rows], -build.template("qg", rows)))
        always_free = network.balances & (scenario.policy.pickup == "reference")
        for name, priced in (("pg", units & ~always_free), ("qg", units & ~network.regulates)):
            declare_moves(
                build, name, "generator", priced, build.template(name, np.flatnonzero(priced)), weights.redispatch
            )
        most = network.units[:, UnitDetail.MVA] / build.case.base_mva
        if (rated := units & (most > 0)).any():
            build.constraints(
                "apparent_power",
                "generator",
                rated,
                lambda row: (pg[row] ** 2 + qg[row] ** 2) / (2 * float(most[row])) <= float(most[row]) / 2,
            )
        self._curves = _declare_curves(build)
        must_run = units & (gen[:, Gen.PMIN] > 0)
        short = build.variables("pg_short", "generator", must_run)
        rows = np.flatnonzero(must_run)
        made_up = build.template("pg", rows) + build.template("pg_short", rows)
        build.templated("pg_minimum", "generator", must_run, made_up, gen[rows, Gen.PMIN], np.inf)
        build.add_prices(weights.below_minimum, [short[unit] for unit in rows.tolist()])

    def prepare(self, scenario: Scenario) -> Scenario:
        scenario = without_hopeless_islands(scenario)
        live = scenario.live
        too_large = live.gen_on & (scenario.case.gen[:, Gen.PMIN] > most_taken(live)[live.gen_bus])
        if too_large.any():
            scenario = scenario.without_units(too_large & ~_all_could_run(scenario)[live.gen_bus])
        return without_hopeless_islands(scenario)

    def decide(self, choices: Choices) -> None:
        """Trip the units that are furthest below their minimum, but only the worst of an island that needs some."""
        live, short = choices.scenario.live, _shortfall(choices)
        below, island = short > NEGLIGIBLE, live.island[live.gen_bus]
        share = np.divide(short, choices.case.gen[:, Gen.PMIN], out=np.zeros(len(short)), where=below)
        below &= share >= FURTHEST * share.max()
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
        yield from (Active(name, on) for name in ("pg_minimum", *self._curves))
        yield from move_settings("pg", _outputs_before(scenario) / scenario.case.base_mva, on & ~_balancing(scenario))
        yield from move_settings("qg", gen[:, Gen.QG], on)
        yield Active("p_balance", live.in_service)
        yield Active("q_balance", live.in_service)

    def lost_cost(self, scenario: Scenario) -> float:
        lost = abs(_outputs_before(scenario)[_stopped(scenario)]).sum()
        return float(lost) * scenario.policy.weights.redispatch / scenario.case.base_mva

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        gen = scenario.case.gen
        pmin, pmax, qmin, qmax = gen[:, [Gen.PMIN, Gen.PMAX, Gen.QMIN, Gen.QMAX]].T
        yield LimitKind("pmax", "pg", +1, pmax, "MW", has_range=pmin < pmax)
        yield LimitKind("pmin", "pg", -1, np.where(pmin <= 0, pmin, -np.inf), "MW", has_range=pmin < pmax)
        yield LimitKind("pmin", "pg_minimum", -1, pmin, "MW", has_range=pmin < pmax)
        yield LimitKind("qmax", "qg", +1, qmax, "MVAr", has_range=qmin < qmax)
        yield LimitKind("qmin", "qg", -1, qmin, "MVAr", has_range=qmin < qmax)

    def least_moves(self, solution: Solution) -> Iterator[tuple[str, Floats]]:
        for name in ("pg", "qg"):
            yield from solution.netted(f"{name}_up", f"{name}_down")
        yield "pg_short", _shortfall(solution)

    def openings(self, solution: Solution) -> Iterator[Opening]:
        """Any unit may be turned off, and then has no output and no minimum."""
        families, units = solution.families, rows_of(solution.scenario.live.gen_on)
        yield from (Opening(families[name].members[row], 0.0, 0.0) for name in ("pg", "qg") for row in units)
        moves = (families[name].members[row] for name in ("pg_short", "qg_up", "qg_down") for row in units)
        yield from (Opening(move, is_free=True) for move in moves if move is not None)

    def report(self, reading: Reading) -> None:
        scenario, live, filed = reading.scenario, reading.scenario.live, reading.case.gen[:, Gen.QG]
        pg, qg = reading.values("pg") * reading.base, reading.values("qg") * reading.base
        reading.write("gen", live.gen_on, Gen.PG, pg)
        reading.write("gen", live.gen_on, Gen.QG, qg)
        before = _outputs_before(scenario)
        moved = live.gen_on & ~_balancing(scenario) & reading.matters(pg - before)
        tripped = _stopped(scenario) & (scenario.tripped | reading.matters(before))
        for kind, units in (("change_generation", moved), ("trip_generator", tripped)):
            reading.act(kind, units, "generator", "MW", mw=pg - before, before=before, after=pg)
        moved = live.gen_on & ~live.regulates & reading.matters(qg - filed)
        reading.act("move_set_point", moved, "generator", "MVAr", mvar=qg - filed, before=filed, after=qg)

    def check(self, reading: Reading, audit: Audit) -> None:
        hint = " (slpas.restore(model) trips such a unit)" if reading.values("pg_short").any() else ""
        reading.require(audit.active, "generator", f"is outside its active limits{hint}")
        reading.require(audit.reactive, "generator", "is outside its reactive limits")
        reading.require(audit.apparent, "generator", "is above its rating")


def _declare_curves(build: Builder) -> list[str]:
    """A family for the first edge of each unit's capability curve, one for the second, and so on."""
    case, on, names = build.case, build.scenario.asked.gen_on, []
    found = {
        row: list(edges(curve, case.gen[row, Gen.PG])) for row, curve in case.details.capability.items() if on[row]
    }
    for place in range(max(map(len, found.values()), default=0)):
        rows = np.array([row for row, each in found.items() if len(each) > place])
        side, intercept, slope = np.transpose([found[row][place] for row in rows])
        names.append(f"{CAPABILITY}{place + 1}")
        body = side * build.template("qg", rows) - slope * build.template("pg", rows)
        build.templated(
            names[-1], "generator", np.isin(np.arange(len(on)), rows), body, -np.inf, intercept / case.base_mva
        )
    return names


def without_hopeless_islands(scenario: Scenario) -> Scenario:
    live = scenario.live

    def reason(buses: Mask) -> str:
        if buses[live.gen_bus[scenario.tripped]].any():
            return "its generators would have to run below their minimum"
        if not live.has_generator[buses].any():
            return "it has no generator"
        return "it has no load" if without_load(live)[buses].all() else "its generators supply no active power"

    return scenario.without_buses(cannot_run(live), reason)


def most_taken(live: Network) -> Floats:
    """By bus, the MW that its island can take, with its losses."""
    return (1 + MAX_LOSSES) * most_drawn(live)


def _all_could_run(scenario: Scenario) -> Mask:
    """The islands that are still whole, and whose power flow had every unit at its minimum or above."""
    network, gen = scenario.before.network, scenario.before.network.case.gen
    is_below = network.gen_on & (gen[:, Gen.PG] < gen[:, Gen.PMIN] - TOLERANCE * scenario.case.base_mva)
    return network.island_sum(network.buses_of(is_below) | ~scenario.before.solved | scenario.dead) == 0


def _outputs_before(scenario: Scenario) -> Floats:
    return scenario.before.network.case.gen[:, Gen.PG]


def _balancing(scenario: Scenario) -> Mask:
    """Where all share, every move counts. The listed ones then balance, whoever would pick up."""
    return scenario.before.balancing & (scenario.policy.pickup == "reference")


def _stopped(scenario: Scenario) -> Mask:
    """By the plan, and not by the outage."""
    return scenario.asked.gen_on & scenario.before.network.gen_on & ~scenario.live.gen_on


def _shortfall(solution: Solution) -> Floats:
    below = solution.case.gen[:, Gen.PMIN] / solution.base - solution.values("pg")
    return np.clip(below, 0, solution.values("pg_short"))


def check_ranges(network: Network) -> None:
    case = network.case
    for name, low, high in (("P", Gen.PMIN, Gen.PMAX), ("Q", Gen.QMIN, Gen.QMAX)):
        for row in rows_of((case.gen[:, low] > case.gen[:, high]) & network.gen_on):
            limits = f"{name}min {case.gen[row, low]:g} above {name}max {case.gen[row, high]:g}"
            raise InputError(f"{case.path or case.name}: generator {row + 1} has {limits}")
