"""Lists what the manual shows. `python -m tests.surface > tests/data/release_COMMIT.json` pins a release."""

import contextlib
import dataclasses
import inspect
import io
import json
import re
import tempfile
from pathlib import Path

import pyomo.environ as pyo
from pyomo.contrib.solver.common.factory import SolverFactory as NewSolverFactory

import pyomo_slpas as slpas
from pyomo_slpas.cli.main import EXIT_CODES, commands, main

LIMITS = {"vmin": 0.93, "vmax": 1.07}
SHARED = "buses branches vm va p_balance q_balance objective pd qd branch_status impedance_scale loads shed priority"
COMPONENTS = {
    "basic": f"{SHARED} plants gen_up gen_down p_set",
    "operational": f"{SHARED} generators pg qg pg_set shunt_out p_from q_from p_to q_to rating_from rating_to "
    "angle_difference",
}
PIECES = """net_load_shedding load_shedding generation_adjustment generator_limits shunt_switching branch_flows
branch_ratings angle_limits""".split()
WEIGHTS = "reactive redispatch set_point shunt below_minimum".split()
ROOT = Path(__file__).parent.parent
PAGES = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "README.md", *ROOT.glob("docs/*.md")))
DOCUMENTED = set(re.findall(r"\b[a-z]\w*", " ".join(re.findall(r"`+[^`]+`+", PAGES))))


def arguments(name, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        if not each.name.startswith("_"):
            position = f" at {place}" if each.kind is each.POSITIONAL_OR_KEYWORD else ""
            yield f"{name}({each.name}{position})" + ("" if each.default is each.empty else f" = {each.default!r}")
            if each.default is each.empty and each.kind is not each.VAR_KEYWORD:
                yield f"required: {name}({each.name})"


def members(name, thing):
    for member in dir(thing):
        if member in DOCUMENTED or member in ("__iter__", "__len__", "_repr_html_"):
            yield f"{name}.{member}"
            if inspect.ismethod(method := getattr(thing, member)):
                yield from arguments(f"{name}.{member}", method)


def fields(name, data):
    if isinstance(data, dict):
        for key, value in data.items():
            yield f"{name}.{key}"
            yield from fields(f"{name}.{key}", value)
    for item in data if isinstance(data, list) else ():
        yield from fields(name, item)


def printed(words):
    with contextlib.redirect_stdout(io.StringIO()) as out, contextlib.suppress(SystemExit):
        main(words.split())
    return out.getvalue()


def python_surface():
    for name in slpas.__all__:
        yield name
        if inspect.isfunction(getattr(slpas, name)):
            yield from arguments(name, getattr(slpas, name))
    case = slpas.read_case("case57")
    plan = slpas.restore(case.scale_impedance(2).without([45]), "basic", **LIMITS)
    screen, model = slpas.screen(case, "basic", sample=1, **LIMITS), slpas.build_model(case, "basic", **LIMITS)
    comparison, nlp = slpas.compare(model), slpas.NumpyNLP(model)
    result = slpas.solve_nlp(nlp)
    things = (case, plan, plan.actions[0], plan.limits[0], plan.blackouts[0], screen, next(iter(screen)), nlp, result)
    for thing in (*things, result.counts, result.history[0], comparison, comparison.rows[0]):
        yield from members(type(thing).__name__, thing)
    yield from members("Attack", slpas.attack(case, 1, "basic", max_solves=2, **LIMITS))
    for name in ("Case", "Plan", "NumpyNLP"):
        yield from arguments(name, getattr(slpas, name))
    solver = NewSolverFactory("slpas")
    for name, default in solver.config.items():
        yield f"option {name}" + (f" = {default!r}" if isinstance(default, str | int | float) else "")
    yield from (f"extra_info.{name}" for name in solver.solve(model).extra_info)
    for name in ("slpas", "slpas_v2"):
        yield from (f"{name}: solver.{key}" for key in pyo.SolverFactory(name).solve(model).solver[0])


def model_surface():
    case = slpas.read_case("case57")
    branch = case.branch.copy()
    branch[0, [5, 11, 12]] = 500, -60, 60
    case = dataclasses.replace(case, branch=branch)
    for formulation, names in COMPONENTS.items():
        model = slpas.build_model(case, formulation, weights=dict.fromkeys(WEIGHTS, 0.5))
        for name in names.split():
            part = model.component(name)
            indices = list(part if part.ctype is pyo.Set else part.keys())
            yield f"{formulation}.{name}: {part.ctype.__name__} on {len(indices)} from {indices[0]} to {indices[-1]}"
    for piece in PIECES:
        others = ["load_shedding"] * ("shedding" not in piece) + ["generator_limits"] * ("generat" not in piece)
        yield f"piece {piece}: {slpas.build_model(case, [piece, *others]).objective.active}"


def command_surface():
    yield from (f"exit code {code}: {meaning}" for meaning, code in EXIT_CODES.items())
    for name, command in commands.commands.items():
        for parameter in command.params:
            yield from (f"slpas {name} {flag}" for flag in parameter.opts)
            yield from (f"slpas {name} {parameter.opts[0]} {each}" for each in getattr(parameter.type, "choices", ()))
            if isinstance(parameter.default, str | int | float):
                yield f"slpas {name} {parameter.opts[0]} = {parameter.default}"
    for words in (
        "restore case57 --scale-impedance 2 --vmin 0.93 --vmax 1.07 --drop-branch 45 --formulation basic",
        "restore case57 --drop-branch 60 --formulation basic",
        "attack case57 -k 1 --max-solves 3 --vmin 0.93",
        "compare case57",
        "info case57",
    ):
        yield from fields(f"{words.split()[0]} --json", json.loads(printed(f"{words} --json")))
    with tempfile.TemporaryDirectory() as folder:
        slpas.screen("case57", "basic", sample=1, out=Path(folder) / "out.csv", **LIMITS)
        headings = (Path(folder) / "out.csv").read_text().splitlines()[0].split(",")
    yield from (f"screen column {place}: {heading}" for place, heading in enumerate(headings))


def surface():
    return sorted({*python_surface(), *model_surface(), *command_surface()})


if __name__ == "__main__":
    print(json.dumps(surface(), indent=0))
