"""Gives results their printed, plotted and tabular forms, which `report` makes when first asked."""

from typing import Any

from pyomo_slpas._util.files import PathLike


class Printable:
    def _view(self) -> Any:
        # `report` builds on the packages that define the results. pyproject.toml declares this exception.
        from pyomo_slpas.report.views import view_of

        return view_of(self)

    def __str__(self) -> str:
        return self._view().text()

    def _repr_html_(self) -> str:
        return self._view().html()

    def to_dataframe(self) -> Any:
        """The main table as a pandas DataFrame: a plan's actions, or a row for each solve."""
        return self._view().dataframe()


class Presentable(Printable):
    def plot(self) -> Any:
        """A Matplotlib figure: a plan's network and voltages, or a study's ranked severities."""
        return self._view().figure()

    def write_report(self, path: PathLike) -> None:
        """Write one self-contained HTML page."""
        self._view().write_report(path)
