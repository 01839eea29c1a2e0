"""The N-1 screen beside Ipopt and Newton, and the attack search beside trying every pair.

python -m benchmarks.studies [screen] [attack] [--sample 100]
"""

import argparse
import random

import pyomo_slpas as slpas
from benchmarks.common import announce, checked_objective, evaluator, header, read, row, timed
from benchmarks.newton import PowerFlow
from pyomo_slpas.grid.network import Network
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.session import Session
from pyomo_slpas.studies import peers

LIMITS = {"vmin": 0.9, "vmax": 1.12}
WARM = {
    "warm_start_init_point": "yes",
    "mu_init": 1e-6,
    "warm_start_bound_push": 1e-8,
    "warm_start_mult_bound_push": 1e-8,
}
ATTACKS = [
    ("case57", 1.0, {}),
    ("case57", 1.0, {"vmin": 0.93, "vmax": 1.07}),
    ("case57", 1.5, {"vmin": 0.9, "vmax": 1.1}),
    ("case118", 1.0, {}),
    ("case118", 1.0, {"vmin": 0.93, "vmax": 1.07}),
    ("case118", 2.0, {"vmin": 0.93, "vmax": 1.07}),
    ("case57", 2.0, {"vmin": 0.93, "vmax": 1.07}),
    ("case30", 1.5, {"vmin": 0.93, "vmax": 1.07}),
    ("case39", 1.0, {"vmin": 0.93, "vmax": 1.07}),
]


def peers_on(case, rows):
    """Mean seconds an outage for Ipopt, warm Ipopt and Newton, with ready evaluators; and answers that differ."""
    session = Session(slpas.build_model(case, "basic", **LIMITS))
    undamaged = session.blueprint.scenario
    nlp = session.solve(undamaged, Work.under({})).nlp
    base, flow = peers.ipopt(nlp), PowerFlow(case)
    cold, warm, newton, differing = [], [], [], 0
    for answer in rows:
        fresh = evaluator(slpas.build_model(case.without(answer.branches), "basic", **LIMITS))
        theirs = peers.ipopt(fresh)
        cold.append(theirs.seconds)
        objective = checked_objective(fresh, theirs)
        differing += (objective is None) != (answer.severity is None) or bool(
            objective and abs(100 * objective - answer.severity) > 0.02
        )
        nlp.refresh(session.blueprint.apply(Scenario.of(undamaged.case.without(answer.branches), undamaged.policy)))
        warm.append(peers.ipopt(nlp, WARM, base).seconds)
        if len(set(Network(case.without(answer.branches)).island)) == 1:
            status = flow.model.branch_status[answer.branches[0]]
            for value in (0, 1):
                status.set_value(value)
                flow.nlp.refresh([status])
                newton += [] if value else [flow.solve()[1]]
    return *(sum(times) / len(times) for times in (cold, warm, newton)), differing


def screen(sample):
    case = read("case2383wp")
    # Two workers run before and after one, so that a drift of the machine's speed cancels.
    (_, before), (results, alone), (again, after) = (
        timed(slpas.screen, case, "basic", jobs=n, **LIMITS) for n in (2, 1, 2)
    )
    rows = list(results)
    cold, warm, newton, differing = peers_on(case, random.Random(0).sample(rows, sample))
    ours = alone / len(rows)
    print(f"\ncase2383wp, {results.counts()}: {alone:.0f} s on one core, everything included.")
    print(f"Two workers: {before:.0f} s and {after:.0f} s, {2 * alone / (before + after):.2f} times as fast.")
    print(f"Their rows are the same: {list(again) == rows}.")
    print(f"On a seeded sample of {sample}, {differing} answers differ from Ipopt's.")
    header("outages a core-second, ours over", "ratio")
    for name, seconds in (
        ("Ipopt from the file's start", cold),
        ("Ipopt, warm-started", warm),
        ("Newton's power flow", newton),
    ):
        row(name, f"{seconds / ours:.2f}")


def attack(_):
    header("case", "β", "limits", "worst pair", "found", "solves", "pairs")
    for name, scale, limits in ATTACKS:
        case = read(name).scale_impedance(scale)
        every = slpas.screen(case, "basic", k=2, **limits)
        found = slpas.attack(case, 2, "basic", **limits)
        worst = max(each.severity or 0 for each in every)
        row(
            name,
            scale,
            ", ".join(map(str, limits.values())) or "the file's",
            f"{worst:.2f}",
            f"{found.sets[0].severity:.2f}",
            found.solves,
            len(every),
        )
    found, seconds = timed(slpas.attack, read("case2383wp"), 5, "basic", **LIMITS)
    print(f"\ncase2383wp, k = 5: {found.solves} solves in {seconds:.0f} s, {len(found.unsolved)} without a plan.")
    print(f"Branches {found.sets[0].branches} have severity {found.sets[0].severity:.1f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["screen", "attack"])
    parser.add_argument("--sample", type=int, default=100, help="outages that the peers solve")
    arguments = parser.parse_args()
    announce()
    for part in arguments.parts:
        {"screen": screen, "attack": attack}[part](arguments.sample)
