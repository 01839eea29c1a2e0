"""Lets one run own a store, while anyone may read it."""

import os
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from pyomo_slpas._util.errors import InputError


@contextmanager
def owning(store: Path) -> Iterator[None]:
    """The lock is SQLite's, on an empty file beside the store, so it ends with its process on every system."""
    path = Path(f"{os.path.realpath(store)}.lock")
    taken = InputError(f"{store}: another screen is running on this store; wait until it ends, or choose another --out")
    try:
        database = sqlite3.connect(path, timeout=0, isolation_level=None)
    except sqlite3.Error as error:
        raise InputError(f"{store}: cannot keep the results there: {error}") from None
    with closing(database):
        try:
            opened = path.stat()
            database.execute("PRAGMA journal_mode = OFF")
            database.execute("BEGIN EXCLUSIVE")
            if not os.path.samestat(opened, path.stat()):  # its last owner has removed it in between
                raise taken
        except (sqlite3.OperationalError, FileNotFoundError):
            raise taken from None
        except sqlite3.Error as error:
            raise InputError(f"{path}: this is not a screen's lock, so move it away: {error}") from None
        try:
            yield
        finally:
            with suppress(OSError):
                path.unlink()
