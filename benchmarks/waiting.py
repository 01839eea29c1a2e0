"""What users wait for: `operational`, a first solve, the whole command, and infeasible verdicts.

`--earlier` is a checkout of another commit. It runs in turn with this one, each in a fresh process.

python -m benchmarks.waiting [operational] [polish] [command] [infeasible] [--earlier DIR] [--runs 3]
"""

import argparse
import compileall
import os
import statistics
import subprocess
import sys
from pathlib import Path

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, checked_objective, evaluator, geometric_mean, header, read, row, timed
from benchmarks.paper import POLISH, model_of
from benchmarks.speed import IPOPT, race
from pyomo_slpas._util import lu
from pyomo_slpas.studies import peers

HERE = Path(__file__).parent.parent
# Of each of PGLib's families, from 300 to 7,000 buses.
OPERATIONAL = """300_ieee 500_goc 588_sdet 793_goc 1354_pegase 1803_snem 1888_rte 2000_goc 2383wp_k 2746wp_k
2853_sdet 2869_pegase 3022_goc 3120sp_k 4661_sdet 5658_epigrids 6468_rte""".split()
IPOPT_SECONDS = 60.0
FIRST_COMMAND = "restore case57 --scale-impedance 2 --vmin 0.93 --vmax 1.07 --formulation basic"
LARGE_COMMAND = "restore case_ACTIVSg10k --scale-impedance 1.5 --vmin 0.92 --vmax 1.2 --formulation basic"
# The limits that can be met, and those that cannot.
INFEASIBLE = [("case300", (0.92, 1.08), (0.97, 1.03)), ("case1354pegase", (0.9, 1.2), (0.98, 1.06))]
INFEASIBLE += [("case2383wp", (0.9, 1.12), (None, None)), ("case3012wp", (0.9, 1.15), (None, None))]
INFEASIBLE += [("case14", (0.9, 1.1), (None, None)), ("case118", (0.9, 1.1), (0.99, 1.01))]
INFEASIBLE += [("case2737sop", (0.9, 1.2), (0.98, 1.08))]

FIRST_SOLVE = """
from benchmarks.paper import POLISH, model_of
nlp = slpas.NumpyNLP(model_of(POLISH[{}]))
nlp.nnz_hessian_lag()
solve = slpas.solve_nlp
began = time.perf_counter()
assert solve(nlp).status == "optimal"
"""
FILE_TO_PLAN = """
slpas.restore("case57", "basic")
began = time.perf_counter()
assert slpas.restore(slpas.read_case("case_ACTIVSg70k").scale_impedance(1.1), "basic", 0.95, 1.2).status == "restored"
"""


def python_in(checkout, *arguments):
    environment = os.environ | {"PYTHONPATH": str(checkout)}
    done = subprocess.run([sys.executable, *arguments], cwd=checkout, env=environment, capture_output=True, text=True)
    assert not done.returncode, done.stderr
    return done.stdout


def program_seconds(checkout, program):
    """From where the program sets `began`."""
    whole = f"import time, pyomo_slpas as slpas\n{program}\nprint(time.perf_counter() - began)"
    return float(python_in(checkout, "-c", whole))


def command_seconds(checkout, command):
    return timed(python_in, checkout, "-m", "pyomo_slpas", *command.split())[1]


def in_turn(measure, checkouts, what, runs):
    rounds = [[measure(checkout, what) for checkout in checkouts] for _ in range(runs)]
    return [statistics.median(seconds) for seconds in zip(*rounds, strict=True)]


def operational(_, runs):
    header("PGLib grid", "slpas s", "Ipopt s", "speed-up", "severity", "Ipopt's")
    ratios = []
    for name in OPERATIONAL:
        nlp = evaluator(slpas.build_model(read(f"pglib_opf_case{name}").scale_load(1.15), "operational"))
        rounds = []
        while len(rounds) < runs and sum(theirs.seconds for _, theirs in rounds) < IPOPT_SECONDS / 6:
            rounds.append((slpas.solve_nlp(nlp), peers.ipopt(nlp, {"max_wall_time": IPOPT_SECONDS})))
        ours, theirs = (statistics.median(each.seconds for each in side) for side in zip(*rounds, strict=True))
        found = [(objective := checked_objective(nlp, each)) and 100 * objective for each in rounds[0]]
        row(name, f"{ours:.2f}", f"{theirs:.2f}", f"{theirs / ours:.1f}" if found[1] else "Ipopt ran out", *found)
        ratios += [theirs / ours] * bool(found[1])
    print(f"\nWhere Ipopt finishes: {geometric_mean(ratios):.1f} times its speed (least {min(ratios):.1f}).")


