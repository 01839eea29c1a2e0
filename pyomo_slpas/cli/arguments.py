"""The options that the commands share, and the case and settings that they stand for."""

import logging
import os
from collections.abc import Callable
from pathlib import Path
from typing import Any

import click

import pyomo_slpas as slpas
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import check_writable, same_file

Decorator = Callable[[Any], Any]
_INPUTS = "priorities contingencies then scenarios outage_rates load_profile candidates repair_hours".split()


def _together(*decorators: Decorator) -> Decorator:
    def decorate(command: Any) -> Any:
        for decorator in reversed(decorators):
            command = decorator(command)
        return command

    return decorate


def _repeated(flag: str, metavar: str, text: str, kind: type = int) -> Decorator:
    return click.option(flag, type=kind, multiple=True, metavar=metavar, help=f"{text} Repeats.")


changes = _together(
    click.argument("case"),
    click.option("--scale-impedance", type=float, default=1.0, metavar="B", help="Multiply every branch's r and x."),
    click.option("--scale-load", type=float, default=1.0, metavar="F", help="Multiply every load."),
    _repeated("--drop-branch", "ROW|FROM-TO[:CIRCUIT]", "Take a branch out, by its 1-based row or its buses.", str),
    _repeated("--close-branch", "ROW|FROM-TO[:CIRCUIT]", "Put an open branch in service.", str),
    _repeated("--drop-generator", "ROW", "Take a generator out, by its 1-based row."),
    _repeated("--drop-generators-at", "BUS", "Take all generators at a bus out."),
    click.option("--no-dc-lines", is_flag=True, help="Leave DC lines out, as MATPOWER does by default."),
    click.option("--vmin", type=float, metavar="V", help="Lowest voltage in p.u.  [default: the file's]"),
    click.option("--vmax", type=float, metavar="V", help="Highest voltage in p.u.  [default: the file's]"),
    click.option(
        "--formulation",
        type=click.Choice(["operational", "basic"]),
        default="operational",
        show_default=True,
        help="'basic' is the paper's model, without ratings and generators' limits.",
    ),
    click.option(
        "--pickup",
        type=click.Choice(["reference", "shared"]),
        default="reference",
        show_default=True,
        help="Who covers lost power before any action; 'shared' is all running units, by their Pmax.",
    ),
    click.option("--priorities", metavar="FILE.csv", help="Columns bus, priority, cap and steps; a cap of 0 protects."),
    click.option(
        "--rating",
        type=click.Choice("ABC", case_sensitive=False),
        default="A",
        help="The branch rating that holds.  [default: a]",
    ),
    click.option(
        "--emergency-rating", metavar="a|b|c|120%", help="After an outage: a rating, or a share of the normal one."
    ),
    click.option("--emergency-vmin", type=float, metavar="V", help="Lowest voltage after an outage."),
    click.option("--emergency-vmax", type=float, metavar="V", help="Highest voltage after an outage."),
    click.option("--emergency-voltages", metavar="file", help="Take the file's own, such as PSS/E's EVLO and EVHI."),
    click.option("--max-voltage-drop", metavar="0.05|5%", help="After an outage, from the undamaged voltage."),
    _repeated("--weight", "NAME=VALUE", "A weight of the operational objective.", str),
    click.option("--tolerate-existing", is_flag=True, help="Widen the limits that the unchanged file already breaks."),
)
switching = _together(
    click.option("--shed-steps", type=int, metavar="N", help="Shed a load in N equal blocks; 1 is all or nothing."),
    click.option("--max-shed-buses", type=int, metavar="K", help="Shed at no more than K buses."),
    click.option(
        "--controls", default="", metavar="LIST", help="Let the plan move any of taps,phase-shifters,shunts,switches."
    ),
    click.option("--max-switchings", type=int, metavar="N", help="Branches that it may close or open.  [default: 3]"),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
solving = _together(
    _repeated("--option", "NAME=VALUE", "A solver option.", str),
    click.option("--report", metavar="OUT.html", help="Write a page with pictures."),
)
elements = click.option(
    "--elements", type=click.Choice(["branches", "generators", "both"]), default="branches", show_default=True
)
time_limit = click.option(
    "--time-limit", type=float, default=300.0, show_default=True, metavar="SECONDS", help="For each contingency."
)
selecting = _together(
    elements,
    click.option("-k", type=int, default=1, show_default=True, help="Elements lost together."),
    click.option("--sample", type=int, metavar="N", help="Take N combinations at random instead of all."),
    click.option(
        "--contingencies",
        metavar="FILE",
        help="A CSV with columns branches and generators, a PSS/E .con file, or a change table.",
    ),
)
seed = click.option("--seed", type=int, default=0, show_default=True, help="For what is sampled.")
workers = _together(
    click.option("--jobs", type=int, metavar="N", help="Local processes.  [default: all cores]"),
    click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask cluster."),
    time_limit,
)


def pairs(flag: str, words: tuple[str, ...]) -> dict[str, str]:
    for word in words:
        if "=" not in word:
            raise InputError(f"{flag} takes NAME=VALUE, not {word!r}")
    return dict(word.split("=", 1) for word in words)


def _row_or_name(text: str) -> int | str:
    from pyomo_slpas.grid.naming import is_name

    try:
        return text if is_name(text) else int(text)
    except ValueError:
        raise InputError(f"a branch goes by its row or FROM-TO[:CIRCUIT], not {text!r}") from None


def changed_case(given: dict[str, Any]) -> Any:
    case = slpas.read_case(given["case"])
    dc_lines = range(1, len(case.dcline) + 1) if given["no_dc_lines"] else ()
    case = case.scale_impedance(given["scale_impedance"]).scale_load(given["scale_load"])
    return case.close_branches(map(_row_or_name, given["close_branch"])).without(
        map(_row_or_name, given["drop_branch"]), given["drop_generator"], given["drop_generators_at"], dc_lines
    )


def model_settings(given: dict[str, Any]) -> dict[str, Any]:
    weights: dict[str, Any] = pairs("--weight", given["weight"])
    for name, text in weights.items():
        try:
            weights[name] = float(text)
        except ValueError:
            raise InputError(f"the weight '{name}' must be a positive number, not {text!r}") from None
    names = """formulation vmin vmax priorities rating pickup tolerate_existing shed_steps max_shed_buses controls
    max_switchings emergency_rating emergency_vmin emergency_vmax emergency_voltages max_voltage_drop""".split()
    return {name: given[name] for name in names if name in given} | {"weights": weights}


def study_settings(given: dict[str, Any], *names: str) -> dict[str, Any]:
    """With the options of these `names`."""
    if given.get("scheduler"):  # Dask's log of a lost connection would bury our one line
        logging.disable(logging.ERROR)
    chosen = {name: given[name] for name in (*names, "jobs", "scheduler", "time_limit") if name in given}
    return chosen | model_settings(given) | {"options": pairs("--option", given["option"])}


def store_folder() -> Path | None:
    """Where a study without --out keeps its results until it is complete."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "pyomo-slpas"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return None
    return folder if os.access(folder, os.W_OK) else None


def check_outputs(given: dict[str, Any], case: Any) -> None:
    """Refuse a bad output before the work, not after it."""
    inputs = [case.path, *map(given.get, _INPUTS)]
    outputs = [given[name] for name in ("write_case", "out", "report") if given.get(name) is not None]
    for path in outputs:
        check_writable(path, *inputs)
    if len(outputs) > 1 and same_file(*outputs):
        raise InputError(f"{outputs[0]}: two outputs cannot go to one file")
    if given.get("write_case") is not None:
        from pyomo_slpas.grid.writer import check_case_path

        check_case_path(case, given["write_case"])
    if given["report"] is not None:
        from pyomo_slpas.report.view import check_report

        check_report(given["report"])
