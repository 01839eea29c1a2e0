"""One record of a text format, with its fields by name."""

import math
from typing import NamedTuple

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.ratings import Rating


class Record(NamedTuple):
    label: str
    line: int
    tokens: list[str]  # text keeps its quotes
    places: dict[str, int]

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.label}, line {self.line}: {cause}" if self.line else f"{self.label}: {cause}")

    def text(self, name: str, default: str = "") -> str:
        place = self.places.get(name, len(self.tokens))
        token = self.tokens[place] if place < len(self.tokens) else ""
        return (token[1:-1] if len(token) > 1 and token[0] == token[-1] in "'\"" else token).strip() or default

    def number(self, name: str, default: float | None = 0.0) -> float:
        """A field without a default must be there."""
        if not (written := self.text(name)):
            if default is None:
                raise self.error(f"the field {name} is missing")
            return default
        return self.parsed(name, written)

    def parsed(self, name: str, written: str) -> float:
        try:
            value = float(written.replace("D", "E").replace("d", "e"))
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{name} is {written[:40]!r}, and must be a number")
        return value

    def whole(self, name: str, default: int | None = 0) -> int:
        if (value := self.number(name, default)) % 1:
            raise self.error(f"{name} is {value:g}, and must be a whole number")
        return int(value)

    def bus(self, name: str) -> int:
        """A minus sign only marks the metered end."""
        return abs(self.whole(name, None))

    def pair(self, real: str, imaginary: str) -> complex:
        return complex(self.number(real), self.number(imaginary))

    def limits(self, kind: int, ends: tuple[int, ...] = (0, 1)) -> list[Rating]:
        values = tuple(self.number(f"RATE{number}") for number in (1, 2, 3))
        return [Rating(kind, end, values) for end in ends]
