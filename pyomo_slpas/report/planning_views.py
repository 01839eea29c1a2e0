"""Risk, reinforcement and repair in words, tables and charts."""

import dataclasses
from collections.abc import Sequence
from typing import Any

from pyomo_slpas._util.wording import joined
from pyomo_slpas.grid.case import bus_numbers
from pyomo_slpas.report.study_views import context
from pyomo_slpas.report.view import Chart, Table, View
from pyomo_slpas.report.wording import amount, caveats, counted, papers_model
from pyomo_slpas.studies.findings import Findings
from pyomo_slpas.studies.reinforcement.run import Reinforcement, Saving
from pyomo_slpas.studies.repair.run import Repair, Task
from pyomo_slpas.studies.risk.run import Risk

MOST_BARS = 15
_UNFINISHED = " It is not yet as accurate as was asked. Rare states may be unseen, and the errors then too small."
_CAUSES = {"generation": "lack of generation"}


def findings_view(found: Findings) -> View:
    view = _VIEWS[type(found)](found)
    undamaged = found.undamaged
    return dataclasses.replace(
        view,
        title=f"{view.title} {undamaged.case.name}",
        headline=f"{undamaged.case.name}: {view.headline}{papers_model(undamaged)}{caveats(undamaged)}",
        remarks=[*view.remarks, *context(undamaged, found.limits_used, found.warnings)],
        source=undamaged.case.path,
    )


def _records(kind: Any, items: Sequence[Any]) -> tuple[list[dict[str, Any]], Sequence[str]]:
    return list(map(dataclasses.asdict, items)), [each.name for each in dataclasses.fields(kind)]


def _with_error(value: float, error: float) -> str:
    return (
        f"{value:.6g} ± {error:.2g}"
        if error < 1e-3 * value
        else f"{float(f'{value:.4g}'):g} ± {float(f'{error:.2g}'):g}"
    )


def risk_view(risk: Risk) -> View:
    names = dict(zip(bus_numbers(risk.undamaged.case), risk.undamaged.case.bus_names, strict=False))
    parts = {
        "By cause": [(_CAUSES.get(cause, cause), mwh) for cause, mwh in risk.by_cause.items()],
        "By bus": [(f"bus {bus} {names.get(bus, '')}".strip(), mwh) for bus, mwh in risk.by_bus.items()],
        "By element: what would be saved if it never failed": [
            (f"{each.element} (row {each.branch or each.generator})", each.eens_mwh) for each in risk.by_element
        ],
    }
    ending = "" if risk.converged or not risk.eens_mwh else _UNFINISHED
    remarks = [
        f"Sampled: {risk.draws:,} draws, of {counted(risk.states, 'distinct state')}. ± is one standard error.{ending}"
    ]
    remarks += ["It was interrupted, and the same command resumes it."] * risk.interrupted
    if risk.unsolved_probability:
        low, high = map(amount, risk.eens_range_mwh)
        remarks += [
            f"States with probability {risk.unsolved_probability:.2g} have no plan. "
            f"The energy is {low} MWh if they lose nothing, and {high} MWh if they lose all."
        ]

    def charts() -> list[Chart]:
        from pyomo_slpas.report.charts import bar_chart, estimate_chart

        bars = [bar_chart(title, each[:MOST_BARS], "MWh", None) for title, each in parts.items() if each]
        return [*bars, estimate_chart(risk.history)]

    return View(
        title="Risk of",
        status="infeasible" if risk.unsolved_probability else "restored",
        headline=f"in {risk.hours:,} hours, expect "
        f"{_with_error(risk.eens_mwh, risk.eens_error_mwh)} MWh not served, and "
        f"{_with_error(risk.lole_hours, risk.lole_error_hours)} hours with lost load "
        f"(probability {_with_error(risk.lolp, risk.lolp_error)}).",
        remarks=remarks,
        tables=[
            Table(
                title,
                ("what", "MWh", "share"),
                [(name, amount(mwh), f"{mwh / risk.eens_mwh:.1%}") for name, mwh in each],
                leads=True,
            )
            for title, each in parts.items()
            if risk.eens_mwh
        ],
        charts=charts,
        records=lambda: ([{"bus": bus, "eens_mwh": mwh} for bus, mwh in risk.by_bus.items()], ["bus", "eens_mwh"]),
    )


