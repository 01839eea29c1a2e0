"""The options that the commands share, and the case and settings that they stand for."""

from collections.abc import Callable
from typing import Any

import click

import pyomo_slpas as slpas
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import check_writable, same_file

Decorator = Callable[[Any], Any]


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
    _repeated("--weight", "NAME=VALUE", "A weight of the operational objective.", str),
    click.option("--tolerate-existing", is_flag=True, help="Widen the limits that the unchanged file already breaks."),
)
switching = _together(
    click.option("--shed-steps", type=int, metavar="N", help="Shed a load in N equal blocks; 1 is all or nothing."),
    click.option("--max-shed-buses", type=int, metavar="K", help="Shed at no more than K buses."),
    click.option(
        "--controls", default="", metavar="LIST", help="Move any of taps,phase-shifters,shunts in their steps."
    ),
)
as_json = click.option("--json", "as_json", is_flag=True, help="Print JSON.")
solving = _together(
    _repeated("--option", "NAME=VALUE", "A solver option.", str),
    click.option("--report", metavar="OUT.html", help="Write a page with pictures."),
)
studying = _together(
    click.option(
        "--elements", type=click.Choice(["branches", "generators", "both"]), default="branches", show_default=True
    ),
    click.option(
        "--time-limit", type=float, default=300.0, show_default=True, metavar="SECONDS", help="For each contingency."
    ),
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
        raise InputError(f"--drop-branch takes a row or FROM-TO[:CIRCUIT], not {text!r}") from None


def changed_case(given: dict[str, Any]) -> Any:
    case = slpas.read_case(given["case"])
    dc_lines = range(1, len(case.dcline) + 1) if given["no_dc_lines"] else ()
    case = case.scale_impedance(given["scale_impedance"]).scale_load(given["scale_load"])
    return case.without(
        map(_row_or_name, given["drop_branch"]), given["drop_generator"], given["drop_generators_at"], dc_lines
    )


def model_settings(given: dict[str, Any]) -> dict[str, Any]:
    weights: dict[str, Any] = pairs("--weight", given["weight"])
    for name, text in weights.items():
        try:
            weights[name] = float(text)
        except ValueError:
            raise InputError(f"the weight '{name}' must be a positive number, not {text!r}") from None
    names = (
        "formulation vmin vmax priorities rating pickup tolerate_existing shed_steps max_shed_buses controls".split()
    )
    return {name: given[name] for name in names if name in given} | {"weights": weights}


def check_outputs(given: dict[str, Any], case: Any) -> None:
    """Refuse a bad output before the work, not after it."""
    inputs = [case.path, given["priorities"], given.get("contingencies")]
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
