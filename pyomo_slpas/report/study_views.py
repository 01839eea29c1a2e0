"""Screens, attacks and comparisons in words and tables."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pyomo_slpas.grid.case import Case, bus_numbers
from pyomo_slpas.grid.columns import Branch, Gen
from pyomo_slpas.report.plan_view import amount, caveats, counted, other_warnings, tolerated
from pyomo_slpas.report.view import Chart, Table, View
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.studies.attack.run import Attack
from pyomo_slpas.studies.comparison import Comparison
from pyomo_slpas.studies.results import Row, Screen, count_that_shed, flattened, plans_in_doubt, worst_with_a_plan
from pyomo_slpas.studies.screening.store import COLUMNS

MOST_ROWS = 200


def study_view(study: Screen | Attack | Comparison) -> View:
    if isinstance(study, Screen):
        return screen_view(study)
    return attack_view(study) if isinstance(study, Attack) else comparison_view(study)


def _ends(case: Case, branch: int) -> str:
    return f"{case.branch[branch - 1, Branch.FROM]:.0f}-{case.branch[branch - 1, Branch.TO]:.0f}"


def _bus(case: Case, generator: int) -> str:
    return f"bus {case.gen[generator - 1, Gen.BUS]:.0f}"


def _outages(row: Row, undamaged: Plan) -> str:
    case = undamaged.case
    branches = [
        f"{number} ({case.details.name('branch', number - 1) or _ends(case, number)})" for number in row.branches
    ]
    units = [
        f"{number} ({case.details.name('generator', number - 1) or _bus(case, number)})" for number in row.generators
    ]
    return "; ".join(
        f"{kind} {', '.join(parts)}" for kind, parts in (("branch", branches), ("generator", units)) if parts
    )


def _undamaged(plan: Plan) -> str:
    return f"The undamaged grid is {plan.status}" + (
        "." if plan.severity is None else f", with severity {amount(plan.severity)}."
    )


def _tables(unsolved: Sequence[Row], worst: Sequence[Row], undamaged: Plan, totals: tuple[int, int]) -> list[Table]:
    without_plan = [(row.status.upper(), _outages(row, undamaged), row.label, row.reason) for row in unsolved]
    ranked = [
        (
            str(rank),
            _outages(row, undamaged),
            row.label,
            *map(
                amount,
                (row.severity, undamaged.severity, row.load_shed_mw, row.load_shed_mvar, row.generation_change_mw),
            ),
        )
        for rank, row in enumerate(worst, 1)
    ]
    return [
        Table(
            "Without a plan: these may be the worst of all",
            ("status", "outage", "label", "reason"),
            without_plan,
            totals[0],
            alarming=True,
        ),
        Table(
            "The worst with a plan",
            ("rank", "outage", "label", "severity", "undamaged", "shed MW", "shed MVAr", "generation MW"),
            ranked,
            totals[1],
        ),
    ]


def _doubts(rows: Iterator[Row], undamaged: Plan) -> list[str]:
    if (first := next(rows, None)) is None:
        return []
    count = counted(1 + sum(1 for _ in rows), "plan is", "plans are")
    return [f"Warning: {count} in doubt. Without {_outages(first, undamaged)}, {first.reason}."]


def _records(rows: Iterable[Row]) -> tuple[list[dict[str, Any]], Sequence[str]]:
    return [dict(zip(COLUMNS, flattened(row), strict=True)) for row in rows], COLUMNS


def _charts(rows: Iterable[Row], worst: Sequence[Row], undamaged: Plan, *, whole: bool) -> list[Chart]:
    from pyomo_slpas.report.charts import bar_chart, ranking_chart

    severities, shed = [], Counter[int]()
    for row in rows:
        severities += [] if row.severity is None else [row.severity]
        shed.update(row.shed_buses)
    names = dict(zip(bus_numbers(undamaged.case), undamaged.case.bus_names, strict=False))
    always = {action.bus for action in undamaged.actions}
    bars = [(_outages(row, undamaged), row.severity or 0.0) for row in worst[:15]]
    often = [
        (f"bus {bus} {names.get(bus, '')}".strip(), float(count))
        for bus, count in shed.most_common()
        if bus not in always
    ]
    caption = (
        f"Without the {counted(len(always), 'bus', 'buses')} that the undamaged grid's plan already touches."
        if always
        else ""
    )
    charts = [bar_chart("The worst severities", bars, "severity", undamaged.severity)]
    charts += (
        [bar_chart("Buses shed most often", often[:15], "contingencies", None)._replace(caption=caption)]
        if often
        else []
    )
    return charts + [ranking_chart(severities, undamaged.severity)] * whole


def _kinds_of_plan(screen: Screen) -> list[str]:
    restored, shedding = screen.counts()["restored"], count_that_shed(screen)
    said = f"Of the restored, {shedding:,} need shedding and {restored - shedding:,} only other moves."
    return [said] * bool(restored)


def screen_view(screen: Screen) -> View:
    counts, undamaged = screen.counts(), screen.undamaged
    missing = counts["infeasible"] + counts["failed"]
    worst = worst_with_a_plan(screen, MOST_ROWS)
    size = counted(len(screen), "contingency", "contingencies")
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    return View(
        title=f"Screen of {undamaged.case.name}",
        status="failed" if counts["failed"] else "infeasible" if missing else "restored",
        headline=f"{undamaged.case.name}: {size}: {tally}.{caveats(undamaged)}",
        remarks=[
            *_kinds_of_plan(screen),
            _undamaged(undamaged),
            *tolerated(undamaged),
            *_doubts(plans_in_doubt(screen), undamaged),
            *other_warnings((*screen.warnings, *undamaged.case.warnings), undamaged.omissions),
        ],
        tables=_tables(screen.worst(min(missing, MOST_ROWS)), worst, undamaged, (missing, counts["restored"])),
        charts=lambda: _charts(screen, worst, undamaged, whole=True),
        records=lambda: _records(screen),
        source=undamaged.case.path,
    )


def attack_view(attack: Attack) -> View:
    undamaged = attack.undamaged
    found = "no set with a plan was found"
    if attack.sets:
        found = (
            f"the worst found is {_outages(attack.sets[0], undamaged)}, with severity {amount(attack.sets[0].severity)}"
        )
    sets = f"{attack.combinations:,}" if attack.combinations < 10**30 else "over 10^30"
    return View(
        title=f"Attack search on {undamaged.case.name}",
        status="infeasible" if attack.unsolved else "restored",
        headline=f"{undamaged.case.name}, {counted(attack.k, 'outage')}: {found}.{caveats(undamaged)}",
        remarks=[
            f"This is a search, not a proof: it spent {counted(attack.solves, 'solve')} on {sets} possible sets.",
            _undamaged(undamaged),
            *tolerated(undamaged),
            *_doubts((row for row in attack.sets if row.reason), undamaged),
            *other_warnings((*attack.warnings, *undamaged.case.warnings), undamaged.omissions),
        ],
        tables=_tables(attack.unsolved[: len(attack.sets) or 5], attack.sets, undamaged, (len(attack.unsolved), 0))[
            ::-1
        ],
        charts=lambda: _charts(attack.sets, attack.sets, undamaged, whole=False),
        records=lambda: _records((*attack.sets, *attack.unsolved)),
        source=undamaged.case.path,
    )


def comparison_view(comparison: Comparison) -> View:
    def shown(value: float | None, style: str) -> str:
        return "" if value is None else format(value, style)

    rows = [
        (
            row.solver,
            row.status,
            shown(row.objective, ".8g"),
            shown(row.violation, ".1e"),
            shown(row.iterations, "d"),
            shown(row.seconds, ".3f"),
            row.note,
        )
        for row in comparison.rows
    ]
    records = list(map(dataclasses.asdict, comparison.rows))
    return View(
        title="Comparison",
        status="restored",
        headline="One model, one evaluator and one start; each solver with its defaults.",
        tables=[
            Table("Solvers", ("solver", "status", "objective", "violation", "iterations", "seconds", "note"), rows)
        ],
        records=lambda: (records, list(records[0])),
    )
