"""Tolerated limits, and plans that can be switched.

python -m benchmarks.switching [existing] [screen] [exhaustive] [polish] [controls]
"""

import itertools
import math
import sys

import numpy as np

import pyomo_slpas as slpas
from benchmarks import paper
from benchmarks.cases import REFERENCE
from benchmarks.common import announce, checked_objective, header, read, row, timed
from benchmarks.storms import storm
from pyomo_slpas.studies import peers


def existing():
    header("not intact", "formulation", "status", "severity")
    names = [each["case"] for each in REFERENCE if int(each["buses"]) <= 10_000 and each["runpf_converges"] == "1"]
    for name, formulation in itertools.product(names, ("basic", "operational")):
        if (plan := slpas.restore(name, formulation, tolerate_existing=True)).status != "intact":
            row(name, formulation, plan.status, plan.severity)
    print(f"\nOf {len(names)} cases whose power flow converges.")


def screen():
    header("limits of case2383wp", "seconds for 100 outages", "infeasible")
    for name, limits in (("0.9, 1.12", {"vmin": 0.9, "vmax": 1.12}), ("tolerated", {"tolerate_existing": True})):
        results, seconds = timed(slpas.screen, "case2383wp", "basic", sample=100, jobs=1, **limits)
        row(name, f"{seconds:.1f}", results.counts()["infeasible"])


def small_instance(number):
    """A case with its settings, and a number of buses below the continuous plan's."""
    random = np.random.default_rng([0, number])
    while True:
        case = read(("case14", "case30")[number % 2]).scale_impedance(random.uniform(1.5, 3))
        loads = case.bus[(case.bus[:, 1] == 1) & (case.bus[:, 2] > 0) & (case.bus[:, 3] > 0), 0].astype(int).tolist()
        free = random.permutation(loads)[: 12 if number % 16 == 15 else random.integers(4, 9)].tolist()
        settings = {
            "vmin": random.uniform(0.93, 0.99),
            "vmax": 1.2,
            "caps": {bus: 0 for bus in loads if bus not in free},
            "priorities": {bus: random.uniform(1, 3) for bus in free},
        }
        if (shedding := sum(each.kind == "shed_load" for each in slpas.restore(case, "basic", **settings).actions)) > 1:
            return case, settings, free, int(random.integers(max(1, shedding - 2), shedding))


def exhaustive_best(case, settings, free, most=None):
    """By Ipopt: over all sets of `most` buses, or without that over all sets of whole loads."""
    model, best = slpas.build_model(case, "basic", **settings), math.inf
    nlp = slpas.NumpyNLP(model)
    cost = {bus: model.priority[bus].value * (model.pd[bus].value + model.qd[bus].value) for bus in free}
    sets = (each for size in ([most] if most else range(len(free) + 1)) for each in itertools.combinations(free, size))
    for chosen in sorted(sets, key=lambda each: sum(map(cost.get, each))):
        if not most and sum(map(cost.get, chosen)) >= best:
            break
        for bus in free:
            model.shed[bus].bounds = float(bus in chosen and not most), float(bus in chosen)
        nlp.refresh()
        found = checked_objective(nlp, peers.ipopt(nlp, {"max_iter": 25}))
        best = min(best, math.inf if found is None else found)
    return best * case.base_mva


def against_exhaustive(number):
    case, settings, free, most = small_instance(number)
    for rule, limit in (({"shed_steps": 1}, None), ({"max_shed_buses": most}, most)):
        plan = slpas.restore(case, "basic", **settings, **rule)
        yield math.inf if plan.severity is None else plan.severity, exhaustive_best(case, settings, free, limit)


def exhaustive():
    header("rule", "instances", "with a plan", "within 1% of the exhaustive best, or like it without one")
    for rule, pairs in zip(
        ("whole feeders", "K buses"), zip(*map(against_exhaustive, range(50)), strict=True), strict=True
    ):
        row(
            rule,
            len(pairs),
            sum(best < math.inf for _, best in pairs),
            sum(ours <= 1.01 * best for ours, best in pairs),
        )


def polish():
    header("instance", "continuous", "whole feeders", "gap", "time over the continuous solve's", "over its restore's")
    for instance in paper.POLISH:
        case = read(instance["case"]).scale_impedance(float(instance["scale_impedance"]))
        limits = {name: float(instance[name]) for name in ("vmin", "vmax")}
        smooth, smooth_time = timed(slpas.restore, case, "basic", **limits)
        plan, seconds = timed(slpas.restore, case, "basic", shed_steps=1, **limits)
        gap = f"{plan.severity / smooth.severity - 1:.1%}" if plan.severity and smooth.severity else plan.status
        ratios = plan.seconds["solve"] / smooth.seconds["solve"], seconds / smooth_time
        row(paper.name_of(instance), smooth.severity, plan.severity, gap, *(f"{ratio:.1f}" for ratio in ratios))


def controls():
    header("instance", "MW shed", "with taps and phase shifters")
    every = {"controls": ["taps", "phase-shifters"]}
    for beta in (1.2, 1.6, 2):
        case, limits = read("case57").scale_impedance(beta), {"vmin": 0.93, "vmax": 1.07}
        row(f"case57 β {beta}", *(slpas.restore(case, "basic", **limits, **more).load_shed_mw for more in ({}, every)))
    for name in ("case118_ieee", "case1354_pegase"):
        cases = [storm(name, 0, number) for number in range(0, 18, 3)]
        totals = (
            sum(slpas.restore(case, "operational", **more).load_shed_mw for case in cases) for more in ({}, every)
        )
        row(f"six storms of 10% on {name}", *totals)


PARTS = {part.__name__: part for part in (existing, screen, exhaustive, polish, controls)}

if __name__ == "__main__":
    announce()
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
