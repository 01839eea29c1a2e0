"""pypowsybl's tables as plain rows, beside the draft that they fill."""

import math
from collections.abc import Iterator
from typing import Any

from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.formats.draft import Draft

Element = dict[str, Any]
ENDLESS = 1e15  # IIDM writes the largest float or double for no limit


def finite(value: Any, default: float) -> float:
    return float(value) if abs(value) < ENDLESS else default


def span(low: float, high: float) -> tuple[float, float]:
    return finite(low, -math.inf), finite(high, math.inf)


def name_of(kind: str, element: Element) -> str:
    return f"{kind} {element['name'] or element['id']}"


class Tables:
    def __init__(self, network: Any, draft: Draft) -> None:
        self.network, self.draft = network, draft
        self.numbers: dict[str, int] = {}  # by the identifier of a bus in the bus-breaker view

    def rows(self, table: str) -> list[Element]:
        return getattr(self.network, f"get_{table}")(all_attributes=True).reset_index().to_dict("records")

    def by_id(self, table: str) -> dict[str, Element]:
        return {row["id"]: row for row in self.rows(table)}

    def extension(self, name: str) -> list[Element]:
        return self.network.get_extensions(name).reset_index().to_dict("records")

    def connected(self, table: str) -> Iterator[tuple[Element, int]]:
        return ((row, self.bus(row)) for row in self.rows(table) if row["connected"])

    def bus(self, element: Element, side: str = "") -> int:
        """Where it is connected, or would be."""
        return self.numbers[element[f"bus_breaker_bus{side}_id"]]

    def kv(self, bus: int) -> float:
        return self.draft.bus(bus)[Bus.BASE_KV]

    def is_live(self, bus: int) -> bool:
        return self.draft.bus(bus)[Bus.TYPE] != BusType.ISOLATED

    def per_unit(self, siemens: complex, kv: float) -> complex:
        return siemens * kv**2 / self.draft.base
