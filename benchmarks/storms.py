"""Storms on PGLib grids in the operational formulation, beside Ipopt on the same models.

Ipopt goes through the same rounds of tripping units and giving up islands, and the same audit.
Times are the solvers' alone.

python -m benchmarks.storms [--count 100] [--seed 0] [--jobs 2] [CASE ...]
"""

import argparse
import statistics

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, read, row
from pyomo_slpas.plugin.engine import outcome_of
from pyomo_slpas.shedding.restoration import make_plan
from pyomo_slpas.shedding.session import Session
from pyomo_slpas.solver.result import Counts, Result
from pyomo_slpas.studies import peers

SHARES = (0.1, 0.2, 0.3)
GRIDS = {"case118_ieee": 1, "case240_pserc": 1, "case1354_pegase": 1, "case2383wp_k": 0.2}  # of the count


def storm(name, seed, number):
    case = read(f"pglib_opf_{name}")
    size = len(case.branch)
    return case.without(
        np.random.default_rng([seed, number]).choice(size, round(SHARES[number % 3] * size), replace=False) + 1
    )


class IpoptSession(Session):
    """Each round starts from the last one's solution, as ours does."""

    def _solve_once(self, scenario, after, seconds):
        self.blueprint.apply(scenario)
        nlp = slpas.NumpyNLP(self.model)
        answer = peers.ipopt(nlp, {"max_wall_time": 60.0})
        nlp.set_primals(answer.x)
        values = nlp.evaluate_constraints()
        result = Result(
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
        )
        outcome = outcome_of(self.model, nlp, result, 0.0, nlp.init_primals(), self.engine.options)
        if answer.status == "optimal":
            outcome.load()
        return outcome


def run(kind, key):
    """The status, the severity and the solver's time."""
    session = kind(slpas.build_model(storm(*key), "operational"))
    plan = make_plan(session.model, session.solve(session.blueprint.scenario))
    return plan.status, plan.severity, plan.seconds["solve"]


def run_both(key):
    return run(Session, key), run(IpoptSession, key)


def summarize(name, pairs):
    ours, theirs = zip(*pairs, strict=True)
    both = [(mine[1], other[1]) for mine, other in pairs if mine[1] is not None and other[1] is not None]
    plans = (sum(severity is not None for _, severity, _ in side) for side in (ours, theirs))
    close = sum(mine <= 1.01 * other + 1e-3 for mine, other in both)
    ratio = statistics.median(each[2] for each in theirs) / statistics.median(each[2] for each in ours)
    row(name, len(pairs), *plans, f"{close} of {len(both)}", f"{ratio:.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("count", 100), ("seed", 0), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("cases", nargs="*", default=list(GRIDS))
    arguments = parser.parse_args()
    announce()
    header("grid", "storms", "audited plans", "with Ipopt", "severity within 1% of Ipopt's", "speed-up of the median")
    everything = []
    for name in arguments.cases:
        keys = [(name, arguments.seed, number) for number in range(round(arguments.count * GRIDS.get(name, 1)))]
        pairs = list(in_parallel(run_both, keys, arguments.jobs))
        summarize(name, pairs)
        everything += pairs
    summarize("all", everything)


if __name__ == "__main__":
    main()
