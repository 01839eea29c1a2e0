"""The proven bound, its gap and its time, on the paper's instances and on storms.

python -m benchmarks.certify [paper] [storms] [--seconds 120] [--count 3] [--jobs 2]
"""

import argparse
import resource
from functools import partial

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, row
from benchmarks.paper import INSTANCES, model_of, name_of
from benchmarks.storms import storm

STORMY = ("case118_ieee", "case240_pserc")


def measured(seconds, item):
    if isinstance(item, dict):
        name, model = name_of(item), model_of(item)
    else:
        name, model = f"{item[0]} storm {item[2]}", slpas.build_model(storm(*item), "operational")
    plan = slpas.restore(model, certify=True, certify_time=seconds)
    return (
        name,
        "proved infeasible" if plan.proven_infeasible else plan.status,
        *(None if each is None else f"{each:.2f}" for each in (plan.severity, plan.lower_bound)),
        None if plan.gap is None else f"{plan.gap:.2%}",
        f"{plan.seconds['certify']:.1f}",
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["paper", "storms"])
    for name, default in (("seconds", 120), ("count", 3), ("jobs", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    arguments = parser.parse_args()
    announce()
    items = {"paper": INSTANCES, "storms": [(name, 0, number) for name in STORMY for number in range(arguments.count)]}
    for part in arguments.parts:
        header("instance", "verdict", "severity", "bound", "gap", "seconds", "the worker's peak MB so far")
        for cells in in_parallel(partial(measured, arguments.seconds), items[part], arguments.jobs):
            row(*cells)


if __name__ == "__main__":
    main()