def lightsim_seconds(name, runs):
    """Its Newton power flow on the grid as filed, from the file's voltages and with a new factorisation."""
    from lightsim2grid.network import init_from_matpower

    case, seconds = read(name), []
    tables = {table: np.array(getattr(case, table)) for table in ("bus", "gen", "branch")}
    start = case.bus[:, 7] * np.exp(1j * np.radians(case.bus[:, 8]))
    for _ in range(runs):
        grid = init_from_matpower(tables | {"baseMVA": case.base_mva})
        voltages, spent = timed(grid.ac_pf, start.copy(), 10, 1e-8)
        assert len(voltages)
        seconds.append(spent)
    return statistics.median(seconds)


def polish(_, runs):
    import pounce

    ratios = []
    for number, instance in enumerate(POLISH):
        model = model_of(instance)
        (ours, _), (ipopts, _) = race(model, ["slpas", IPOPT], runs).values()
        first = program_seconds(HERE, FIRST_SOLVE.format(number))
        nlp, klu, lu.nbklu = evaluator(model), lu.nbklu, None
        without_klu = statistics.median(slpas.solve_nlp(nlp).seconds for _ in range(runs))
        lu.nbklu = klu
        pounces = peers.ipopt(nlp, library=pounce)
        assert abs(100 * checked_objective(nlp, pounces) - float(instance["severity"])) < 0.02
        floor = lightsim_seconds(instance["case"], runs)
        ratios.append((ipopts / ours, ipopts / first, ipopts / without_klu, pounces.seconds / ours, ours / floor))
    header("on the Polish β rows", "geometric mean", "least")
    names = ["speed-up over Ipopt", "as a process's first solve", "without KLU", "speed-up over POUNCE"]
    for name, values in zip([*names, "our time over lightsim2grid's"], zip(*ratios, strict=True), strict=True):
        row(name, f"{geometric_mean(values):.1f}", f"{min(values):.1f}")


def command(checkouts, runs):
    for checkout in checkouts:  # as pip does when it installs
        compileall.compile_dir(checkout / "pyomo_slpas", quiet=1)
    header("run", "s", *["over the earlier commit's"] * len(checkouts[1:]))
    for name, measure, what, count in (
        (FIRST_COMMAND, command_seconds, FIRST_COMMAND, 3 * runs),
        (LARGE_COMMAND, command_seconds, LARGE_COMMAND, runs),
        ("file to plan on case_ACTIVSg70k", program_seconds, FILE_TO_PLAN, 1),
    ):
        ours, *earlier = in_turn(measure, checkouts, what, count)
        row(name, f"{ours:.2f}", *(f"{ours / each:.2f}" for each in earlier))
    nlp = evaluator(slpas.build_model(read("case_ACTIVSg10k").scale_impedance(1.5), "basic", vmin=0.92, vmax=1.2))
    ratios = [command_seconds(HERE, LARGE_COMMAND) / peers.ipopt(nlp).seconds for _ in range(runs)]
    print(f"\nThe whole command on case_ACTIVSg10k takes {statistics.median(ratios):.2f} of Ipopt's bare solve.")


def infeasible(_, runs):
    header("case", "feasible s", "infeasible, with its explanation, s", "ratio")
    slpas.restore("case57", "basic")
    for name, *limits in INFEASIBLE:
        rounds = [[timed(slpas.restore, read(name), "basic", *pair) for pair in limits] for _ in range(runs)]
        assert all(plan.operating_point and verdict.relaxation for (plan, _), (verdict, _) in rounds)
        short, long = (statistics.median(seconds for _, seconds in side) for side in zip(*rounds, strict=True))
        row(name, f"{short:.2f}", f"{long:.2f}", f"{long / short:.1f}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (operational, polish, command, infeasible)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--runs", type=int, default=3)
    arguments = parser.parse_args()
    announce()
    for part in arguments.parts:
        parts[part]([HERE, *filter(None, [arguments.earlier and arguments.earlier.resolve()])], arguments.runs)
