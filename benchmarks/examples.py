"""Pyomo's parmest and DoE examples, and models like its dae ones, beside Ipopt on one evaluator and from one start.

Some need the ASL library, which `.ci/build-asl` builds.

python -m benchmarks.examples [--runs 3] [NAME ...]
"""

import argparse
import contextlib
import io
import logging
import os
import runpy
import tempfile
from contextlib import chdir
from functools import partial
from unittest.mock import patch

import numpy as np
import pandas as pd
from pyomo.contrib.doe import DesignOfExperiments
from pyomo.contrib.doe.examples.reactor_experiment import ReactorExperiment
from pyomo.contrib.parmest import parmest
from pyomo.contrib.parmest.examples.reactor_design.reactor_design import ReactorDesignExperiment

import pyomo_slpas as slpas
from benchmarks import dae_models
from benchmarks.common import announce, checked_objective, evaluator, geometric_mean, header, row
from pyomo_slpas.plugin.engine import Engine
from pyomo_slpas.studies import peers

# Those that need no data file, since Pyomo installs none.
SCRIPTS = """doe.examples.rooney_biegler_doe_example parmest.examples.reaction_kinetics.simple_reaction_parmest_example
parmest.examples.reactor_design.datarec_example parmest.examples.rooney_biegler.parameter_estimation_example""".split()
MOST_MODELS = 12  # of one example: the first and the last half


def reactor_doe(solver=None):
    """With the figures of Pyomo's result.json."""
    data = {"CA0": 5.0, "CA_bounds": [1.0, 5.0], "CB0": 0.0, "CC0": 0.0, "t_range": [0, 1], "T_bounds": [300, 700]}
    data |= {"A1": 84.79, "A2": 371.72, "E1": 7.78, "E2": 15.05}
    data["control_points"] = {step / 8: 300 if step else 500 for step in range(9)}
    experiment = ReactorExperiment(data=data, nfe=10, ncp=3)
    design = DesignOfExperiments(
        experiment, step=1e-3, objective_option="determinant", scale_nominal_param_value=True, solver=solver
    )
    design.run_doe()
    return design


def reactor_fit():
    """On the steady states of the example's own constants, with 1% of noise."""
    flows, (first, second, third) = np.linspace(1.05, 1.95, 19), (5 / 6, 5 / 3, 1 / 6000)
    a = (np.sqrt((flows + first) ** 2 + 8e4 * third * flows) - flows - first) / (4 * third)
    b = first * a / (flows + second)
    table = pd.DataFrame({"ca": a, "cb": b, "cc": second * b / flows, "cd": third * a**2 / flows})
    table = (table * np.random.default_rng(0).normal(1, 0.01, table.shape)).assign(sv=flows, caf=1e4)
    parmest.Estimator([ReactorDesignExperiment(table, each) for each in table.index], obj_function="SSE").theta_est()


def models_of(example):
    """Copies of them, as they were when the example asked for a solve."""
    found, solve = [], Engine.solve

    def noting(engine, model, *more):
        found.append(evaluator(model.clone()))
        return solve(engine, model, *more)

    quietly = contextlib.redirect_stdout(io.StringIO())
    with patch.object(Engine, "solve", noting), tempfile.TemporaryDirectory() as folder, chdir(folder), quietly:
        example()
    return found if len(found) <= MOST_MODELS else found[: MOST_MODELS // 2] + found[-MOST_MODELS // 2 :]


def examples():
    """By name, what gives each one's NLPs."""
    runs = {
        ".".join(name.split(".")[-2:]): partial(runpy.run_module, f"pyomo.contrib.{name}", run_name="__main__")
        for name in SCRIPTS
    }
    runs |= {each.__name__: each for each in (reactor_doe, reactor_fit)}
    found = {name: partial(models_of, run) for name, run in runs.items()}
    return found | {each.__name__: lambda each=each: [evaluator(each())] for each in dae_models.MODELS}


def race(nlp, runs):
    """Our seconds and iterations, Ipopt's, and whether our optimum is as good."""
    rounds = [(slpas.solve_nlp(nlp), peers.ipopt(nlp)) for _ in range(runs)]
    ours, theirs = (min(side, key=lambda answer: answer.seconds) for side in zip(*rounds, strict=True))
    mine, other = checked_objective(nlp, ours), checked_objective(nlp, theirs)
    is_as_good = other is None or (mine is not None and mine <= other + 1e-4 * max(1, abs(other)))
    return ours.seconds, ours.counts.iterations, theirs.seconds, theirs.iterations, is_as_good


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("names", nargs="*")
    arguments = parser.parse_args()
    os.environ["MPLBACKEND"] = "agg"
    logging.disable(logging.WARNING)
    slpas.register_as("ipopt")
    announce()
    header("example", "models", "as good on", "slpas ms", "iterations", "Ipopt ms", "iterations", "speed-up")
    ratios = []
    for name, listed in examples().items():
        if (not arguments.names or any(each in name for each in arguments.names)) and (models := listed()):
            ours, steps, theirs, iterations, good = map(
                sum, zip(*(race(each, arguments.runs) for each in models), strict=True)
            )
            ratios.append(theirs / ours)
            row(name, len(models), good, round(1e3 * ours), steps, round(1e3 * theirs), iterations, f"{ratios[-1]:.2f}")
    print(f"\n{geometric_mean(ratios):.2f} times Ipopt's speed on the geometric mean (least {min(ratios):.2f}).")


if __name__ == "__main__":
    main()
