"""The commands for risk, reinforcement and repair."""

from collections.abc import Callable
from typing import Any

import click

import pyomo_slpas as slpas
from pyomo_slpas.cli import arguments, terminal
from pyomo_slpas.cli.terminal import EXIT_CODES

_RATES = "Columns branch, generator, and unavailability or failures_per_year with repair_hours."
_profile = click.option("--load-profile", metavar="FILE.csv", help="A column scale, with a row for each hour.")


def _study(command: Callable[..., int]) -> click.Command:
    for options in (arguments.as_json, arguments.solving, arguments.workers, arguments.switching, arguments.changes):
        command = options(command)
    return click.command()(command)


def _found(study: Callable[..., Any], doing: str, given: dict[str, Any], names: str, **more: Any) -> Any:
    """Run it, and show it."""
    case = arguments.changed_case(given)
    arguments.check_outputs(given, case)
    with terminal.progress_bar(doing) as progress:
        found = study(case, progress=progress, **arguments.study_settings(given, *names.split()), **more)
    if given["as_json"]:
        terminal.show_json(found.to_dict())
    else:
        terminal.show(found, max(len(getattr(found, "order", ())), 2 * given.get("top", 0), 15))
    if given["report"]:
        found.write_report(given["report"])
    return found


@_study
@click.option("--outage-rates", required=True, metavar="FILE.csv", help=_RATES)
@_profile
@click.option(
    "--accuracy", default=0.02, show_default=True, help="Stop at this standard error, as a share of the energy."
)
@click.option("--max-states", default=100_000, show_default=True, help="Or after solving so many.")
@arguments.seed
def risk(**given: Any) -> int:
    """Estimate the energy that outages leave unserved. After Ctrl-C, the same command resumes.

    \b
    Example:
      slpas risk case24_ieee_rts --outage-rates rates.csv --load-profile hours.csv
    """
    names = "outage_rates load_profile accuracy max_states seed"
    found = _found(slpas.risk, "sampling", given, names, cache=arguments.store_folder())
    return EXIT_CODES["interrupted" if found.interrupted else "restored"]


@_study
@click.option("--candidates", metavar="FILE.csv", help="[default: the best capacitors and higher ratings]")
@click.option("--budget", type=float, metavar="COST", help="Also choose a set that costs no more.")
@click.option("--top", default=5, show_default=True, help="Candidates to confirm and rank.")
@arguments.selecting
@arguments.seed
@click.option("--outage-rates", metavar="FILE.csv", help="Rank by the energy saved, as risk estimates it.")
@_profile
@click.option("--accuracy", default=0.05, show_default=True, help="Of that energy.")
def reinforce(**given: Any) -> int:
    """Rank capacitors, units, new branches and higher ratings by what they save.

    \b
    Example:
      slpas reinforce case24_ieee_rts --candidates projects.csv --budget 10
    """
    names = "candidates budget top elements k sample seed contingencies outage_rates load_profile accuracy"
    _found(slpas.reinforce, "solving", given, names)
    return EXIT_CODES["restored"]


@_study
@click.option(
    "--repair-hours", metavar="FILE.csv", help="Columns branch, generator and repair_hours.  [default: 1 each]"
)
@click.option("--crews", default=1, show_default=True, help="Repairs at a time.")
@click.option("--seed", type=int, hidden=True)  # nothing here is random
def repair(**given: Any) -> int:
    """Order the repair of what is dropped, so that the least energy is lost.

    \b
    Example:
      slpas repair case24_ieee_rts --drop-branch 5 --drop-branch 10 --drop-branch 11 --crews 2
    """
    found = _found(slpas.repair, "ordering", given, "repair_hours crews")
    return EXIT_CODES["restored" if all(each.plan.severity is not None for each in found.stages) else "infeasible"]
