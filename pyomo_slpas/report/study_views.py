"""Screens, attacks and comparisons in words and tables."""

import dataclasses
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from pyomo_slpas.grid.case import bus_numbers
from pyomo_slpas.grid.loops import closable
from pyomo_slpas.grid.network import Network
from pyomo_slpas.report.view import MOST_ROWS, Chart, Table, View
from pyomo_slpas.report.wording import (
    amount,
    caveats,
    changes,
    counted,
    limits_in_words,
    other_warnings,
    papers_model,
    rules,
    tolerated,
)
from pyomo_slpas.shedding.plan import Plan, rules_of
from pyomo_slpas.shedding.records import LimitsUsed, Outage
from pyomo_slpas.studies.attack.run import Attack
from pyomo_slpas.studies.comparison import Comparison
from pyomo_slpas.studies.results import (
    KINDS,
    Row,
    Screen,
    columns_of,
    count_of,
    facts_of,
    flattened,
    has_scenarios,
    plans_in_doubt,
    restored,
    source_of,
    without_a_plan,
)
from pyomo_slpas.studies.screening.store import COLUMNS

_TITLES = {
    "shed": "Outages whose plan sheds load",
    "moves": "Outages that need only other moves",
    "cut off": "Outages that cut load off, and shed no more",
}
_BY_WORST_SCENARIO = "From here on, each contingency counts once, by its worst scenario."
_BEFORE = ("violations", "the worst, before any action")


def study_view(study: Screen | Attack | Comparison) -> View:
    if isinstance(study, Screen):
        return screen_view(study)
    return attack_view(study) if isinstance(study, Attack) else comparison_view(study)


def _rows(row: Row) -> str:
    kinds = (("branch", row.branches), ("generator", row.generators))
    return "; ".join(f"{kind} {', '.join(map(str, numbers))}" for kind, numbers in kinds if numbers)


def _outages(row: Row) -> str:
    return f"{_rows(row)} ({row.label.removeprefix('branch ').removeprefix('generator ')})" if row.label else _rows(row)


def _undamaged(status: str, severity: float | None) -> str:
    return f"The undamaged grid is {status}" + ("." if severity is None else f", with severity {amount(severity)}.")


def _before(row: Row) -> tuple[str, str]:
    return str(row.violations or ""), row.worst_violation


def _without_plan(rows: Sequence[Row], total: int) -> Table:
    return Table(
        "Without a plan: these may be the worst of all",
        ("status", "outage", "label", "scenario", *_BEFORE, "reason"),
        [(row.status.upper(), _rows(row), row.label, row.scenario, *_before(row), row.reason) for row in rows],
        total,
        alarming=True,
        leads=True,
    )


def _ranked(title: str, rows: Sequence[Row], total: int = 0) -> Table:
    def amounts(row: Row) -> list[str]:
        shed = (row.load_shed_mw or 0) - (row.load_disconnected_mw or 0)
        return [
            amount(row.severity),
            *(amount(each or None) for each in (shed, row.load_disconnected_mw, row.generation_change_mw)),
        ]

    return Table(
        title,
        ("rank", "outage", "label", "scenario", "severity", "shed MW", "cut off MW", "generation MW", *_BEFORE),
        [
            (str(rank), _rows(row), row.label, row.scenario, *amounts(row), *_before(row))
            for rank, row in enumerate(rows, 1)
        ],
        total,
        leads=True,
    )


def _doubts(rows: Iterator[Row]) -> list[str]:
    if (first := next(rows, None)) is None:
        return []
    count = counted(1 + sum(1 for _ in rows), "plan is", "plans are")
    return [f"Warning: {count} in doubt. Without {_outages(first)}, {first.reason}."]


def _records(rows: Iterable[Row], columns: Sequence[str] = COLUMNS[:-1]) -> tuple[list[dict[str, Any]], Sequence[str]]:
    return [dict(zip(columns, flattened(row), strict=False)) for row in rows], columns


def _charts(rows: Iterable[Row], worst: Sequence[Row], undamaged: Plan | None, *, whole: bool) -> list[Chart]:
    from pyomo_slpas.report.charts import bar_chart, ranking_chart

    severities, shed, has_cut_off = [], Counter[int](), False
    for row in rows:
        severities += [] if row.severity is None else [row.severity]
        shed.update(row.shed_buses)
        has_cut_off |= bool(row.load_disconnected_mw)
    names = dict(zip(bus_numbers(undamaged.case), undamaged.case.bus_names, strict=False)) if undamaged else {}
    always = {action.bus for action in undamaged.actions} if undamaged else set()
    bars = [(_outages(row), row.severity or 0.0) for row in worst[:15]]
    level = undamaged.severity if undamaged else None
    often = [
        (f"bus {bus} {names.get(bus, '')}".strip(), float(count))
        for bus, count in shed.most_common()
        if bus not in always and count > 1
    ]
    caption = (
        f"Without the {counted(len(always), 'bus', 'buses')} that the undamaged grid's plan already touches."
        if always
        else ""
    )
    title = "The worst severities" + ", without the outages that only cut load off" * (whole and has_cut_off)
    charts = [bar_chart(title, bars, "severity", level)] if bars or not whole else []
    charts += (
        [bar_chart("Buses that lose load most often", often[:15], "contingencies", None)._replace(caption=caption)]
        if often
        else []
    )
    return charts + [ranking_chart(severities, level)] * whole


