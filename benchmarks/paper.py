"""Kim and Wright's tables beside ours.

`paper_instances.csv` has the paper's printed figures (`paper_*`, with the misprinted 18.06 as 17.06)
and Ipopt 3.14's on MATPOWER 8.1's files. MATPOWER reversed the Polish phase shifters in 2018, so
the paper's figures are compared on cases with that column negated.

python -m benchmarks.paper
"""

import csv
import dataclasses
from pathlib import Path

import pyomo_slpas as slpas
from benchmarks.common import announce, header, read, row
from pyomo_slpas.grid.columns import Branch

with open(Path(__file__).parent / "paper_instances.csv", newline="") as file:
    INSTANCES = list(csv.DictReader(file))
SCALED = [each for each in INSTANCES if not each["drop_branch"] and not each["drop_generators_at"]]
POLISH = [each for each in SCALED if each["case"].endswith("wp")]
TOTALS = ("severity", "load_shed_mw", "load_shed_mvar", "generation_change_mw")


def name_of(instance):
    changes = {"β": "scale_impedance", "branch": "drop_branch", "generators at": "drop_generators_at"}
    return " ".join(
        [
            instance["case"],
            *(f"{word} {instance[key]}" for word, key in changes.items() if instance[key] not in ("", "1")),
        ]
    )


def model_of(instance, as_in_the_paper=False):
    case = read(instance["case"]).scale_impedance(float(instance["scale_impedance"]))
    case = case.without(
        map(int, instance["drop_branch"].split()), generator_buses=map(int, instance["drop_generators_at"].split())
    )
    if as_in_the_paper:
        branch = case.branch.copy()
        branch[:, Branch.SHIFT] *= -1
        case = dataclasses.replace(case, branch=branch)
    return slpas.build_model(case, "basic", vmin=float(instance["vmin"]), vmax=float(instance["vmax"]))


def matches_reference(instance, plan):
    if plan.status != instance["status"] or plan.status == "infeasible":
        return plan.status == instance["status"]
    return plan.max_mismatch_pu < 1e-6 and all(
        abs(getattr(plan, name) - float(instance[name])) <= 0.02 for name in TOTALS
    )


def matches_paper(instance, plan):
    """The paper's P is the load shed plus the change of generation."""
    if not instance["paper_p_mw"]:
        return plan.status == "infeasible"
    found = plan.load_shed_mw + plan.generation_change_mw, plan.load_shed_mvar
    return all(
        abs(value - float(instance[name])) <= 0.02
        for value, name in zip(found, ("paper_p_mw", "paper_q_mvar"), strict=True)
    )


def _counts(values):
    return "{}({}) + {}({})".format(*values) if values else None


def main():
    announce()
    print("Iterations are LPs(pivots) + active-set steps(tweaks).")
    header(
        "instance", "P, Q, buses: paper", "ours", "iterations: paper", "published=True", "default", "n - m - A", "holds"
    )
    for instance in INSTANCES:
        plan = slpas.restore(model_of(instance, as_in_the_paper=True))
        published = slpas.solve_nlp(
            slpas.NumpyNLP(model_of(instance, as_in_the_paper=True)), published=True, max_iter=100
        )
        ours = plan.status
        if plan.severity is not None:
            buses = len({action.bus for action in plan.actions})
            ours = f"{plan.load_shed_mw + plan.generation_change_mw:.2f}, {plan.load_shed_mvar:.2f}, {buses}"
        row(
            name_of(instance),
            ", ".join(filter(None, (instance[f"paper_{key}"] for key in ("p_mw", "q_mvar", "buses")))) or "no solution",
            ours,
            _counts(instance["paper_iterations"].split()),
            _counts(dataclasses.astuple(published.counts)) if published.status == "optimal" else published.status,
            _counts(plan.iterations.values()),
            plan.degrees_of_freedom,
            matches_paper(instance, plan) and matches_reference(instance, slpas.restore(model_of(instance))),
        )


if __name__ == "__main__":
    main()
