"""The statements of a `.con` or `.sub` file, and the buses that they name."""

import re
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.files import read_text
from pyomo_slpas._util.wording import first_few
from pyomo_slpas.grid.case import Case, bus_numbers
from pyomo_slpas.grid.columns import Bus

WORD = r"""('[^']*'|"[^"]*"|\S+)"""
NUMBER = r"([-+]?(?:\d{1,12}\.?\d{0,20}|\.\d{1,20})(?:E[-+]?\d{1,2})?)"
_BEFORE_A_COMMENT = re.compile(r"""(?:'[^']*'|"[^"]*"|[^/!])*""")
_HEADING = re.compile(r"""(?:(?<=\s)'[^']*'|"[^"]*"|(?<!\s)[/!]|[^/!])*""")  # a label may hold a slash


def statements(path: Path) -> Iterator[tuple[int, str]]:
    for number, line in enumerate(read_text(path)[0].split("\n"), 1):
        pattern = _HEADING if line.lstrip().upper().startswith("CONTINGENCY") else _BEFORE_A_COMMENT
        words = pattern.match(line)[0].split()  # type: ignore[index]
        if words and words[0].upper() != "COM" and not words[0].startswith("#"):
            yield number, " ".join(words)


def bare(word: str | None, default: str = "1") -> str:
    return (word or "").strip("'\" ") or default


def matched(pattern: re.Pattern[str], statement: str) -> re.Match[str]:
    if not (match := pattern.fullmatch(statement)):
        raise InputError(f"cannot run {statement[:80]!r}")
    return match


class Faults:
    """Collects a file's bad lines, for one error."""

    def __init__(self, path: Path) -> None:
        self._path, self._found = path, list[tuple[int, str]]()

    def add(self, line: int, cause: str) -> None:
        self._found.append((line, cause))

    @contextmanager
    def at(self, line: int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.add(line, str(error))

    def refuse(self) -> None:
        if self._found:
            raise InputError(
                f"{self._path}, " + "; ".join(f"line {line}: {cause}" for line, cause in sorted(self._found))
            )


class Buses:
    """By number, or by name with or without the base voltage after it."""

    def __init__(self, case: Case) -> None:
        self._case, self._numbers = case, set(bus_numbers(case))

    @cached_property
    def _by_name(self) -> dict[str, list[tuple[int, float]]]:
        found = defaultdict(list)
        for name, (number, kv) in zip(self._case.bus_names, self._case.bus[:, [Bus.NUMBER, Bus.BASE_KV]], strict=False):
            found[" ".join(name.upper().split())].append((int(number), float(kv)))
        return found

    def __call__(self, word: str) -> int:
        if re.fullmatch(r"[0-9]{1,12}", word):
            found = [int(word)] if int(word) in self._numbers else []
        else:
            name = bare(word.upper(), "")
            found = [number for number, _ in self._by_name.get(name, ())]
            for start in range(max(len(name) - 8, 1), len(name)) if not found else ():
                if re.fullmatch(r"[0-9]+\.?[0-9]*", name[start:]):
                    named = self._by_name.get(name[:start].strip(), ())
                    found += [number for number, kv in named if abs(kv - float(name[start:])) < 0.05]
        if len(found) != 1:
            cause = f"bus {word[:40]} may be {first_few(found, 8)}" if found else f"there is no bus {word[:40]}"
            raise InputError(f"{self._case.name}: {cause}")
        return found[0]