def reinforcement_view(found: Reinforcement) -> View:
    def in_units(value: float) -> str:
        return f"{amount(value)} MWh" if found.unit == "MWh" else f"a severity of {amount(value)}"

    best, states = (
        found.ranking[0] if found.ranking else None,
        "sampled states" if found.unit == "MWh" else "contingencies",
    )
    verdict = (
        f"the best is {best.label}, which saves {in_units(best.saved)}"
        if best and best.saved > 0
        else "nothing was found that saves anything"
    )
    remarks = [
        f"Over {found.states:,} {states}, the grid loses {in_units(found.total)}. "
        f"Prices chose from {counted(found.candidates, 'candidate')}, "
        f"and each saving here was confirmed by solving again: {found.solves:,} solves in all."
    ]
    remarks += [f"{found.unsolved:,} {states} have no plan, and are left out of the sums."] * bool(found.unsolved)
    if found.budget is not None:
        verdict += f". For {found.budget:g}, build {joined(found.chosen) or 'nothing'}"
        verdict += f": that costs {found.chosen_cost:g}, and saves {in_units(found.chosen_saved)}" * bool(found.chosen)
    rows = [
        (
            str(rank),
            each.label,
            each.kind,
            amount(each.saved),
            "" if each.cost is None else f"{each.cost:g}",
            str(each.plans_gained or ""),
            str(each.plans_lost or ""),
        )
        for rank, each in enumerate(found.ranking, 1)
    ]

    def charts() -> list[Chart]:
        from pyomo_slpas.report.charts import bar_chart

        return [
            bar_chart("What each saves alone", [(each.label, each.saved) for each in found.ranking], found.unit, None)
        ]

    return View(
        title="Reinforcement of",
        status="infeasible" if found.unsolved else "restored",
        headline=f"{verdict}.",
        remarks=remarks,
        tables=[
            Table(
                "Each alone",
                ("rank", "candidate", "kind", "saved", "cost", "plans gained", "plans lost"),
                rows,
                leads=True,
            )
        ],
        charts=charts,
        records=lambda: _records(Saving, found.ranking),
    )


def repair_view(found: Repair) -> View:
    def when(each: Any) -> tuple[str, str]:
        return f"{each.start_hour:g}", f"{each.end_hour:g}"

    tasks = [
        (str(rank), each.element, str(each.branch or each.generator), str(each.crew), *when(each))
        for rank, each in enumerate(found.tasks, 1)
    ]
    stages = [
        (
            *when(each),
            each.plan.status,
            amount(each.load_served_mw),
            amount(each.load_shed_mw),
            amount(each.plan.load_disconnected_mw or None),
        )
        for each in found.stages
    ]

    def charts() -> list[Chart]:
        from pyomo_slpas.report.charts import served_chart

        whole = found.stages[0].load_served_mw + found.stages[0].load_shed_mw
        return [
            served_chart(
                [0.0, *(each.end_hour for each in found.stages)], [each.load_served_mw for each in found.stages], whole
            )
        ]

    return View(
        title="Repair of",
        status="restored" if all(each.plan.severity is not None for each in found.stages) else "infeasible",
        headline=f"{counted(len(found.order), 'repair')} by {counted(found.crews, 'crew')} "
        f"will take {found.stages[-1].end_hour:g} h, "
        f"and leave {amount(found.energy_not_served_mwh)} MWh not served.",
        remarks=[
            f"This is a search, not a proof: it spent {counted(found.solves, 'solve')}. Each stage's plan is audited."
        ],
        tables=[
            Table("The order", ("rank", "element", "row", "crew", "from hour", "to hour"), tasks, leads=True),
            Table(
                "The stages", ("from hour", "to hour", "status", "served MW", "not served MW", "of it cut off"), stages
            ),
        ],
        charts=charts,
        records=lambda: _records(Task, found.tasks),
    )


_VIEWS: dict[type, Any] = {Risk: risk_view, Reinforcement: reinforcement_view, Repair: repair_view}
