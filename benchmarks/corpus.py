"""A fixed corpus, solved again and compared with its record: status, value and factorisations.

The value is a severity, an objective, or the size of the relaxation behind an infeasible verdict. Lower is better.
Seconds compare only on the machine that made the record. `--quick` leaves out what took over two seconds there.

python -m benchmarks.corpus [SUITE ...] [--record] [--quick] [--only NAME ...] [--against FILE]
    [--without RULE ...] [--jobs 2]
"""

import argparse
import csv
import itertools
import json
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pyomo.environ as pyo

import pyomo_slpas as slpas
from benchmarks import eased, families, paper, storms, stress, waiting
from benchmarks.common import FEASIBLE, announce, evaluator, geometric_mean, header, in_parallel, read, row
from benchmarks.switches import SWITCHES, switch_off
from pyomo_slpas._util.lu import SparseLU
from pyomo_slpas.solver.linalg.ldl import KktMatrix
from pyomo_slpas.studies import peers

DATA = Path(__file__).parent / "data"
SOLVED = ("optimal", "restored", "intact")
STORMS = {"case118_ieee": 60, "case240_pserc": 30, "case1354_pegase": 6, "case2383wp_k": 2}
QUICK, NOTABLE = 2.0, 1e-2  # seconds, and a share of the value


class Entry(NamedTuple):
    suite: str
    name: str
    status: str
    value: float | None
    factorisations: int
    seconds: float


def of_a_plan(plan):
    if plan.status != "infeasible":
        return plan.status, plan.severity
    return plan.status, sum(abs(limit.needed - limit.value) for limit in plan.relaxation) or None


def of_an_nlp(nlp, **options):
    result = slpas.solve_nlp(nlp, **options)
    if result.status == "optimal" and peers.violation(nlp, result.x) > FEASIBLE:
        return "FALSE optimal", None
    return result.status, result.objective if result.status == "optimal" else None


def of_a_model(model):
    condition = str(pyo.SolverFactory("slpas").solve(model, timelimit=20).solver.termination_condition)
    return condition, pyo.value(model.cost) if condition == "optimal" else None


def restored(*arguments):
    return of_a_plan(slpas.restore(*arguments))


# Each suite maps a name to what builds the arguments, off the clock, and what solves them.
def _paper():
    return {paper.name_of(each): (lambda each=each: [paper.model_of(each)], restored) for each in paper.INSTANCES}


def _stress():
    def build(key):
        case, limits = (read(key), {}) if isinstance(key, str) else stress.stressed(0, key)
        return [evaluator(slpas.build_model(case, "basic", **limits))]

    return {str(key): (lambda key=key: build(key), of_an_nlp) for key in [*range(252), *stress.AS_FILED]}


def _narrow():
    settings = itertools.product(eased.CASES, eased.LIMITS, (1, 1.15))
    return {
        f"{name} {limits} {scale}": (
            lambda n=name, v=limits, s=scale: [read(n).scale_impedance(s), "basic", *v],
            restored,
        )
        for name, limits, scale in settings
    }


def _eased():
    grids = json.loads((DATA / "eased.json").read_text())
    return {name: (lambda grid=grid: [eased.from_record(**grid), "basic"], restored) for name, grid in grids.items()}


def _storms():
    keys = [(name, 0, number) for name, count in STORMS.items() for number in range(count)]
    return {f"{key[0]} {key[2]}": (lambda key=key: [storms.storm(*key), "operational"], restored) for key in keys}


def _pglib():
    def build(name):
        return [evaluator(slpas.build_model(read(f"pglib_opf_case{name}").scale_load(1.15), "operational"))]

    return {name: (lambda name=name: build(name), of_an_nlp) for name in waiting.OPERATIONAL}


def _families():
    return {
        f"{name} {number}": (lambda f=family, n=number: [f(np.random.default_rng([0, n]))], of_a_model)
        for name, family in families.FAMILIES.items()
        for number in range(200)
    }


