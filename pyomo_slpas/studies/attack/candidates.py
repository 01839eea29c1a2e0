"""Which further outage is likely to hurt most, judged from a solved one."""

import itertools

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, complexes
from pyomo_slpas.grid.audit import branch_flows
from pyomo_slpas.grid.case import Case, bus_rows
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.limits import binding_limits
from pyomo_slpas.studies.attack.cuts import bridge_losses
from pyomo_slpas.studies.contingencies import BRANCH, GENERATOR, Element

MOST_LEADS = 150  # from each sign


def _prices(blueprint: Blueprint, outcome: Outcome | None) -> Complexes:
    """By bus: the severity that a unit of P, and of Q, drawn there costs, as one complex number."""
    if outcome is None:  # no limit binds
        return np.zeros(blueprint.scenario.live.size, dtype=complex)
    multipliers = dict(zip(map(id, outcome.constraints), outcome.result.multipliers.tolist(), strict=False))
    p, q = (
        [multipliers.get(id(row), 0.0) for row in blueprint.families[name].members]
        for name in ("p_balance", "q_balance")
    )
    return complexes(np.array(p), np.array(q))


def signs_of_harm(blueprint: Blueprint, outcome: Outcome | None, point: Case, before: Case) -> list[list[Element]]:
    """Elements ranked by each sign. `point` is the solved operating point, and `before` the undamaged one."""
    network, prices = Network(point), _prices(blueprint, outcome)
    sent, received = branch_flows(network)
    output = (point.gen[:, Gen.PG] + 1j * point.gen[:, Gen.QG]) / point.base_mva * network.gen_on
    # To first order, an outage costs what the element delivers, at the multipliers' prices.
    delivered = -(np.conj(prices[network.from_bus]) * sent + np.conj(prices[network.to_bus]) * received).real
    weakness = 1 + 10 * np.maximum(1 - point.bus[:, Bus.VM], 0)
    strain = abs(sent) * np.sqrt(abs(point.branch[:, Branch.X])) * weakness[network.from_bus] * weakness[network.to_bus]
    none = np.zeros(len(output))
    signs = (
        (delivered, (np.conj(prices[network.gen_bus]) * output).real),
        (bridge_losses(network), none),
        (abs(sent) - abs(branch_flows(Network(before))[0]), none),  # it has taken over from what was lost
        (strain, none),
        (abs(sent), abs(output)),
    )
    elements = [
        (kind, row + 1) for kind, part in zip((BRANCH, GENERATOR), signs[0], strict=True) for row in range(len(part))
    ]
    return [[elements[index] for index in _ranked(np.concatenate(sign))] for sign in signs]


def conflict_of(blueprint: Blueprint, outcome: Outcome) -> tuple[int, float] | None:
    """For an infeasible solve: the bus whose voltage limit presses most, and the shift there that would end it."""
    case, result = blueprint.scenario.case, outcome.result
    for limit in binding_limits(blueprint, outcome):
        if limit.kind in ("vmin", "vmax") and limit.price:
            # The violation's cost under the penalty, over what 1 p.u. of voltage saves of it.
            shift = result.violations.sum() * abs(result.multipliers).max() * 0.01 * case.base_mva / limit.price
            return int(bus_rows(case, np.array([limit.bus]))[0]), shift if limit.kind == "vmin" else -shift
    return None


def relieving(conflict: tuple[int, float], shifts: dict[Element, Floats]) -> list[Element]:
    """The outages that ease a conflict by about what it needs: a set that is only just feasible costs most."""
    bus, needed = conflict
    elements = list(shifts)
    shares = np.maximum(np.array([shift[bus] for shift in shifts.values()]) / needed, 1e-9)
    return [elements[index] for index in _ranked(np.minimum(shares, 1 / shares))]


def _ranked(scores: Floats) -> list[int]:
    order = np.argsort(-scores.round(9), kind="stable")[:MOST_LEADS]
    return order[scores[order] > 1e-7].tolist()


def interleaved(rankings: list[list[Element]]) -> list[Element]:
    """The first of each ranking, then the second of each, and so on."""
    return list(dict.fromkeys(filter(None, itertools.chain.from_iterable(itertools.zip_longest(*rankings)))))
