"""A plan in words and tables."""

import dataclasses
import math
from collections.abc import Sequence

import numpy as np

from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.grid.network import Network
from pyomo_slpas.report.view import Chart, Table, View
from pyomo_slpas.shedding.existing import NO_POWER_FLOW, broken_as_filed
from pyomo_slpas.shedding.plan import CLOSED, Plan, held_to, history_of
from pyomo_slpas.shedding.records import Action, Limit

_VERBS = {
    "de_energize": "de-energised",
    "shed_load": "shed load",
    "trip_generator": "trip generator",
    "change_generation": "change generation",
    "reduce_dc_flow": "reduce DC flow",
    "switch_shunt": "switch out shunt",
    "move_shunt": "switch shunt blocks",
    "move_tap": "move tap",
    "move_phase_shifter": "move phase shifter",
    "move_set_point": "move set point",
}
_SETTING_UNITS = {"move_phase_shifter": " degrees", "move_shunt": " MVAr"}
MOST_OF_THE_GRID = 0.5  # of its load
_LIMITS = {
    "vmin": "lowest voltage", "vmax": "highest voltage", "pmin": "least output", "pmax": "most output",
    "qmin": "least reactive output", "qmax": "most reactive output", "rating": "rating", "angmin": "least angle",
    "angmax": "most angle", "cap": "cap on shedding", "constraint": "own constraint",
    "p_balance": "outside supply", "q_balance": "outside reactive supply",
}  # fmt: skip


def amount(value: float | None) -> str:
    """Two decimals, or more where that would read as zero."""
    return "" if value is None else f"{value:.2f}" if abs(value) >= 0.095 or not value else f"{value:.2g}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def caveat(omissions: Sequence[str]) -> str:
    """To stand beside a verdict."""
    return f" This is not quite the file's grid: {'. '.join(omissions)}." if omissions else ""


def caveats(plan: Plan) -> str:
    return _unchanged_file(plan) + caveat(plan.omissions)


def other_warnings(warnings: Sequence[str], omissions: Sequence[str]) -> list[str]:
    return [f"Warning: {warning}." for warning in warnings if warning not in omissions]


def plan_view(plan: Plan) -> View:
    counts = plan.iterations
    footer = (
        f"{counted(counts['lp'], 'LP')} ({counted(counts['simplex'], 'pivot')}) and "
        f"{counted(counts['active_set'], 'active-set step')} ({counted(counts['tweaks'], 'tweak')}) "
        f"in {plan.seconds['solve']:.2f} s."
    )
    if plan.operating_point is not None:
        footer = f"Audited: the largest mismatch is {plan.max_mismatch_pu:.1e} p.u. {footer}"
    rank = {kind: place for place, kind in enumerate(_VERBS)}
    actions = sorted(plan.actions, key=lambda each: (rank.get(each.kind, len(rank)), -abs(each.mw), -abs(each.mvar)))
    loads = [action for action in actions if action.kind in ("shed_load", "de_energize")]
    headings = ("action", "bus", "name", "generator", "branch", "element", "MW", "MVAr", "share", "to p.u.", "to")
    verdict = _darkness(plan) + _verdict(plan, len(loads)) + _certified(plan)
    return View(
        title=f"Plan for {plan.case.name}",
        status=plan.status,
        headline=f"{plan.case.name}: {plan.status}. {verdict}{caveats(plan)}",
        remarks=[*_coverage(plan), *_relaxed(plan), *tolerated(plan), *other_warnings(plan.warnings, plan.omissions)],
        tables=[
            Table("Load to shed", headings, list(map(_action_row, loads))),
            Table("Other actions", headings, list(map(_action_row, actions[len(loads) :]))),
            Table(
                "De-energised",
                ("where", "MW", "why"),
                [(listing("bus", each.buses), amount(each.load_mw), each.reason) for each in plan.blackouts],
            ),
            Table(
                "Limits that bind",
                ("limit", "at", "name", "value", "severity saved", "by easing it"),
                list(map(_limit_row, plan.limits)),
            ),
            Table(
                "The smallest relaxation that restores it",
                ("limit", "at", "name", "now", "needed"),
                list(map(_moved_limit_row, plan.relaxation)),
                alarming=True,
            ),
            Table(
                "Tolerated, since the unchanged file breaks them",
                ("limit", "at", "name", "filed", "widened to"),
                list(map(_moved_limit_row, plan.tolerated)),
            ),
        ],
        footer=footer,
        charts=lambda: _charts(plan),
        records=lambda: (
            list(map(dataclasses.asdict, plan.actions)),
            [each.name for each in dataclasses.fields(Action)],
        ),
        source=plan.case.path,
    )


