"""Speed beside the peers: their defaults, one evaluator, one start, interleaved, medians, answers checked.

python -m benchmarks.speed [paper] [grids] [whole] [sizes] [--runs 5] [--plot FILE.svg]
"""

import argparse
import logging
import multiprocessing
import resource
import statistics
import time
from concurrent.futures import ProcessPoolExecutor

import pyomo.environ as pyo

import pyomo_slpas as slpas
from benchmarks.common import announce, checked_objective, evaluator, geometric_mean, header, read, row
from benchmarks.newton import PowerFlow
from benchmarks.paper import POLISH, SCALED, model_of, name_of
from pyomo_slpas.studies.comparison import SOLVERS

IPOPT = "Ipopt, exact Hessian"
# Name, impedance scale, vmin, vmax.
GRIDS = [
    ("case1354pegase", 1.3, 0.95, 1.2),
    ("case_ACTIVSg2000", 1.5, 0.95, 1.1),
    ("case2869pegase", 1.3, 0.95, 1.2),
    ("case3012wp", 1.7, 0.92, 1.15),
    ("case9241pegase", 1.1, 0.9, 1.2),
    ("case_ACTIVSg10k", 1.5, 0.92, 1.2),
    ("case13659pegase", 1.05, 0.9, 1.2),
]
LARGEST = [("case_ACTIVSg25k", 1.3, 0.96, 1.2), ("case_ACTIVSg70k", 1.1, 0.95, 1.2)]
SIZES = [("case300", 1.2, 0.92, 1.08), GRIDS[0], GRIDS[3], GRIDS[5], *LARGEST]


def race(model, names, runs):
    """By solver: the median seconds and the iterations, or None if it missed the best objective by 0.1%."""
    nlp = evaluator(model)
    rounds = [[SOLVERS[name](nlp) for name in names] for _ in range(runs)]
    objectives = [checked_objective(nlp, answer) for answer in rounds[0]]
    best = min(objective for objective in objectives if objective is not None)
    return {
        name: (statistics.median(answer.seconds for answer in answers), answers[0].iterations)
        if objective is not None and objective <= best + 1e-3 * abs(best) + 1e-4
        else None
        for name, objective, answers in zip(names, objectives, zip(*rounds, strict=True), strict=True)
    }


def newton_seconds(name, runs):
    """On the grid as it is filed, since the stressed one may have no power flow."""
    flow = PowerFlow(read(name))
    return statistics.median(flow.solve()[1] for _ in range(runs))


def paper(runs):
    print("\nEach peer's time over ours, with its iterations.")
    header("instance", "slpas ms (steps)", *list(SOLVERS)[1:], "ours over Newton's")
    polish = []
    for instance in (each for each in SCALED if each["status"] != "infeasible"):
        model = model_of(instance)
        times = race(model, ["slpas", IPOPT], runs)
        ours, steps = times["slpas"]
        ratios = {IPOPT: times[IPOPT] and (times[IPOPT][0] / ours, times[IPOPT][1])}
        others = race(model, [name for name in SOLVERS if name != IPOPT], min(runs, 3))
        ratios |= {name: entry and (entry[0] / others["slpas"][0], entry[1]) for name, entry in others.items()}
        floor = ours / newton_seconds(instance["case"], runs)
        cells = (
            f"{ratios[name][0]:.1f} ({ratios[name][1]})" if ratios[name] else "missed" for name in list(SOLVERS)[1:]
        )
        row(name_of(instance), f"{1e3 * ours:.0f} ({steps})", *cells, f"{floor:.1f}")
        polish += [(ratios[IPOPT][0], floor)] * (instance in POLISH)
    speedups, floors = zip(*polish, strict=True)
    print(
        f"\nPolish rows: {geometric_mean(speedups):.1f} times Ipopt's speed (least {min(speedups):.1f}), "
        f"{geometric_mean(floors):.1f} times Newton's time."
    )


