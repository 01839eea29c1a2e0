"""A screen's results as they come, in an SQLite file that a killed run resumes from."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pyomo_slpas._util.errors import InputError

FORMAT_VERSION = 1
APPLICATION_ID = 0x534C5053  # "SLPS"
LOCK_SECONDS = 5.0
RESUMES = "the same command resumes the screen"
COLUMNS = (
    "branches",
    "generators",
    "status",
    "severity",
    "load_shed_mw",
    "load_shed_mvar",
    "generation_change_mw",
    "label",
    "reason",
    "shed_buses",
)
_SCHEMA = f"""
    BEGIN;
    PRAGMA application_id = {APPLICATION_ID};
    PRAGMA user_version = {FORMAT_VERSION};
    CREATE TABLE identity (part TEXT PRIMARY KEY, value TEXT);
    CREATE TABLE result (position INTEGER PRIMARY KEY, {", ".join(COLUMNS)});
    COMMIT;
"""

ELEMENTS = "further elements of the case"  # a part of the identity that the first release did not have


class Superseded(NamedTuple):
    """The first release read some files as another grid. Its rows for those are kept apart, and solved again."""

    parts: tuple[str, ...] = ()  # of the identity, that may differ for that reason
    always: bool = False


class Store:
    """`identity` says what is being screened, part by part. Without a path, the store is temporary."""

    def __init__(self, path: Path | None, identity: dict[str, Any], *, restart: bool, superseded: Superseded) -> None:
        self._path, self._superseded = path, superseded
        self.warnings: list[str] = []
        with self._errors():
            self._database = sqlite3.connect(path or "", timeout=LOCK_SECONDS, check_same_thread=False)
            try:
                self._open(
                    {part: json.dumps(value, sort_keys=True) for part, value in identity.items()}, restart=restart
                )
            except BaseException:
                self.close()
                raise

    def _open(self, identity: dict[str, str], *, restart: bool) -> None:
        database = self._database
        if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
            database.executescript(_SCHEMA)
        if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
            raise InputError(f"{self._path}: this is not a screen's store; move it away, or choose another name")
        if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
            raise InputError(f"{self._path}: a newer release wrote this store (format {version}); upgrade to read it")
        stored = dict(database.execute("SELECT part, value FROM identity"))
        differing = (
            [part for part in stored if stored[part] != identity.get(part)] if self.count() and not restart else []
        )
        excused = ELEMENTS not in stored and set(differing) <= set(self._superseded.parts)
        if differing and not excused:
            raise InputError(
                f"{self._path}: it holds results for other {' and '.join(differing)}, which cannot be mixed in; "
                "choose another --out, or discard them with --restart"
            )
        with database:
            if excused and not restart and self.count() and (differing or self._superseded.always):
                database.execute("CREATE TABLE IF NOT EXISTS superseded AS SELECT * FROM result")
                restart = True
                self.warnings.append(
                    "the saved rows were for this file or model as an earlier release read it, so they were solved "
                    f"again; {self._path} keeps them in its table 'superseded'"
                )
            # A failure may have been bad luck or too short a time limit, so it gets another try.
            database.execute("DELETE FROM result WHERE status = 'failed' OR ?", (restart,))
            database.executemany("INSERT OR REPLACE INTO identity VALUES (?, ?)", identity.items())

    @contextmanager
    def _errors(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
                raise InputError(
                    f"{self._path}: another process has locked this store; {RESUMES} once that ends"
                ) from None
            raise InputError(f"{self._path or 'the temporary store'}: cannot keep the results there: {error}") from None

    def count(self) -> int:
        with self._errors():
            return int(self._database.execute("SELECT count(*) FROM result").fetchone()[0])

    def has(self, position: int) -> bool:
        with self._errors():
            return self._database.execute("SELECT 1 FROM result WHERE position = ?", (position,)).fetchone() is not None

    def add(self, records: Iterable[tuple[Any, ...]]) -> None:
        with self._errors(), self._database:
            self._database.executemany(f"INSERT OR REPLACE INTO result VALUES (?{', ?' * len(COLUMNS)})", records)

    def private_copy(self) -> sqlite3.Connection:
        """On disk, and gone when it is closed."""
        copy = sqlite3.connect("", check_same_thread=False)
        with self._errors():
            self._database.execute("BEGIN")  # a backup would wait for a lock without end
            self.count()
            self._database.backup(copy)
            self._database.rollback()
        return copy

    def close(self) -> None:
        self._database.close()
