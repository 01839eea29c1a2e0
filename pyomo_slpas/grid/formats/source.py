"""Where a grid came from, and what its reader has to say."""

import logging
import re
import warnings
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.wording import first_few

MOST_NAMES = 3


@dataclass
class Source:
    name: str
    label: str
    path: Path | None = None
    lines: Mapping[str, Sequence[int]] = field(default_factory=dict)
    last_line: int | None = None
    may_be_misread: bool = False  # the format has elements that we may not know of
    warnings: list[str] = field(default_factory=list)
    _omitted: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))
    _noted: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))

    def error(self, cause: str, table: str = "", row: int = 0) -> InputError:
        lines = self.lines.get(table)
        line = lines[min(row, len(lines) - 1)] if lines else self.last_line
        return InputError(f"{self.label}, line {line}: {cause}" if line else f"{self.label}: {cause}")

    def refuse(self, wrong: Mask, table: str, cause: str, values: Floats) -> None:
        for row in np.flatnonzero(wrong)[:1]:
            raise self.error(f"{table} row {row + 1}: {cause.format(format(values[row], '.15g'))}", table, row)

    def omit(self, what: str, element: str = "") -> None:
        """Something is left out or approximated, and that changes the electrical result."""
        self._omitted[what].append(element)

    def note(self, what: str, element: str = "") -> None:
        """Something was assumed that the user may want to know."""
        self._noted[what].append(element)

    def omissions(self) -> tuple[str, ...]:
        return _by_kind(self._omitted)

    def all_warnings(self) -> tuple[str, ...]:
        return (*self.warnings, *_by_kind(self._noted))


def _by_kind(kinds: dict[str, list[str]]) -> tuple[str, ...]:
    said = []
    for what, elements in kinds.items():
        named = [element for element in elements if element]
        said.append(f"{what}: {first_few(named, MOST_NAMES)}" if named else what)
    return tuple(said)


def grouped(messages: Iterable[str]) -> list[str]:
    """One of those that differ only in numbers and quoted names, with a count of the others."""
    kinds: dict[str, list[str]] = defaultdict(list)
    for message in dict.fromkeys(" ".join(text.split()) for text in messages):
        kinds[re.sub(r"`[^`]*`|'[^']*'|\"[^\"]*\"|[-+]?\d[\w.+-]*", "", message)].append(message)
    return [first + f" (and {len(rest)} more of this kind)" * bool(rest) for first, *rest in kinds.values()]


class _Collector(logging.Handler):
    def __init__(self, said: list[str]) -> None:
        super().__init__(logging.WARNING)
        self.said = said

    def emit(self, record: logging.LogRecord) -> None:
        self.said.append(record.getMessage())


@contextmanager
def library(name: str, source: Source) -> Iterator[None]:
    """Pass a library's warnings on, and turn whatever it raises into our own error."""
    said: list[str] = []
    collector = _Collector(said)
    logging.getLogger(name).addHandler(collector)
    try:
        with warnings.catch_warnings(record=True) as caught:
            yield
    except InputError:
        raise
    except Exception as error:
        raise source.error(f"{name} cannot read it: {' '.join(str(error).split()) or type(error).__name__}") from None
    finally:
        logging.getLogger(name).removeHandler(collector)
    said += [str(warning.message) for warning in caught if warning.category is UserWarning]
    source.warnings.extend(f"{name}: {text}" for text in grouped(said))
