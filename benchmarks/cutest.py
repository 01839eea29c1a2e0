"""CUTEst's problems from M to Z at their default size, beside Ipopt. Each solver has 20 s and its defaults.

A to L are kept apart, so that nothing is tuned on them.

python -m benchmarks.cutest [--jobs 2] [NAME ...]
"""

import argparse
import warnings
from typing import NamedTuple

import pyomo_slpas as slpas
from benchmarks.common import FEASIBLE, announce, header, in_parallel, is_kkt_point, row
from benchmarks.s2mpj import CutestNLP, problem_names
from pyomo_slpas.studies import peers

SECONDS = 20.0


class Answer(NamedTuple):
    status: str
    objective: float
    violation: float
    seconds: float

    @property
    def is_solved(self):
        return self.status == "optimal" and self.violation <= FEASIBLE


def by_slpas(nlp):
    result = slpas.solve_nlp(nlp, max_cpu_time=SECONDS)
    status = "FALSE optimal" if result.status == "optimal" and not is_kkt_point(nlp, result) else result.status
    return Answer(status, result.objective, peers.violation(nlp, result.x), result.seconds)


def by_ipopt(nlp):
    """Its word is taken that an optimum is feasible, though its own tolerance is 1e-4."""
    answer = peers.ipopt(nlp, {"max_wall_time": SECONDS})
    violation = peers.violation(nlp, answer.x)
    is_accepted = answer.status == "optimal"
    return Answer(answer.status, nlp.evaluate_objective(), 0.0 if is_accepted else violation, answer.seconds)


def solve_both(name):
    warnings.simplefilter("ignore")
    nlp = CutestNLP(name)
    theirs = by_ipopt(nlp)
    return name, None if theirs.status == "time_limit" else by_slpas(nlp), theirs


def summarize(results):
    results = [(name, ours, theirs) for name, ours, theirs in results if ours]
    header("problem", "slpas", "objective", "violation", "Ipopt", "objective")
    for name, ours, theirs in results:
        if ours.status == "FALSE optimal" or (theirs.is_solved and not ours.is_solved):
            row(name, *ours[:3], *theirs[:2])
    feasible = [(ours, theirs) for _, ours, theirs in results if min(ours.violation, theirs.violation) <= FEASIBLE]
    both = [(ours.objective, theirs.objective) for _, ours, theirs in results if ours.is_solved and theirs.is_solved]
    print(f"\n{len(results)} problems that Ipopt finishes.")
    for side, name in enumerate(("slpas", "Ipopt")):
        solved = sum(each[1 + side].is_solved for each in results)
        wrong = sum(pair[side].status == "infeasible" for pair in feasible)
        lower = sum(pair[side] < pair[1 - side] - 1e-4 * max(1, abs(pair[side])) for pair in both)
        print(
            f"{name} solves {solved}, {lower} of them to a lower optimum, and calls {wrong} feasible ones infeasible."
        )
    print(f"{sum(ours.status == 'FALSE optimal' for _, ours, _ in results)} of our optima fail the KKT check.")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("names", nargs="*", default=[name for name in problem_names() if name >= "M"])
    arguments = parser.parse_args()
    announce()
    summarize(in_parallel(solve_both, arguments.names, arguments.jobs))


if __name__ == "__main__":
    main()