def _unchanged_file(plan: Plan) -> str:
    """It may cost a power flow, so it waits until a plan is shown."""
    if plan.status == "intact" or (rules := held_to(plan)) is None:
        return ""
    broken = broken_as_filed(plan.case, *rules)
    if broken is None:
        return f" Also, {NO_POWER_FLOW}, so --tolerate-existing cannot help."
    if not broken:
        return ""
    name, place = _limit_row(broken[0])[:2]
    return (
        f" The unchanged file is itself not intact: it breaks {counted(len(broken), 'limit')}, "
        f"{'among them ' * (len(broken) > 1)}the {name} at {place}. --tolerate-existing accepts what it breaks."
    )


def tolerated(plan: Plan) -> list[str]:
    count = len(plan.tolerated)
    return [f"Tolerated: {counted(count, 'limit')} that the unchanged file already breaks."] * bool(count)


def _certified(plan: Plan) -> str:
    bound, severity = plan.lower_bound, plan.severity
    if bound is None or (plan.status == "intact" and not plan.gap):
        return f" {_sentence(plan.coverage)}" if plan.coverage and bound is None and not plan.proven_infeasible else ""
    least = amount(math.floor(bound * 100 + 1e-6) / 100)
    if severity is None:
        return f" No proof was found either. Any plan has a severity of at least {least}."
    excess = (severity - bound) / bound if bound > 0 else math.inf
    if (plan.gap or 0) <= CLOSED:
        return f" Proved: no plan sheds less, to within {CLOSED:.1%}."
    if excess > 1:
        return f" Proved: no plan has a severity under {least}, which leaves a gap of {plan.gap:.0%}."
    percent = math.ceil(excess * 100) if excess > 0.02 else math.ceil(excess * 1000) / 10
    return f" Proved: at most {percent}% above the best possible, whose severity is at least {least}."


def _coverage(plan: Plan) -> list[str]:
    return [_sentence(plan.coverage)] if plan.proven_infeasible or plan.lower_bound is not None else []


def _sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def _relaxed(plan: Plan) -> list[str]:
    if plan.continuous_severity is None or plan.status == "intact":
        return []
    return [f"With any share, bus and position allowed, the severity would be {amount(plan.continuous_severity)}."]


def _darkness(plan: Plan) -> str:
    lost, load = sum(each.load_mw for each in plan.blackouts), Network(plan.case)
    whole = float(np.maximum(load.demand.real, 0)[load.in_service].sum()) * plan.case.base_mva
    if not lost > MOST_OF_THE_GRID * whole:
        return ""
    how_much = "The whole grid is dark" if lost >= whole * (1 - 1e-9) else f"{lost / whole:.0%} of the load is dark"
    return f"{how_much}, since {max(plan.blackouts, key=lambda each: each.load_mw).reason}. "


def _moved_limit_row(limit: Limit) -> tuple[str, ...]:
    return (*_limit_row(limit)[:4], _quantity(limit.needed or 0, limit.unit))


def _verdict(plan: Plan, buses: int) -> str:
    if plan.status == "intact":
        return "Nothing needs to be shed or changed."
    if plan.status != "restored":
        return _sentence(plan.reason)
    where = counted(buses, "bus", "buses")
    shed = f"Shed {amount(plan.load_shed_mw)} MW and {amount(plan.load_shed_mvar)} MVAr at {where}"
    moved = (
        f", and change generation by {amount(plan.generation_change_mw)} MW"
        if (plan.generation_change_mw or 0) > 1e-4
        else ""
    )
    return f"{shed if buses else 'Shed no load'}{moved} (severity {amount(plan.severity)})."


def _action_row(action: Action) -> tuple[str, ...]:
    return (
        _VERBS.get(action.kind, action.kind.replace("_", " ")),
        str(action.bus),
        action.name,
        str(action.generator or ""),
        str(action.branch or ""),
        action.element,
        amount(action.mw or None),
        amount(action.mvar or None),
        "" if action.fraction is None else f"{action.fraction:.1%}",
        "" if action.voltage is None else f"{action.voltage:.4f}",
        "" if action.setting is None else f"{action.setting:.6g}{_SETTING_UNITS.get(action.kind, '')}",
    )


def _quantity(value: float, unit: str) -> str:
    return f"{value:.5g} {unit}".strip()


def _limit_row(limit: Limit) -> tuple[str, ...]:
    places = [
        f"{name} {number}" for name in ("branch", "generator", "bus") if (number := getattr(limit, name)) is not None
    ]
    per = "" if limit.price is None else limit.per if (limit.per or "")[:1].isdigit() else f"1 {limit.per}"
    return (
        _LIMITS[limit.kind],
        ", ".join(places),
        limit.element or limit.name,
        _quantity(limit.value, limit.unit),
        amount(limit.price),
        per or "",
    )


def _charts(plan: Plan) -> list[Chart]:
    from pyomo_slpas.report.charts import convergence_chart, voltage_chart
    from pyomo_slpas.report.drawing import network_chart

    voltages = [voltage_chart(plan.operating_point, plan.limits)] if plan.operating_point else []
    return [network_chart(plan), *voltages, *([convergence_chart(history_of(plan))] if history_of(plan) else [])]