def _cutest():
    from benchmarks.s2mpj import CutestNLP

    def solve(nlp):
        warnings.simplefilter("ignore")
        return of_an_nlp(nlp, max_cpu_time=20.0)

    return {name: (lambda name=name: [CutestNLP(name)], solve) for name in (DATA / "cutest.txt").read_text().split()}


SUITES = {each.__name__[1:]: each for each in (_paper, _stress, _narrow, _eased, _storms, _pglib, _families, _cutest)}
factorisations = 0


def counted(function):
    def wrapper(*arguments, **keywords):
        global factorisations
        factorisations += 1
        return function(*arguments, **keywords)

    return wrapper


def solved(key):
    build, solve = SUITES[key[0]]()[key[1]]
    arguments = build()
    before, began = factorisations, time.process_time()
    status, value = solve(*arguments)
    value = None if value is None else float(f"{value:.7g}")
    return Entry(*key, status, value, factorisations - before, round(time.process_time() - began, 3))


def read_record(path):
    with open(path, newline="") as file:
        rows = list(csv.reader(file))[1:]
    return {(s, n): Entry(s, n, status, float(v) if v else None, int(f), float(t)) for s, n, status, v, f, t in rows}


def is_above(entry, other):
    if entry.status != other.status or None in (entry.value, other.value):
        return False
    return entry.value > other.value + NOTABLE * abs(other.value) + 1e-4


def summarize(suite, pairs):
    same = [(old, new) for old, new in pairs if old.status == new.status]
    row(
        suite,
        len(pairs),
        " → ".join(str(sum(pair[side].status in SOLVED for pair in pairs)) for side in (0, 1)),
        sum(is_above(old, new) for old, new in pairs),
        sum(is_above(new, old) for old, new in pairs),
        f"{geometric_mean((new.factorisations + 1) / (old.factorisations + 1) for old, new in same):.2f}",
        f"{geometric_mean((new.seconds + 1e-3) / (old.seconds + 1e-3) for old, new in same):.2f}",
        " → ".join(f"{sum(pair[side].seconds for pair in pairs):.0f}" for side in (0, 1)),
    )


def compare(record, entries):
    pairs = [(record[entry[:2]], entry) for entry in entries if entry[:2] in record]
    header("suite", "instance", "status, value, factorisations: recorded", "now")
    for old, new in pairs:
        if old.status != new.status or is_above(new, old) or new.seconds > 5 * old.seconds + 1:
            row(*old[:2], *(f"{each.status}, {each.value}, {each.factorisations}" for each in (old, new)))
    header("suite", "instances", "solved", "better", "worse", "factorisations", "time", "seconds in all")
    for suite in dict.fromkeys(old.suite for old, _ in pairs):
        summarize(suite, [pair for pair in pairs if pair[0].suite == suite])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("suites", nargs="*", default=list(SUITES))
    parser.add_argument("--against", type=Path, default=DATA / "corpus.csv")
    parser.add_argument("--record", nargs="?", type=Path, const=DATA / "corpus.csv", help="write this run as a record")
    parser.add_argument("--quick", action="store_true")
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--without", nargs="+", choices=SWITCHES, default=[], help="switch these rules off")
    arguments = parser.parse_args()
    switch_off(arguments.without)
    record = read_record(arguments.against) if arguments.against.exists() else {}
    keys = [(suite, name) for suite in arguments.suites for name in SUITES[suite]()]
    keys = [key for key in keys if key[1] in (arguments.only or key)]
    keys = [key for key in keys if not (arguments.quick and record[key].seconds > QUICK)]
    announce()
    KktMatrix.factor, SparseLU.factor = counted(KktMatrix.factor), counted(SparseLU.factor)
    slpas.restore(read("case57").scale_impedance(2))  # imports do not count
    entries = list(in_parallel(solved, keys, arguments.jobs))
    compare(record, entries)
    if arguments.record:
        kept = read_record(arguments.record) if arguments.record.exists() else {}
        with open(arguments.record, "w", newline="") as file:
            rows = (kept | {entry[:2]: entry for entry in entries}).values()
            csv.writer(file, lineterminator="\n").writerows([Entry._fields, *rows])


if __name__ == "__main__":
    main()