def _kinds_of_plan(counts: dict[str, int]) -> list[str]:
    said = f"Of the restored, {counts['shed']:,} need shedding and {counts['moves']:,} only other moves"
    said += f"; {counts['cut off']:,} lose only the load that the outage cuts off" if counts["cut off"] else ""
    return [f"{said}."] * any(counts.values())


def _real_grid(screen: Screen) -> str:
    unsolved = count_of(screen, "violations IS NULL AND worst_violation != ''")
    return (
        f" In the real grid, before any action, {count_of(screen, 'violations > 0'):,} would break "
        f"a limit, and {unsolved:,} have no power flow that we can find."
    )


def _setting(outage: Outage, held_to: str) -> str:
    return f"In every case: {said}. {held_to}" if (said := changes(outage)) else held_to


def context(undamaged: Plan, limits: LimitsUsed, warnings: Sequence[str]) -> list[str]:
    """`limits` are those after an outage."""
    normal = f" {limits_in_words(undamaged.limits_used)}" if limits != undamaged.limits_used else ""
    return [
        _setting(undamaged.outage, rules(undamaged.formulation, limits, undamaged.pickup)),
        _undamaged(undamaged.status, undamaged.severity) + normal,
        *tolerated(undamaged),
        *other_warnings((*warnings, *undamaged.case.warnings), undamaged.omissions),
    ]


def _ties(undamaged: Plan) -> list[str]:
    if (held_to := rules_of(undamaged)) is None or "switches" in held_to.policy.controls:
        return []
    count = int(closable(Network(undamaged.case), held_to.policy.baseline.case).sum())
    ties = counted(count, "branch is", "branches are")
    return [f"{ties} open. --controls switches lets a plan close a tie, and so bring dark load back."] * bool(count)


def _stored_context(screen: Screen, facts: dict[str, Any]) -> list[str]:
    said = [f"As release {screen.release} stored it."]
    if "total" in facts:
        said[0] += f" It has {len(screen):,} of its {facts['total']:,} rows."
        held_to = rules(facts["formulation"], LimitsUsed(**facts["limits_used"]), facts["pickup"])
        said += [_setting(Outage(**facts["outage"]), held_to)]
        said += [_undamaged(facts["status"], facts["severity"])]
    return said + other_warnings(screen.warnings)


def screen_view(screen: Screen) -> View:
    counts, undamaged, facts = screen.counts(), screen.undamaged, facts_of(screen)
    missing = counts["infeasible"] + counts["failed"]
    kinds = {kind: restored(screen, kind, MOST_ROWS) for kind in KINDS}
    worst = sorted((*kinds["shed"][0], *kinds["moves"][0]), key=lambda row: -(row.severity or 0))
    size = counted(len(screen), "contingency", "contingencies")
    size += " under scenarios" if has_scenarios(screen) else ""
    tally = ", ".join(f"{count:,} {status}" for status, count in counts.items())
    notes = ""
    if undamaged:
        notes = (papers_model(undamaged) and papers_model(undamaged) + _real_grid(screen)) + caveats(undamaged)
    return View(
        title=f"Screen of {facts['case']}",
        status="failed" if counts["failed"] else "infeasible" if missing else "restored",
        headline=f"{facts['case']}: {size}: {tally}.{notes}",
        remarks=[
            *[_BY_WORST_SCENARIO] * has_scenarios(screen),
            *_kinds_of_plan({kind: count for kind, (_, count) in kinds.items()}),
            *(
                context(undamaged, LimitsUsed(**facts["limits_used"]), screen.warnings)
                if undamaged
                else _stored_context(screen, facts)
            ),
            *_doubts(plans_in_doubt(screen)),
            *(_ties(undamaged) if undamaged and count_of(screen, "load_disconnected_mw > 0") else ()),
        ],
        tables=[
            _without_plan(*without_a_plan(screen, MOST_ROWS)),
            *(_ranked(_TITLES[kind], *rows) for kind, rows in kinds.items()),
        ],
        charts=lambda: _charts(screen, worst, undamaged, whole=True),
        records=lambda: _records(screen, columns_of(screen)),
        source=source_of(screen),
    )


def attack_view(attack: Attack) -> View:
    undamaged = attack.undamaged
    found = "no set with a plan was found"
    if attack.sets:
        found = f"the worst found is {_outages(attack.sets[0])}, with severity {amount(attack.sets[0].severity)}"
    sets = f"{attack.combinations:,}" if attack.combinations < 10**30 else "over 10^30"
    notes = papers_model(undamaged) + caveats(undamaged)
    return View(
        title=f"Attack search on {undamaged.case.name}",
        status="infeasible" if attack.unsolved else "restored",
        headline=f"{undamaged.case.name}, {counted(attack.k, 'outage')}: {found}.{notes}",
        remarks=[
            f"This is a search, not a proof: it spent {counted(attack.solves, 'solve')} on {sets} possible sets.",
            *context(undamaged, attack.limits_used, attack.warnings),
            *_doubts(row for row in attack.sets if row.reason),
        ],
        tables=[
            _ranked("The worst with a plan", attack.sets),
            _without_plan(attack.unsolved[: len(attack.sets) or 5], len(attack.unsolved)),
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
