"""The iteration log. It is only written: nothing in the method reads it."""

from collections.abc import Callable

from pyomo_slpas.solver.result import Iteration, Result

HEADER = "iter  phase          objective  violation       step     radius    penalty  changes  outcome\n"


class Log:
    def __init__(self, write: Callable[[str], object] | None) -> None:
        self._write = write
        self.history: list[Iteration] = []

    def begin(self, variables: int, constraints: int) -> None:
        if self._write:
            self._write(f"slpas: {variables} variables, {constraints} constraints\n{HEADER}")

    def add(self, row: Iteration) -> None:
        if self._write:
            self._write(
                f"{len(self.history):4d}  {row.phase:10s} {row.objective:13.6e} {row.violation:10.2e} {row.step:10.2e} "
                f"{row.radius:10.2e} {row.penalty:10.2e} {row.changes:8d}  {row.outcome}\n"
            )
        self.history.append(row)

    def event(self, text: str) -> None:
        """A change of method, or something that the method worked around."""
        if self._write:
            self._write(f"      note: {text}\n")

    def end(self, result: Result) -> None:
        if self._write:
            counts = result.counts
            self._write(
                f"{result.status}: {result.message}\n"
                f"LPs {counts.lp}, pivots {counts.simplex}, active-set steps {counts.active_set}, "
                f"tweaks {counts.tweaks}, interior iterations {counts.interior}, "
                f"n - m - |A| = {result.degrees_of_freedom}, {result.seconds:.3f} s\n"
            )
