"""A plan in words and tables."""

import dataclasses

from pyomo_slpas.grid.case import Case, bus_rows
from pyomo_slpas.grid.columns import Branch
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.grid.flow.violations import Violation
from pyomo_slpas.grid.naming import element_name
from pyomo_slpas.grid.network import Network
from pyomo_slpas.report.plan_verdict import headline
from pyomo_slpas.report.view import Chart, Table, View
from pyomo_slpas.report.wording import LIMITS, amount, counted, other_warnings, sentence, setting, tolerated
from pyomo_slpas.shedding.before import loadings_at, loadings_of
from pyomo_slpas.shedding.emergency import with_limits_of
from pyomo_slpas.shedding.plan import Plan, history_of, rules_of
from pyomo_slpas.shedding.records import LOSSES, SWITCHINGS, Action, Limit

_VERBS = {
    "close_branch": "close branch",
    "open_branch": "open branch",
    "de_energize": "de-energise",
    "shed_load": "shed load",
    "trip_generator": "trip generator",
    "change_generation": "change generation",
    "reduce_dc_flow": "reduce DC flow",
    "switch_shunt": "switch out shunt",
    "move_shunt": "switch shunt blocks",
    "move_tap": "move tap",
    "move_phase_shifter": "move phase shifter",
    "move_set_point": "move set point",
    "fix_reactive_output": "fix reactive output",
}
_STATES = ("open", "closed")
_ACTION_HEADINGS = "action bus name generator branch element MW MVAr share before after unit position".split()


def plan_view(plan: Plan) -> View:
    return View(
        title=f"Plan for {plan.case.name}",
        status=plan.status,
        headline=headline(plan),
        remarks=[
            setting(plan),
            *_coverage(plan),
            *_relaxed(plan),
            *tolerated(plan),
            *other_warnings(plan.warnings, plan.omissions),
        ],
        tables=[*_what_happens(plan), *_why(plan)],
        footer=_footer(plan),
        charts=lambda: _charts(plan),
        records=lambda: (
            list(map(dataclasses.asdict, plan.actions)),
            [each.name for each in dataclasses.fields(Action)],
        ),
        source=plan.case.path,
    )


def _footer(plan: Plan) -> str:
    counts = plan.iterations
    work = (
        f"{counted(counts['lp'], 'LP')} ({counted(counts['simplex'], 'pivot')}), "
        f"{counted(counts['active_set'], 'active-set step')} ({counted(counts['tweaks'], 'tweak')}) "
        f"and {counted(counts['interior'], 'interior step')} in {plan.seconds['solve']:.2f} s."
    )
    if plan.operating_point is None:
        return work
    return f"Audited: the largest mismatch is {plan.max_mismatch_pu:.1e} p.u. {work * bool(history_of(plan))}".strip()


def _what_happens(plan: Plan) -> list[Table]:
    rank = {kind: place for place, kind in enumerate(_VERBS)}
    actions = sorted(plan.actions, key=lambda each: (rank.get(each.kind, len(rank)), -abs(each.mw), -abs(each.mvar)))
    titles = "Switch first", "Load that the outage cuts off", "Load to shed", "Other actions"
    groups: dict[str, list[Action]] = {title: [] for title in titles}
    switchings, cut_off, shed, others = groups.values()
    for action in actions:
        is_loss = action.kind in LOSSES and (action.mw or action.mvar)
        (
            switchings if action.kind in SWITCHINGS else cut_off if action.disconnected else shed if is_loss else others
        ).append(action)
    return [
        Table(
            "Broken before any action",
            ("limit", "element", "row", "name", "value", "allowed", "unit", "loading", "set"),
            [_violation_row(plan.case, each) for each in plan.before.violations],
            leads=True,
        ),
        *(Table(title, _ACTION_HEADINGS, list(map(_action_row, each)), leads=True) for title, each in groups.items()),
        Table(
            "The smallest relaxation that restores it",
            ("limit", "at", "name", "now", "needed"),
            [_moved_limit_row(plan.case, each) for each in plan.relaxation],
            alarming=True,
            leads=True,
        ),
    ]


