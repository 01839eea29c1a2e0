"""Reads pandapower's tables, whose optional columns may be missing or empty."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple


class Row(NamedTuple):
    table: str
    label: int  # in the table's index
    cells: dict[str, Any]

    @property
    def name(self) -> str:
        own = self.text("name")
        return f"{self.table} {self.label}" + (f" ({own})" if own else "")

    @property
    def on(self) -> bool:
        return self.flag("in_service")

    @property
    def is_held(self) -> bool:
        return not self.number("controllable", 1.0)

    def text(self, column: str) -> str:
        value = self.cells.get(column)
        return " ".join(value.split()) if isinstance(value, str) else str(value) if type(value) is int else ""

    def number(self, column: str, default: float = math.nan) -> float:
        """NaN by default, which the case's checks refuse."""
        try:
            value = float(self.cells[column])
        except (KeyError, TypeError, ValueError):
            return default
        return default if math.isnan(value) else value

    def flag(self, column: str) -> bool:
        return bool(self.number(column, 0.0))

    def bus(self, column: str = "bus") -> int:
        return int(self.cells[column])

    def power(self, p: str = "p_mw", q: str = "q_mvar") -> complex:
        return complex(self.number(p), self.number(q, 0.0)) * self.number("scaling", 1.0)

    def range(self, unit: str, default: tuple[float, float]) -> tuple[float, float]:
        return self.number(f"min_{unit}", default[0]), self.number(f"max_{unit}", default[1])


def rows(net: Any, table: str) -> Iterator[Row]:
    if table in net:
        yield from map(Row, [table] * len(net[table]), net[table].index.tolist(), net[table].to_dict("records"))
