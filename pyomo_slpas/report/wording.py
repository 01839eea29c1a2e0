"""Amounts, and the sentences that plans and studies share."""

import dataclasses
from collections.abc import Sequence

from pyomo_slpas._util.wording import first_few, joined
from pyomo_slpas.grid.corrections import listing
from pyomo_slpas.grid.flow.violations import Violation
from pyomo_slpas.shedding.existing import NO_POWER_FLOW, broken_as_filed
from pyomo_slpas.shedding.plan import Plan, rules_of
from pyomo_slpas.shedding.records import LimitsUsed, Outage

LIMITS = {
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


def sentence(text: str) -> str:
    return f"{text[:1].upper()}{text[1:]}."


def broken(violations: Sequence[Violation]) -> str:
    """Such as '3 limits, the worst with bus 4 at 0.8 p.u., below 0.9'."""
    return f"{counted(len(violations), 'limit')}, {'the worst ' * (len(violations) > 1)}with {violations[0]}"


def papers_model(plan: Plan) -> str:
    """Empty for any other."""
    if (held_to := rules_of(plan)) is None or "reactive" in held_to.kept:
        return ""
    ratings = "" if "rating" in held_to.kept else "ratings and "
    return f" This is the paper's model, which ignores {ratings}generators' limits."


def changes(outage: Outage) -> str:
    scalings = (("impedances", outage.impedance_scale), ("loads", outage.load_scale))
    lost = [f"without {first_few(outage.elements, 6)}"] if outage.elements else []
    lost += [f"with {listing('branch', outage.closed_branches, 6)} closed"] if outage.closed_branches else []
    return joined([*lost, *(f"with {what} times {factor:g}" for what, factor in scalings if factor != 1)])


def rules(formulation: str, limits: LimitsUsed, pickup: str) -> str:
    who = "all units share" if pickup == "shared" else "the reference covers"
    return f"Formulation: {formulation}; {who} lost power. {limits_in_words(limits)}"


def limits_in_words(limits: LimitsUsed) -> str:
    filed = "the file's emergency" if limits.emergency_voltages else "the file's"
    low, high = (filed if limit is None else f"{limit:g}" for limit in (limits.vmin, limits.vmax))
    voltages = f"{filed} voltages" if low == high == filed else f"voltages from {low} to {high}"
    voltages += f", a drop of at most {limits.max_voltage_drop:g} p.u." if limits.max_voltage_drop else ""
    voltages += f", a drop of at most {100 * limits.max_voltage_drop_share:g}%" if limits.max_voltage_drop_share else ""
    share = f"{100 * limits.rating_share:g}% of " if limits.rating_share else ""
    which = "Limits" if limits.held_to == "normal" else "Emergency limits"
    return f"{which}: {voltages}, and {share}rating {limits.rating}."


def setting(plan: Plan) -> str:
    outage = plan.outage
    rows = [
        listing(kind, numbers, 6) for kind, numbers in (("branch", outage.branches), ("generator", outage.generators))
    ]
    scalings = changes(dataclasses.replace(outage, elements=()))
    lost = first_few(outage.elements, 6) + (f" (by row: {'; '.join(filter(None, rows))})" if any(rows) else "")
    held_to = rules(plan.formulation, plan.limits_used, plan.pickup)
    return f"Outage: {lost or 'none'}{scalings and ', ' + scalings}. {held_to}"


def caveats(plan: Plan) -> str:
    """To stand beside a verdict."""
    omitted = f" This is not quite the file's grid: {'. '.join(plan.omissions)}." if plan.omissions else ""
    return _unchanged_file(plan) + omitted


def _unchanged_file(plan: Plan) -> str:
    """It may cost a power flow, so it waits until a plan is shown."""
    if plan.status == "intact" or (held_to := rules_of(plan)) is None or plan.limits_used.tolerate_existing:
        return ""
    if (found := broken_as_filed(plan.case, *held_to)) is None:
        return f" Also, {NO_POWER_FLOW}, so --tolerate-existing cannot help."
    if not found:
        return ""
    what = "" if found == plan.before.violations else f": it breaks {broken(found)}"
    return f" The unchanged file is itself not intact{what}. --tolerate-existing accepts what it breaks."


def tolerated(plan: Plan) -> list[str]:
    count = len(plan.tolerated)
    return [f"Tolerated: {counted(count, 'limit')} that the unchanged file already breaks."] * bool(count)


def other_warnings(warnings: Sequence[str], omissions: Sequence[str] = ()) -> list[str]:
    return [f"Warning: {warning}." for warning in warnings if warning not in omissions]
