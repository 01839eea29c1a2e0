"""The commands and their exit codes."""

import dataclasses
import gc
import io
import os
import sys
import time
from typing import Any, NoReturn

import click

import pyomo_slpas as slpas
from pyomo_slpas._util.wording import printable
from pyomo_slpas.cli import arguments, planning, terminal
from pyomo_slpas.cli.startup import RARE_COLLECTIONS, put_off_imports
from pyomo_slpas.cli.terminal import EXIT_CODES


@click.group(
    commands=[planning.risk, planning.reinforce, planning.repair],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(slpas.__version__, prog_name="slpas")
def commands() -> None:
    """Say what an outage breaks in an AC grid, and the least load to shed for it.

    CASE is a file (.m, .mat, .raw, ...) or the name of a MATPOWER case.

    \b
    Examples:
      slpas restore case57 --scale-impedance 2 --vmin 0.93 --vmax 1.07
      slpas screen grid.m --out results.csv
      slpas attack grid.m -k 3

    Exit codes: 0 intact or restored, 1 failed, 2 bad input, 3 infeasible.
    """
    put_off_imports()


@commands.command()
@arguments.changes
@arguments.switching
@arguments.solving
@click.option("--certify", is_flag=True, help="Prove a lower bound on the severity, or infeasibility.")
@click.option("--certify-time", type=float, metavar="SECONDS", help="Certify for at most this long.  [default: 120]")
@click.option("--write-case", metavar="OUT.m", help="Write the restored operating point as a MATPOWER case.")
@click.option("-v", "--verbose", is_flag=True, help="Log the iterations on stderr, and list every action.")
@arguments.as_json
def restore(**given: Any) -> int:
    """Say what breaks, what to shed or move, and which limits force it.

    \b
    Examples:
      slpas restore case57 --drop-branch 41 --vmin 0.93 --vmax 1.07
      slpas restore grid.m --priorities loads.csv --report plan.html
    """
    began = time.perf_counter()
    case = arguments.changed_case(given)
    read = time.perf_counter() - began
    arguments.check_outputs(given, case)
    options = arguments.pairs("--option", given["option"])
    settings = arguments.model_settings(given) | {"certify": given["certify"]}
    if given["certify_time"] is not None:
        settings |= {"certify": True, "certify_time": given["certify_time"]}
    with terminal.progress_lines("pyomo_slpas.certify"):
        plan = slpas.restore(case, options=options, tee=given["verbose"] and sys.stderr, **settings)
    plan = dataclasses.replace(plan, seconds=plan.seconds | {"read": read})
    if given["as_json"]:
        terminal.show_json(plan.to_dict())
    else:
        terminal.show(plan, sys.maxsize if given["verbose"] else 15)
    if given["write_case"] and plan.operating_point:
        plan.write_case(given["write_case"])
    elif given["write_case"]:
        click.echo(f"slpas: {given['write_case']} was not written, since there is no plan", err=True)
    if given["report"]:
        plan.write_report(given["report"])
    return EXIT_CODES[plan.status]


@commands.command()
@arguments.changes
@arguments.switching
@arguments.selecting
@arguments.seed
@click.option("--sequential", is_flag=True, help="N-1-1: take the second outage from the plan for the first.")
@click.option("--then", metavar="FILE", help="The second outages, each after each of --contingencies.")
@click.option("--scenarios", metavar="FILE", help="Loads or scale factors by area, zone or bus; or a change table.")
@arguments.workers
@click.option("--out", metavar="RESULTS.csv", help="Write a row for each contingency.")
@click.option("--restart", is_flag=True, help="Discard saved results instead of resuming.")
@click.option("--top", type=click.IntRange(1, 200), default=15, show_default=True, help="Rows to print.")
@arguments.solving
def screen(**given: Any) -> int:
    """Rank outages by severity. After an interruption, the same command resumes.

    \b
    Examples:
      slpas screen case57 --vmin 0.93 --vmax 1.07 --out n1.csv
      slpas screen grid.m -k 2 --sample 5000 --scheduler tcp://127.0.0.1:8786
    """
    from pyomo_slpas.studies.screening.run import StoreIn

    case = arguments.changed_case(given)
    arguments.check_outputs(given, case)
    names = "elements k sample seed contingencies sequential then scenarios restart".split()
    with terminal.progress_bar("screening") as progress:
        out = given["out"] or StoreIn(arguments.store_folder())
        results = slpas.screen(case, progress=progress, out=out, **arguments.study_settings(given, *names))
    terminal.show(results, given["top"])
    if given["report"]:
        results.write_report(given["report"])
    return EXIT_CODES["failed" if results.counts()["failed"] else "restored"]


@commands.command()
@arguments.changes
@arguments.switching
@click.option("-k", type=int, required=True, help="Elements lost together.")
@arguments.elements
@arguments.time_limit
@click.option(
    "--max-solves", type=int, metavar="N", help="[default: a tenth of all sets, at most 1000, fewer on a large grid]"
)
@click.option("--top", type=int, default=5, show_default=True, help="Sets to report.")
@arguments.solving
@arguments.as_json
def attack(**given: Any) -> int:
    """Search for the K outages that together force the most shedding.

    \b
    Example:
      slpas attack case57 -k 2 --vmin 0.93 --vmax 1.07
    """
    case = arguments.changed_case(given)
    arguments.check_outputs(given, case)
    with terminal.progress_bar("searching") as progress:
        found = slpas.attack(
            case, progress=progress, **arguments.study_settings(given, "k", "elements", "top", "max_solves")
        )
    if given["as_json"]:
        rows = {name: list(map(dataclasses.asdict, getattr(found, name))) for name in ("sets", "unsolved")}
        facts = {"case": case.name, "k": found.k, "solves": found.solves, "combinations": found.combinations}
        stated = found.undamaged.to_dict()
        facts |= {name: stated[name] for name in ("omissions", "formulation", "outage", "pickup")}
        facts["limits_used"] = dataclasses.asdict(found.limits_used)
        terminal.show_json(
            facts | {"note": "a search, not a proof", "undamaged_severity": found.undamaged.severity} | rows
        )
    else:
        terminal.show(found, given["top"])
    if given["report"]:
        found.write_report(given["report"])
    infeasible = any(row.status == "infeasible" for row in found.unsolved)
    return EXIT_CODES["restored" if found.sets else "infeasible" if infeasible else "failed"]


@commands.command()
@arguments.changes
@arguments.as_json
def compare(**given: Any) -> int:
    """Solve one model with slpas, Ipopt and MIPS, side by side.

    \b
    Example:
      slpas compare case57 --scale-impedance 2 --vmin 0.93 --vmax 1.07
    """
    comparison = slpas.compare(slpas.build_model(arguments.changed_case(given), **arguments.model_settings(given)))
    if given["as_json"]:
        terminal.show_json(list(map(dataclasses.asdict, comparison.rows)))
    else:
        terminal.show(comparison)
    return EXIT_CODES[{"optimal": "restored", "infeasible": "infeasible"}.get(comparison.rows[0].status, "failed")]


@commands.command()
@click.argument("case")
@arguments.as_json
def info(case: str, *, as_json: bool) -> int:
    """Say what was read from a case, and what was corrected.

    \b
    Example:
      slpas info case57
    """
    from pyomo_slpas.report.case_view import case_facts

    if as_json:
        terminal.show_json(case_facts(slpas.read_case(case)))
    else:
        terminal.show(slpas.read_case(case))
    return 0


def run() -> NoReturn:
    """As a process of its own. Its objects mostly live to the end, so the cycle collector would search in vain."""
    gc.set_threshold(RARE_COLLECTIONS, 0, 0)
    try:
        main()
    finally:
        gc.freeze()  # or else the exit would take a large model apart


def main(argv: list[str] | None = None) -> NoReturn:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a bus name must not crash a narrow code page
    try:
        sys.exit(commands.main(argv, prog_name="slpas", standalone_mode=False))
    except click.exceptions.NoArgsIsHelpError as error:
        error.show()
        sys.exit(EXIT_CODES["bad input"])
    except click.ClickException as error:
        _stop(f"{error.format_message()} (see --help)", "bad input")
    except slpas.InputError as error:
        _stop(str(error), "bad input")
    except OSError as error:
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python would try the same output again as it exits
        _stop(f"{error.filename or 'cannot write the output'}: {error.strerror or error}", "bad input")
    except (click.Abort, KeyboardInterrupt):
        command = "".join(sys.argv[1:2] if argv is None else argv[:1])
        resumes = {"screen": "; the same command resumes the screen", "risk": "; the same command resumes"}.get(
            command, ""
        )
        _stop(f"interrupted{resumes}", "interrupted")


def _stop(message: str, why: str) -> NoReturn:
    click.echo(f"slpas: {printable(message)}", err=True)
    sys.exit(EXIT_CODES[why])
