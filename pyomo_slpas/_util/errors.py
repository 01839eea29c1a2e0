"""The errors that a user can cause, and the import of optional packages."""

import difflib
import importlib
from collections.abc import Iterable
from types import ModuleType


class InputError(ValueError):
    """A file, an argument or an option is wrong. The message says where and why."""


class MissingExtraError(InputError, ImportError):
    """An optional package is not installed. The message says how to get it."""


def import_extra(module: str, extra: str, purpose: str) -> ModuleType:
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingExtraError(
            f"{purpose} needs the package '{module.split('.')[0]}': {install_hint(extra)}"
        ) from error


def install_hint(extra: str) -> str:
    return f'run pip install ".[{extra}]" in the pyomo-slpas checkout'


def suggest(word: str, known: Iterable[str]) -> str:
    """A clause that offers the nearest known words, or nothing."""
    by_folded = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(word.lower(), by_folded, n=3, cutoff=0.6)
    return f"; did you mean {' or '.join(by_folded[name] for name in nearest)}?" if nearest else ""
