"""Screens beside lightsim2grid's batch, PowSyBl's security analysis and warm-started Ipopt, on one core.

python -m benchmarks.outages [harmless] [analysis] [remedies] [--runs 3]
"""

import argparse
import dataclasses
import random
import statistics

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, checked_objective, geometric_mean, header, read, row, timed
from benchmarks.contingency_peers import Powsybl
from benchmarks.studies import WARM
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.plugin.work import Work
from pyomo_slpas.studies import peers
from pyomo_slpas.studies.contingencies import Contingency
from pyomo_slpas.studies.engine import Engine, Solving
from pyomo_slpas.studies.subject import Subject

GRIDS = "case118 case300 case1354pegase case2869pegase case3120sp case9241pegase".split()
MOST_OUTAGES = 1000
# The size of a seeded sample of branches, of which those that need a remedy count.
REMEDIES = {"pglib_opf_case118_ieee": 20, "case_ACTIVSg500": 120, "case1354pegase": 12, "case_ACTIVSg2000": 400}
FAR = 1e5


def out_of_reach(case):
    bus, gen, branch = (np.array(table) for table in (case.bus, case.gen, case.branch))
    bus[:, [Bus.VMIN, Bus.VMAX]] = 0.5, 1.5
    gen[:, [Gen.PMIN, Gen.QMIN, Gen.PMAX, Gen.QMAX]] = -FAR, -FAR, FAR, FAR
    branch[:, [Branch.RATE_A, Branch.ANGMIN, Branch.ANGMAX]] = FAR, -360, 360
    return dataclasses.replace(case, bus=bus, gen=gen, branch=branch)


def lightsim(case, rows):
    """With KLU, from the undamaged solution, and with the flows. Reading the grid is not timed."""
    from lightsim2grid.algorithm import AlgorithmType
    from lightsim2grid.contingencyAnalysis import ContingencyAnalysisCPP
    from lightsim2grid.network import init_from_matpower

    grid = init_from_matpower(
        {name: np.array(getattr(case, name)) for name in ("bus", "gen", "branch")} | {"baseMVA": case.base_mva}
    )
    grid.change_algorithm(AlgorithmType.NR_KLU)
    start = grid.ac_pf(case.bus[:, Bus.VM] * np.exp(1j * np.radians(case.bus[:, Bus.VA])), 20, 1e-8)
    is_transformer = (case.branch[:, Branch.TAP] != 0) | (case.branch[:, Branch.SHIFT] != 0)
    assert is_transformer.sum() == len(grid.get_trafos())
    numbers = np.argsort(np.argsort(is_transformer, kind="stable"))[np.array(rows) - 1]

    def run():
        analysis = ContingencyAnalysisCPP(grid)
        analysis.change_algorithm(AlgorithmType.NR_KLU)
        analysis.add_multiple_n1(numbers.tolist())
        analysis.compute(start, 10, 1e-8)
        analysis.compute_flows()
        return analysis

    analysis, seconds = timed(run)
    return abs(analysis.get_voltages())[np.argsort(np.argsort(numbers))], seconds


def harmless(runs):
    """The outages are those that lightsim2grid solves and that need no action, so none parts the grid."""
    header("grid", "outages", "ms each", "lightsim2grid's", "ratio", "lowest voltages differ by", "ms of all")
    ratios = []
    slpas.screen("case9")
    for name in GRIDS:
        case = out_of_reach(read(name))
        every = sorted(random.Random(0).sample(range(1, len(case.branch) + 1), min(len(case.branch), MOST_OUTAGES)))
        lowest = lightsim(case, every)[0].min(axis=1)
        results, whole = timed(slpas.screen, case, contingencies=every, jobs=1)
        chosen = (lowest > 0) & [each.status == "intact" for each in results]
        rows, lowest, whole = np.array(every)[chosen].tolist(), lowest[chosen], 1e3 * whole / len(every)
        rounds = [(timed(slpas.screen, case, contingencies=rows, jobs=1), lightsim(case, rows)) for _ in range(runs)]
        ours, theirs = (
            1e3 * statistics.median(each[1] for each in side) / len(rows) for side in zip(*rounds, strict=True)
        )
        difference = abs(np.array([each.lowest_voltage for each in rounds[0][0][0]]) - lowest).max()
        row(
            name, len(rows), f"{ours:.2f}", f"{theirs:.2f}", f"{ours / theirs:.2f}", f"{difference:.0e}", f"{whole:.2f}"
        )
        ratios.append(ours / theirs)
    print(f"\nOur time over lightsim2grid's: {geometric_mean(ratios):.2f}.")


def analysis(_):
    case = read("case_ACTIVSg2000")
    results, alone = timed(slpas.screen, case, jobs=1)
    default = timed(slpas.screen, case)[1]
    solved, theirs = timed(Powsybl(case).security_analysis)
    print(f"\n{case.name}, {results.counts()}: {alone:.1f} s on one core, and {default:.1f} s by default.")
    print(f"PowSyBl solves {solved} in {theirs:.0f} s. Our shares: {alone / theirs:.2f} and {default / theirs:.2f}.")


def remedies(_):
    """Our time is the whole row's. Ipopt gets the last of our models, ready, and starts from its undamaged optimum."""
    header("grid", "remedies", "ms each", "Ipopt's", "speed-up", "no interior step", "dearer than Ipopt's")
    ratios = []
    for name, count in REMEDIES.items():
        engine = Engine(Subject.of(read(name), "operational", None, None, {}), Solving({}, None))
        sample = [
            Contingency((each,)) for each in random.Random(0).sample(range(1, len(engine.case.branch) + 1), count)
        ]
        needy = [each for each in sample if engine.plan(each)[1]]
        ours = timed(list, engine.rows(needy))[1] / len(needy)
        base = peers.ipopt(engine.session.solve(engine.scenario(engine.case), Work.under({})).nlp)
        theirs, pivoted, dearer = [], 0, 0
        for each in needy:
            plan, outcome = engine.plan(each)
            answer = peers.ipopt(outcome.nlp, WARM | {"max_wall_time": 30.0}, base)
            objective = checked_objective(outcome.nlp, answer)
            dearer += objective is not None and not outcome.result.objective <= 1.01 * objective + 1e-4
            pivoted += not plan.iterations["interior"]
            theirs.append(answer.seconds)
        ratios.append(statistics.mean(theirs) / ours)
        times = f"{1e3 * ours:.0f}", f"{1e3 * statistics.mean(theirs):.0f}", f"{ratios[-1]:.1f}"
        row(name, len(needy), *times, f"{pivoted / len(needy):.0%}", dearer)
    print(f"\nSpeed-up over warm-started Ipopt: {geometric_mean(ratios):.1f}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (harmless, analysis, remedies)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    announce()
    for part in arguments.parts:
        parts[part](arguments.runs)
