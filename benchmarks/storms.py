"""Storms on PGLib grids in the operational formulation, beside Ipopt on the same models.

Ipopt goes through the same rounds of tripping units and giving up islands, and the same audit.
The clock runs around all of `restore`'s work for both. Ipopt is not charged for extracting a model again.

python -m benchmarks.storms [--count 100] [--seed 0] [--jobs 2] [CASE ...]
"""

import argparse
import statistics
import time
from typing import NamedTuple

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, read, row
from pyomo_slpas.plugin.outcome import Outcome, set_starts
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.shedding.formulation.model import unshared
from pyomo_slpas.shedding.search.cuts import CUTS
from pyomo_slpas.shedding.session import Session
from pyomo_slpas.shedding.verdict import explained, make_plan
from pyomo_slpas.solver.result import Counts
from pyomo_slpas.solver.result import Run as SolverRun
from pyomo_slpas.studies import peers

SHARES = (0.1, 0.2, 0.3)
GRIDS = {"case118_ieee": 1, "case240_pserc": 1, "case1354_pegase": 1, "case2383wp_k": 0.2}  # of the count


def storm(name, seed, number):
    case = read(f"pglib_opf_{name}")
    size = len(case.branch)
    return case.without(
        np.random.default_rng([seed, number]).choice(size, round(SHARES[number % 3] * size), replace=False) + 1
    )


class Ipopt:
    """Each round starts from the last one's solution, as ours does."""

    uncharged = 0.0  # seconds, in this process

    def __init__(self, model, switchable):
        self.model, self.rounds, self.before_a_failure = model, 0, ([], [])

    def solve(self, changed, after, work, trial_steps):
        began = time.perf_counter()
        set_starts(*self.before_a_failure)
        nlp = slpas.NumpyNLP(self.model)
        Ipopt.uncharged += (time.perf_counter() - began) * (self.rounds > 0)
        self.rounds += 1
        answer = peers.ipopt(nlp, {"max_wall_time": 60.0})
        starts = nlp.get_pyomo_variables(), nlp.init_primals().tolist()
        self.before_a_failure = ([], []) if answer.status == "optimal" else starts
        nlp.set_primals(answer.x)
        values = nlp.evaluate_constraints()
        result = SolverRun(
            status=answer.status,
            message=answer.status,
            x=answer.x,
            objective=nlp.evaluate_objective(),
            multipliers=answer.multipliers[0],
            reduced_costs=answer.multipliers[1] - answer.multipliers[2],
            violations=np.maximum(np.maximum(nlp.constraints_lb() - values, values - nlp.constraints_ub()), 0),
            counts=Counts(),
            degrees_of_freedom=0,
            history=[],
            seconds=answer.seconds,
            has_conflict=answer.status == "infeasible",
            effort=answer.iterations,  # so that its search has the same budget
        )
        return Outcome.of(self.model, nlp, result, nlp.init_primals(), work)


class Run(NamedTuple):
    status: str
    severity: float | None
    seconds: float
    dead: set[int]
    given_up: set[int]  # the dead buses of whole islands


def restore_with_ipopt(case, formulation):
    """The steps of `slpas.restore`."""
    session = Session(unshared(slpas.build_model(case, formulation)), solver=Ipopt)
    outcome = session.solve(session.blueprint.scenario, Work.under({}))
    return explained(make_plan(session.blueprint, outcome), session.blueprint, outcome)


def run(key, restore=slpas.restore):
    case, began = storm(*key), time.perf_counter() - Ipopt.uncharged
    plan = restore(case, "operational")
    seconds = time.perf_counter() - Ipopt.uncharged - began
    dead = {bus for blackout in plan.blackouts for bus in blackout.buses}
    given_up = {bus for blackout in plan.blackouts if blackout.reason not in CUTS for bus in blackout.buses}
    return Run(plan.status, plan.severity, seconds, dead, given_up)


def run_both(key):
    return run(key), run(key, restore_with_ipopt)


def is_match(ours, theirs):
    """At most 1% above Ipopt's severity, and no island blacked out that Ipopt serves."""
    return ours.severity <= 1.01 * theirs.severity + 1e-3 and ours.given_up <= theirs.dead


def summarize(name, pairs):
    ours, theirs = zip(*pairs, strict=True)
    both = [(mine, other) for mine, other in pairs if mine.severity is not None and other.severity is not None]
    plans = (sum(each.severity is not None for each in side) for side in (ours, theirs))
    ratios = (
        average(each.seconds for each in theirs) / average(each.seconds for each in ours)
        for average in (statistics.median, statistics.mean)
    )
    matches = f"{sum(is_match(*pair) for pair in both)} of {len(both)}"
    row(name, len(pairs), *plans, matches, *(f"{ratio:.2f}" for ratio in ratios))


def list_misses(results):
    header("missed on", "storm", "slpas", "severity", "Ipopt's", "buses that only Ipopt serves")
    for (name, _, number), (ours, theirs) in results.items():
        if ours.severity is None or (theirs.severity is not None and not is_match(ours, theirs)):
            row(name, number, ours.status, ours.severity, theirs.severity, len(ours.dead - theirs.dead))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 100), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("cases", nargs="*", default=list(GRIDS))
    arguments = parser.parse_args()
    announce()
    header("grid", "storms", "audited plans", "with Ipopt", "matches", "speed-up of the median", "of the mean")
    results = {}
    for name in arguments.cases:
        keys = [(name, arguments.seed, number) for number in range(round(arguments.count * GRIDS.get(name, 1)))]
        results |= zip(keys, in_parallel(run_both, keys, arguments.jobs), strict=True)
        summarize(name, [results[key] for key in keys])
    summarize("all", list(results.values()))
    list_misses(results)


if __name__ == "__main__":
    main()