def grids(runs):
    header("case", "β", "limits", "slpas s", "speed-up over Ipopt", "ours over Newton's")
    ratios = []
    for grid in GRIDS + LARGEST:
        name, scale, vmin, vmax = grid
        model = slpas.build_model(read(name).scale_impedance(scale), "basic", vmin=vmin, vmax=vmax)
        times = race(model, ["slpas", IPOPT], min(runs, 3) if grid in GRIDS else 1)
        ours = times["slpas"][0]
        ratio = times[IPOPT] and times[IPOPT][0] / ours
        row(
            name,
            scale,
            f"{vmin}, {vmax}",
            f"{ours:.2f}",
            f"{ratio:.1f}" if ratio else "Ipopt missed",
            f"{ours / newton_seconds(name, 3):.1f}",
        )
        ratios += [ratio] * bool(ratio and grid in GRIDS)
    print(f"\nBelow 25,000 buses: {geometric_mean(ratios):.1f} times Ipopt's speed (least {min(ratios):.1f}).")


def whole(runs):
    header("instance", "build s", "extract s", "solve s", "whole call s", "speed-up over SolverFactory('cyipopt')")
    ratios = []
    for instance in POLISH:
        times = {"slpas": [], "cyipopt": []}
        for _ in range(min(runs, 3)):
            for name in reversed(times):
                began = time.perf_counter()
                model = model_of(instance)
                if name != "slpas":
                    model = model.clone()  # so that the peer is not charged for expanding our templates
                built = time.perf_counter()
                results = pyo.SolverFactory(name).solve(model)
                times[name].append(time.perf_counter() - built)
                assert pyo.check_optimal_termination(results)
                assert abs(100 * pyo.value(model.objective) - float(instance["severity"])) < 0.02
        seconds = slpas.read_plan(model).seconds
        ours, theirs = map(statistics.median, times.values())
        ratios.append(theirs / ours)
        row(
            name_of(instance),
            *(f"{each:.2f}" for each in (built - began, seconds["extract"], seconds["solve"], ours)),
            f"{ratios[-1]:.1f}",
        )
    print(f"\nWhole call: {geometric_mean(ratios):.1f} times as fast (least {min(ratios):.1f}).")


def file_to_plan(name, scale, vmin, vmax):
    began = time.perf_counter()
    plan = slpas.restore(slpas.read_case(name).scale_impedance(scale), "basic", vmin=vmin, vmax=vmax)
    assert plan.status == "restored"
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return len(plan.case.bus), plan.seconds["solve"], time.perf_counter() - began, megabytes, plan.severity


def warmed_file_to_plan(grid):
    slpas.restore("case57", "basic")  # imports are not what grows
    return file_to_plan(*grid)


def sizes(plot):
    header("case", "buses", "file to plan s", "peak MB", "severity")
    points = []
    for grid in SIZES:
        # A forked process would inherit this one's peak memory.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as fresh:
            points.append(fresh.submit(warmed_file_to_plan, grid).result())
        row(
            grid[0],
            points[-1][0],
            f"{points[-1][2]:.2f}",
            f"{points[-1][3]:.0f}",
            f"{points[-1][4]:.1f}",
        )
    if plot:
        draw_sizes(points, plot)


def draw_sizes(points, path):
    from matplotlib.figure import Figure

    buses, solve, total, megabytes, _ = zip(*points, strict=True)
    figure = Figure(figsize=(9, 3.4), layout="constrained")
    left, right = figure.subplots(1, 2)
    left.loglog(buses, total, "o-", label="file to plan")
    left.loglog(buses, solve, "s-", label="solver")
    left.loglog(buses, [total[-1] * size / buses[-1] / 3 for size in buses], "--", color="grey", label="linear growth")
    left.set(xlabel="buses", ylabel="seconds")
    left.legend(frameon=False)
    right.plot(buses, megabytes, "o-")
    right.set(xlabel="buses", ylabel="peak memory, MB", ylim=(0, None))
    figure.savefig(path, metadata={"Date": None})


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=["sizes", "paper", "grids", "whole"])
    parser.add_argument("--runs", type=int, default=5)
    parser.add_argument("--plot")
    arguments = parser.parse_args()
    announce()
    logging.getLogger("pyomo.core").setLevel(logging.ERROR)  # cyipopt warns of each bound that Ipopt relaxed
    for part in arguments.parts:
        if part == "sizes":
            sizes(arguments.plot)
        else:
            {"paper": paper, "grids": grids, "whole": whole}[part](arguments.runs)


if __name__ == "__main__":
    main()
