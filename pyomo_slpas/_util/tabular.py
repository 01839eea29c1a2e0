"""CSV as spreadsheets save it, and CSV that spreadsheets open safely."""

import csv
import io
import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas._util.files import PathLike, read_text

_DELIMITERS = ",;\t|"
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_AMBIGUOUS = re.compile(r"[1-9]\d{0,2}[,.]\d{3}")


class Row(NamedTuple):
    place: str  # file and line
    cells: dict[str, str]
    decimal_comma: bool

    def error(self, cause: str) -> InputError:
        return InputError(f"{self.place}: {cause}")

    def number(self, column: str) -> float | None:
        """None for an empty cell. Takes a decimal comma and a percent sign."""
        written = self.cells.get(column, "")
        if not written:
            return None
        text = "".join(written.removesuffix("%").split()).replace("\u2212", "-")
        if _AMBIGUOUS.fullmatch(text) and ("," in text) != self.decimal_comma:
            raise self.error(f"{column} {written!r} is ambiguous; write it without a thousands separator")
        try:
            value = float(text.replace(",", ".")) if "_" not in text else math.nan
        except ValueError:
            value = math.nan
        if not math.isfinite(value):
            raise self.error(f"{column} {written!r} is not a number")
        return value / 100 if written.endswith("%") else value


def read_rows(path: PathLike, headings: Mapping[str, Sequence[str]], keys: Sequence[str]) -> list[Row]:
    """The rows under the first line that names one of `keys`.

    `headings` gives each column's other spellings. Titles above the header, empty rows, comment
    lines and unrelated columns are passed over; a heading that looks misspelt is refused.
    """
    text, _ = read_text(path)
    spellings = {spelling: name for name, others in headings.items() for spelling in (name, *others)}
    lines = text.split("\n")
    try:
        for start, line in enumerate(lines[:50]):
            for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
                header = [
                    _plain(cell) for cell in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
                ]
                if any(spellings.get(heading) in keys for heading in header):
                    columns = _columns(header, spellings, f"{path}, line {start + 1}")
                    return _body(path, lines, start + 1, delimiter, columns)
    except csv.Error as error:
        raise InputError(f"{path}: this is not readable CSV: {error}") from None
    raise InputError(f"{path}, line 1: no header names the column {' or '.join(map(repr, keys))}")


def _plain(heading: str) -> str:
    return re.sub(r"[\s_-]+", "_", heading.strip().lower())


def _columns(header: list[str], spellings: dict[str, str], place: str) -> list[str | None]:
    columns = [spellings.get(heading) for heading in header]
    missing = {name for name in spellings.values() if name not in columns}
    for heading, column in zip(header, columns, strict=True):
        if column and columns.count(column) > 1:
            raise InputError(f"{place}: the column '{column}' appears twice")
        if not column and heading not in ("name", "area") and (hint := suggest(heading, missing)):
            raise InputError(f"{place}: unknown column {heading!r}{hint}")
    return columns


def _body(path: PathLike, lines: list[str], start: int, delimiter: str, columns: list[str | None]) -> list[Row]:
    reader = csv.reader(io.StringIO("\n".join(lines[start:])), delimiter=delimiter, skipinitialspace=True)
    rows = []
    for record in reader:
        cells = [cell.strip() for cell in record]
        place = f"{path}, line {start + reader.line_num}"
        if not any(cells) or cells[0].startswith("#"):
            continue
        if any(cells[len(columns) :]):
            raise InputError(f"{place}: this row has {len(cells)} cells, and the header {len(columns)}")
        named = {column: cell for column, cell in zip(columns, cells, strict=False) if column}
        rows.append(Row(place, named, decimal_comma=delimiter == ";"))
    return rows


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a text as a formula."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else value
