"""A result as a headline, remarks and tables, and those as text or HTML."""

import base64
import hashlib
import io
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import import_extra
from pyomo_slpas._util.files import PathLike, check_writable, write_atomically
from pyomo_slpas._util.wording import printable
from pyomo_slpas._version import __version__

MOST_ROWS = 1000  # of a table in a report
_NUMBER = re.compile(r"[-+]?[0-9][0-9.,e+-]*%?|")


class Table(NamedTuple):
    title: str
    headings: Sequence[str]
    rows: Sequence[Sequence[str]]
    total: int = 0  # rows in all, if these are only the first
    alarming: bool = False
    leads: bool = False  # in a report, it stands before the charts

    def trimmed(self, most: int) -> "Table":
        """The first rows, without the columns that are empty in them."""
        rows = self.rows[:most]
        used = [column for column in range(len(self.headings)) if any(row[column] for row in rows)]
        kept = [[printable(row[column]) for column in used] for row in rows]
        return self._replace(
            headings=[self.headings[column] for column in used], rows=kept, total=max(self.total, len(self.rows))
        )

    def is_numeric(self, column: int) -> bool:
        return all(_NUMBER.fullmatch(row[column]) for row in self.rows)


class Chart(NamedTuple):
    title: str
    size: tuple[float, float]  # inches
    draw: Callable[[Any], None]  # on Matplotlib axes
    caption: str = ""
    place: int = 1  # in a report: 0 comes first, and 2 after all tables


@dataclass
class View:
    title: str
    status: str
    headline: str
    remarks: list[str] = field(default_factory=list)
    tables: list[Table] = field(default_factory=list)
    footer: str = ""
    charts: Callable[[], list[Chart]] = list
    records: Callable[[], tuple[list[dict[str, Any]], Sequence[str]]] = lambda: ([], [])
    source: PathLike | None = None  # the file that a report must not replace

    def _tables(self, most: int) -> list[Table]:
        return [table.trimmed(most) for table in self.tables if table.rows]

    def show(self, console: Any, most: int = 15) -> None:
        """Print on a Rich console."""
        import rich.table
        from rich.text import Text

        console.print(Text(printable(self.headline), style="bold"), soft_wrap=True)
        for remark in self.remarks:
            console.print(Text(printable(remark)), soft_wrap=True)
        for table in self._tables(most):
            console.print(Text(f"\n{table.title}", style="bold red" if table.alarming else "bold"))
            grid = rich.table.Table(box=None, header_style="dim", style="red" if table.alarming else "")
            for column, heading in enumerate(table.headings):
                grid.add_column(heading, justify="right" if table.is_numeric(column) else "left")
            for row in table.rows:
                grid.add_row(*map(Text, row))
            console.print(grid)
            if table.total > len(table.rows):
                console.print(Text(f" ... and {table.total - len(table.rows)} more"))
        if self.footer:
            console.print(Text(f"\n{self.footer}", style="dim"), soft_wrap=True)

    def text(self, most: int = 15) -> str:
        from rich.console import Console

        buffer = io.StringIO()
        self.show(Console(file=buffer, width=240, color_system=None, force_jupyter=False), most)
        return "\n".join(line.rstrip() for line in buffer.getvalue().splitlines())

    def html(self) -> str:
        return _render("summary.html", view=self, tables=self._tables(15))

    def dataframe(self) -> Any:
        records, columns = self.records()
        return import_extra("pandas", "tables", "a DataFrame").DataFrame(records, columns=list(columns))

    def figure(self) -> Any:
        pyplot = import_extra("matplotlib.pyplot", "report", "a plot")
        charts = [chart for chart in self.charts() if chart.place][:2]
        heights = [chart.size[1] for chart in charts]
        figure, axes = pyplot.subplots(
            len(charts), figsize=(9, sum(heights)), height_ratios=heights, squeeze=False, layout="constrained"
        )
        for chart, each in zip(charts, axes[:, 0], strict=True):
            chart.draw(each)
            each.set_title(chart.title, loc="left")
        return figure

    def write_report(self, path: PathLike) -> None:
        check_report(path, self.source)
        script = (files("pyomo_slpas.report") / "templates" / "sort.js").read_text("utf-8")
        page = _render(
            "page.html",
            view=self,
            tables=self._tables(MOST_ROWS),
            charts=[(chart, _svg(chart)) for chart in sorted(self.charts(), key=lambda chart: chart.place)],
            script=script,
            script_hash=base64.b64encode(hashlib.sha256(script.encode()).digest()).decode(),
            version=__version__,
        )
        with write_atomically(path) as file:
            file.write(page)


def check_report(path: PathLike, *inputs: PathLike | None) -> None:
    check_writable(path, *inputs)
    for module in ("matplotlib", "networkx"):
        import_extra(module, "report", "a report")


def _svg(chart: Chart) -> str:
    import matplotlib
    from matplotlib.figure import Figure

    with matplotlib.rc_context({"svg.fonttype": "none", "svg.hashsalt": chart.title, "font.size": 10}):
        figure, buffer = Figure(figsize=chart.size, layout="constrained"), io.StringIO()
        chart.draw(figure.subplots())
        figure.savefig(buffer, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    return buffer.getvalue()[buffer.getvalue().index("<svg") :]


def _render(template: str, **values: Any) -> str:
    import jinja2

    loader = jinja2.PackageLoader("pyomo_slpas.report")
    return jinja2.Environment(loader=loader, autoescape=True, trim_blocks=True).get_template(template).render(values)