def _why(plan: Plan) -> list[Table]:
    dark = [
        (
            listing("bus", each.buses),
            amount(each.load_mw),
            "the outage" if each.disconnected else "the plan",
            each.reason,
        )
        for each in plan.blackouts
    ]
    return [
        Table("De-energised", ("where", "MW", "by", "why"), dark),
        Table(
            "Limits that bind",
            ("limit", "at", "name", "value", "severity saved", "by easing it"),
            [_limit_row(plan.case, each) for each in plan.limits],
        ),
        Table(
            "Tolerated, since the unchanged file breaks them",
            ("limit", "at", "name", "filed", "widened to"),
            [_moved_limit_row(plan.case, each) for each in plan.tolerated],
        ),
    ]


def _coverage(plan: Plan) -> list[str]:
    return [sentence(plan.coverage)] if plan.proven_infeasible or plan.lower_bound is not None else []


def _relaxed(plan: Plan) -> list[str]:
    if plan.continuous_severity is None or plan.status == "intact":
        return []
    return [f"With any share, bus and position allowed, the severity would be {amount(plan.continuous_severity)}."]


def _end_names(case: Case, branch: int) -> str:
    rows = bus_rows(case, case.branch[branch - 1, : Branch.TO + 1]).tolist() if case.bus_names else []
    return " to ".join(filter(None, (" ".join(case.bus_names[row].split()) for row in rows)))


def _value(value: float | None, unit: str) -> str:
    return f"{value:.5f}" if value is not None and unit == "p.u." else amount(value)


def _violation_row(case: Case, broken: Violation) -> tuple[str, ...]:
    return (
        LIMITS[broken.kind],
        broken.element,
        str(broken.branch or broken.generator or ""),
        _end_names(case, broken.branch) if broken.branch else broken.name,
        _value(broken.value, broken.unit),
        _value(broken.limit, broken.unit),
        broken.unit,
        f"{broken.value / broken.limit:.1%}" if broken.kind == "rating" else "",
        broken.held_to * (broken.held_to != "normal"),
    )


def _action_row(action: Action) -> tuple[str, ...]:
    verb = "stop DC line" if (action.kind, action.setting) == ("reduce_dc_flow", 0) else _VERBS.get(action.kind)
    after, unit = (action.voltage, "p.u.") if action.after is None and action.voltage else (action.after, action.unit)
    return (
        "cut off" if action.disconnected else verb or action.kind.replace("_", " "),
        str(action.bus),
        action.name,
        str(action.generator or ""),
        str(action.branch or ""),
        action.element,
        amount(action.mw or None),
        amount(action.mvar or None),
        "" if action.fraction is None else f"{action.fraction:.1%}",
        *(_STATES[bool(each)] if action.kind in SWITCHINGS else _value(each, unit) for each in (action.before, after)),
        unit,
        "" if action.position is None else f"{action.position_before} to {action.position}",
    )


def _quantity(value: float, unit: str) -> str:
    return f"{value:.5g} {unit}".strip()


def _moved_limit_row(case: Case, limit: Limit) -> tuple[str, ...]:
    return (*_limit_row(case, limit)[:4], _quantity(limit.needed or 0, limit.unit))


def _limit_row(case: Case, limit: Limit) -> tuple[str, ...]:
    places = [
        f"{name} {number}" for name in ("branch", "generator", "bus") if (number := getattr(limit, name)) is not None
    ]
    per = "" if limit.price is None else limit.per if (limit.per or "")[:1].isdigit() else f"1 {limit.per}"
    return (
        LIMITS[limit.kind],
        ", ".join(places),
        _branch_label(case, limit.branch) if limit.branch else limit.element or limit.name,
        _quantity(limit.value, limit.unit),
        amount(limit.price),
        per or "",
    )


def _branch_label(case: Case, branch: int) -> str:
    ends = _end_names(case, branch)
    return element_name(case, "branch", branch - 1).removeprefix("branch ") + (ends and f", {ends}")


def _charts(plan: Plan) -> list[Chart]:
    from pyomo_slpas.report.charts import convergence_chart, loading_chart, voltage_chart
    from pyomo_slpas.report.drawing import network_chart

    point, rules, before = plan.operating_point, rules_of(plan), loadings_of(plan.before)
    charts = [network_chart(plan), voltage_chart(with_limits_of(point, plan.case), plan.limits) if point else None]
    if rules and before is not None:
        after = loadings_at(Network(point), rules.policy) if point else None
        charts.append(loading_chart(before, after, lambda row: _branch_label(plan.case, row + 1)))
    return list(filter(None, [*charts, convergence_chart(history_of(plan)) if history_of(plan) else None]))
