"""Charts of loadings, voltages, convergence and severities. Colours are Okabe and Ito's, safe for colour blindness."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.wording import printable
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.report.view import Chart
from pyomo_slpas.shedding.records import Limit

BLUE, ORANGE, RED, GREEN, PURPLE, GREY = "#0072b2", "#e69f00", "#d55e00", "#009e73", "#cc79a7", "#9aa0a6"
_PHASES = {
    "lp": ("LP step", BLUE, "o"),
    "active_set": ("active-set step", ORANGE, "s"),
    "qp": ("active-set step, interior solve", GREEN, "D"),
    "interior": ("interior step", PURPLE, "^"),
    "restoration": ("restoration step", RED, "v"),
}
_MOST_POINTS = 3000
_MOST_BARS = 15


def _tidy(axes: Any, x_label: str, y_label: str) -> None:
    axes.set(xlabel=x_label, ylabel=y_label)
    axes.spines[["top", "right"]].set_visible(False)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(frameon=False, ncols=4, loc="lower left", bbox_to_anchor=(0, 1), borderaxespad=0)


def _shortened(name: str) -> str:
    return printable(name if len(name) <= 48 else f"{name[:47]}…")


def loading_chart(before: Floats, after: Floats | None, label: Callable[[int], str]) -> Chart | None:
    """In percent by branch, with NaN where there is no rating or no solution."""
    series = [("before any action", before, ORANGE), ("with the plan", after, BLUE)]
    shown = [
        (name, values, colour) for name, values, colour in series if values is not None and not np.isnan(values).all()
    ]
    if not shown:
        return None
    highest = np.fmax.reduce([values for _, values, _ in shown])
    rows = np.argsort(-highest, kind="stable")[: min(_MOST_BARS, np.count_nonzero(~np.isnan(highest)))]

    def draw(axes: Any) -> None:
        height = 0.8 / len(shown)
        for place, (name, values, colour) in enumerate(shown):
            places = np.arange(len(rows)) + (place + 0.5) * height - 0.4
            drawn = axes.barh(places, np.nan_to_num(values[rows]), height, color=colour, label=name)
            axes.bar_label(
                drawn, ["" if np.isnan(each) else f"{each:.0f}" for each in values[rows]], padding=3, fontsize=8
            )
        axes.axvline(100, color="black", linestyle="--", linewidth=1, label="rating")
        axes.set_yticks(range(len(rows)), [_shortened(label(row)) for row in rows.tolist()], parse_math=False)
        axes.margins(x=0.06, y=0.02)
        axes.invert_yaxis()
        _tidy(axes, "percent of the rating", "")

    return Chart("The most loaded branches", (9, 1.1 + 0.17 * len(rows) * len(shown)), draw, place=0)


def voltage_chart(point: Case, limits: Sequence[Limit]) -> Chart:
    rows = np.flatnonzero(point.bus[:, Bus.TYPE] != BusType.ISOLATED)
    rows = rows[np.argsort(point.bus[rows, Bus.VM], kind="stable")]
    bus = point.bus[rows]
    ranks = np.arange(1, len(bus) + 1)
    binding = np.isin(bus[:, Bus.NUMBER], [limit.bus or 0 for limit in limits if limit.kind in ("vmin", "vmax")])

    def draw(axes: Any) -> None:
        many = len(bus) > 150
        axes.plot(ranks, bus[:, Bus.VM], "-" if many else "o", color=BLUE, markersize=4, label="voltage")
        for column, label in ((Bus.VMIN, "limits"), (Bus.VMAX, None)):
            uniform = len(set(bus[:, column])) == 1
            style = (
                {"linestyle": "--"}
                if uniform
                else {"linestyle": "", "marker": "_", "rasterized": len(bus) > _MOST_POINTS}
            )
            axes.plot(ranks, bus[:, column], color=GREY, label=label, **style)
        if binding.any():
            axes.plot(ranks[binding], bus[binding, Bus.VM], "o", color=PURPLE, markersize=7, label="on a limit")
        _tidy(axes, "buses, from the lowest voltage to the highest", "p.u.")

    ends = [
        f"bus {point.bus[row, Bus.NUMBER]:.0f} {''.join(point.bus_names[row : row + 1])}".strip()
        + f" at {point.bus[row, Bus.VM]:.4f} p.u."
        for row in rows[[0, -1] if len(rows) else []].tolist()
    ]
    caption = f"With the plan, the lowest is {ends[0]}, and the highest {ends[1]}" if ends else ""
    return Chart("Voltages", (9, 3), draw, printable(caption))


def convergence_chart(history: Sequence[Any]) -> Chart:
    def draw(axes: Any) -> None:
        violations = np.maximum([row.violation for row in history], 1e-16)
        axes.semilogy(violations, color=GREY, linewidth=1)
        for phase, (label, colour, marker) in ({"start": ("start", GREY, "o")} | _PHASES).items():
            if steps := [index for index, row in enumerate(history) if row.phase == phase]:
                axes.plot(steps, violations[steps], marker, color=colour, label=label)
        axes.xaxis.get_major_locator().set_params(integer=True)
        _tidy(axes, "step", "largest violation, p.u.")

    return Chart("Convergence", (9, 2.8), draw, place=2)


def bar_chart(title: str, bars: Sequence[tuple[str, float]], label: str, undamaged: float | None) -> Chart:
    def draw(axes: Any) -> None:
        places = range(len(bars))
        drawn = axes.barh(places, [value for _, value in bars], color=BLUE if label == "severity" else ORANGE)
        axes.bar_label(drawn, fmt="%.4g", padding=3)
        axes.set_yticks(places, [_shortened(name) for name, _ in bars], parse_math=False)
        axes.margins(x=0.08, y=0.02)
        axes.invert_yaxis()
        if undamaged:
            axes.axvline(undamaged, color="black", linestyle="--", linewidth=1, label="undamaged grid")
        _tidy(axes, label, "")

    return Chart(title, (9, 1 + 0.25 * len(bars)), draw)


def ranking_chart(severities: Sequence[float], undamaged: float | None) -> Chart:
    def draw(axes: Any) -> None:
        axes.plot(
            range(1, len(severities) + 1),
            sorted(severities, reverse=True),
            color=BLUE,
            marker="." * (len(severities) < 100),
        )
        if undamaged:
            axes.axhline(undamaged, color="black", linestyle="--", linewidth=1, label="undamaged grid")
        _tidy(axes, "contingencies with a plan, from the worst", "severity")

    return Chart("All severities, ranked", (9, 2.8), draw)


def estimate_chart(history: Sequence[tuple[int, float, float]]) -> Chart:
    draws, means, errors = np.transpose(history)

    def draw(axes: Any) -> None:
        axes.fill_between(
            draws, means - 1.96 * errors, means + 1.96 * errors, color=BLUE, alpha=0.2, label="95% interval"
        )
        axes.plot(draws, means, color=BLUE, marker=".", label="estimate")
        _tidy(axes, "draws", "MWh not served")

    return Chart("Convergence", (9, 2.8), draw)


def served_chart(hours: Sequence[float], served: Sequence[float], whole: float) -> Chart:
    def draw(axes: Any) -> None:
        axes.stairs(served, hours, baseline=whole, fill=True, color=ORANGE, alpha=0.35, label="not served")
        axes.stairs(served, hours, baseline=None, color=BLUE, linewidth=2, label="served")
        axes.axhline(whole, color="black", linestyle="--", linewidth=1, label="all load")
        _tidy(axes, "hours", "MW")

    return Chart("Load served", (9, 3.2), draw)
