"""CSV as spreadsheets save it, and CSV that spreadsheets open safely."""

import csv
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import InputError, suggest
from pyomo_slpas._util.files import PathLike, read_text
from pyomo_slpas._util.wording import printable

_DELIMITERS = ",;\t|"
_FORMULA_STARTS = ("=", "+", "-", "@")
_DESCRIPTIONS = ("name", "names", "area", "zone", "note", "notes", "comment", "description", "type", "kv", "owner")
_NO_COMMENT = re.compile(r"#\s*[\d\s:-]+|#[A-Z/0]+[!?]|#N/?[AV]")  # a numbered row, or a spreadsheet's error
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
            raise self.error(f"{column} {written[:40]!r} is not a number")
        return value / 100 if written.endswith("%") else value


def read_rows(path: PathLike, headings: Mapping[str, Sequence[str]], keys: Sequence[str], stems: str) -> list[Row]:
    """The rows under the first line that names one of `keys`.

    `headings` gives each column's other spellings. Titles above the header, empty rows, comments and unrelated
    columns are passed over. A heading is refused if it looks misspelt, or if a word of it has one of the `stems`.
    """
    text, _ = read_text(path)
    spellings = {spelling: name for name, others in headings.items() for spelling in (name, *others)}
    lines = text.split("\n")
    for start, line in enumerate(lines[:50]):
        for delimiter in sorted(_DELIMITERS, key=line.count, reverse=True):
            header = next(_records(path, [line], start, delimiter, strict=False), (0, []))[1]
            if any(spellings.get(_plain(heading)) in keys for heading in header):
                columns = _columns(header, spellings, stems, f"{path}, line {start + 1}")
                return _body(path, lines, start + 1, delimiter, columns)
    raise InputError(f"{path}, line 1: no header names the column {' or '.join(map(repr, keys))}")


def _plain(heading: str) -> str:
    return "_".join(re.findall(r"[^\W_]+|%", heading.lower()))


def _columns(header: list[str], spellings: dict[str, str], stems: str, place: str) -> list[str | None]:
    """None for one that is unrelated, and "" for one without a heading."""
    columns = [spellings.get(_plain(heading), None if heading else "") for heading in header]
    missing = {name for name in spellings.values() if name not in columns}
    for heading, column in zip(header, columns, strict=True):
        words = _plain(heading).split("_")
        if column and columns.count(column) > 1:
            raise InputError(f"{place}: the column '{column}' appears twice")
        if column is not None or words[-1] in _DESCRIPTIONS:
            continue
        is_like_ours = any(
            word == stem or (len(stem) > 2 and word.startswith(stem)) for word in words for stem in stems.split()
        )
        if (hint := suggest(_plain(heading), missing)) or is_like_ours:
            known = ", ".join(dict.fromkeys(spellings.values()))
            hint = (
                hint or f" may be meant for us; the columns are {known}, so merge it into one, or rename or delete it"
            )
            raise InputError(f"{place}: unknown column {heading[:60]!r}{hint}")
    return columns


def _records(
    path: PathLike, lines: list[str], start: int, delimiter: str, *, strict: bool
) -> Iterator[tuple[int, list[str]]]:
    """Each with the number of its first line."""
    reader, line = csv.reader((f"{line}\n" for line in lines), delimiter=delimiter, skipinitialspace=True), start + 1
    try:
        for record in reader:
            if strict and any(cell.endswith("\n") for cell in record[-1:]) and reader.line_num == len(lines):
                raise InputError(f"{path}, line {line}: a quote is not closed")
            yield line, [cell.strip() for cell in record]
            line = start + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"{path}, line {line}: this is not readable CSV: {error}") from None


def _body(path: PathLike, lines: list[str], start: int, delimiter: str, columns: list[str | None]) -> list[Row]:
    rows = []
    for line, cells in _records(path, lines[start:], start, delimiter, strict=True):
        place = f"{path}, line {line}"
        if not any(cells) or (
            cells[0].startswith("#")
            and not any(char.isdigit() for cell in cells[1:] for char in cell)
            and not _NO_COMMENT.fullmatch(cells[0])
        ):
            continue  # a comment has no number beyond its first cell
        if any(delimiter in later and re.search(r"\d", later) for cell in cells for later in cell.split("\n")[1:]):
            raise InputError(f"{place}: a quote here runs over what looks like the next row; close it on its own line")
        if any(cells[len(columns) :]):
            raise InputError(f"{place}: this row has {len(cells)} cells, and the header {len(columns)}")
        if any(
            column == "" and cell for column, cell in list(zip(columns, cells, strict=False))[1:]
        ):  # the first may be an index
            raise InputError(f"{place}: this row has a value in a column without a heading")
        named = {column: cell for column, cell in zip(columns, cells, strict=False) if column}
        rows.append(Row(place, named, decimal_comma=delimiter == ";"))
    return rows


def as_text(value: Any) -> Any:
    """Keep a spreadsheet from running a text as a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value)
    return f"'{text}" if text.lstrip().startswith(_FORMULA_STARTS) else text
