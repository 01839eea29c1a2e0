"""A screen's results as they come, in an SQLite file that a killed run resumes from."""

import json
import sqlite3
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from pyomo_slpas._util.errors import InputError
from pyomo_slpas._version import __version__

FORMAT_VERSION = 3
APPLICATION_ID = 0x534C5053  # "SLPS"
SUFFIX = ".screen"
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
    "load_disconnected_mw",
    "violations",
    "worst_violation",
    "worst_loading_percent",
    "lowest_voltage",
    "highest_voltage",
    "scenario",
)
_TABLES = {
    "identity": ("part TEXT PRIMARY KEY", "value TEXT"),
    "about": ("fact TEXT PRIMARY KEY", "value TEXT"),
    "result": ("position INTEGER PRIMARY KEY", *COLUMNS),
    "superseded": ("position", *COLUMNS, "release"),
}
_FORMAT_1_RELEASE = "0.1.0"  # which did not record itself


class Store:
    """`identity` says what is being screened, part by part. Without a path, the store is temporary."""

    def __init__(self, path: Path | None, identity: dict[str, Any], *, restart: bool) -> None:
        self._path = path
        self.warnings: list[str] = []
        with errors_of(path):
            self._database = sqlite3.connect(path or "", timeout=LOCK_SECONDS, check_same_thread=False)
            try:
                with self._database:  # one transaction, so that a refusal or a kill leaves the file as it was
                    self._database.execute("BEGIN")
                    self._open(_as_text(identity), restart=restart)
            except BaseException:
                self.close()
                raise

    def _open(self, identity: dict[str, str], *, restart: bool) -> None:
        database = self._database
        if database.execute("SELECT 1 FROM sqlite_master").fetchone():
            _check(database, self._path)
        _migrate(database)
        release, stored = about(database).get("release"), dict(database.execute("SELECT part, value FROM identity"))
        if (count := 0 if restart else self.count()) and release != __version__:
            columns = ", ".join(("position", *COLUMNS))
            database.execute(f"INSERT INTO superseded ({columns}, release) SELECT {columns}, ? FROM result", (release,))
            self.warnings.append(
                f"the {count:,} saved rows were from release {release}, so they were solved again; "
                f"{self._path} keeps them in its table 'superseded'"
            )
        elif count and (differing := [part for part in identity if stored.get(part) != identity[part]]):
            raise InputError(
                f"{self._path}: it holds results for other {' and '.join(differing)}, which cannot be mixed in; "
                "choose another --out, or discard them with --restart"
            )
        # A failure may have been bad luck or too short a time limit, so it gets another try.
        database.execute("DELETE FROM result WHERE status = 'failed' OR ?", (restart or release != __version__,))
        database.execute("DELETE FROM identity")
        database.executemany("INSERT INTO identity VALUES (?, ?)", identity.items())
        database.execute("DELETE FROM about")
        database.execute("INSERT INTO about VALUES ('release', ?)", (json.dumps(__version__),))

    def describe(self, facts: dict[str, Any]) -> None:
        with errors_of(self._path), self._database:
            self._database.executemany("INSERT OR REPLACE INTO about VALUES (?, ?)", _as_text(facts).items())

    def count(self) -> int:
        with errors_of(self._path):
            return int(self._database.execute("SELECT count(*) FROM result").fetchone()[0])

    def has(self, position: int) -> bool:
        with errors_of(self._path):
            return self._database.execute("SELECT 1 FROM result WHERE position = ?", (position,)).fetchone() is not None

    def add(self, records: Iterable[tuple[Any, ...]]) -> None:
        with errors_of(self._path), self._database:
            self._database.executemany(f"INSERT OR REPLACE INTO result VALUES (?{', ?' * len(COLUMNS)})", records)

    def private_copy(self) -> sqlite3.Connection:
        with errors_of(self._path):
            return _copy(self._database)

    def close(self) -> None:
        self._database.close()


def stored_copy(path: Path) -> sqlite3.Connection:
    """In today's format. The file stays as it is."""
    if not path.is_file():
        raise InputError(f"{path}: no such file")
    with errors_of(path, "read it"), closing(sqlite3.connect(path, timeout=LOCK_SECONDS)) as database:
        _check(database, path)
        with (copy := _copy(database)):
            _migrate(copy)
        copy.execute(f"SELECT {', '.join(COLUMNS)} FROM result")
        return copy


def about(database: sqlite3.Connection) -> dict[str, Any]:
    return {fact: json.loads(value) for fact, value in database.execute("SELECT fact, value FROM about")}


def _as_text(values: dict[str, Any]) -> dict[str, str]:
    return {key: json.dumps(value, sort_keys=True) for key, value in values.items()}


def _check(database: sqlite3.Connection, path: Path | None) -> None:
    if database.execute("PRAGMA application_id").fetchone()[0] != APPLICATION_ID:
        raise InputError(f"{path}: this is not a screen's store; move it away, or choose another name")
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) > FORMAT_VERSION:
        raise InputError(f"{path}: a newer release wrote this store (format {version}); upgrade to read it")


def _migrate(database: sqlite3.Connection) -> None:
    """A format only adds tables and columns. A new file is of format 0."""
    if (version := database.execute("PRAGMA user_version").fetchone()[0]) == FORMAT_VERSION:
        return
    for table, columns in _TABLES.items():
        database.execute(f"CREATE TABLE IF NOT EXISTS {table} ({', '.join(columns)})")
        known = {each[1] for each in database.execute(f"PRAGMA table_info({table})")}
        for column in (each for each in columns if each.split()[0] not in known):
            database.execute(f"ALTER TABLE {table} ADD COLUMN {column}")
    if version == 1:
        database.execute("INSERT INTO about VALUES ('release', ?)", (json.dumps(_FORMAT_1_RELEASE),))
        database.execute("UPDATE superseded SET release = ?", (_FORMAT_1_RELEASE,))
    database.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    database.execute(f"PRAGMA user_version = {FORMAT_VERSION}")


def _copy(database: sqlite3.Connection) -> sqlite3.Connection:
    """On disk, and gone when it is closed."""
    copy = sqlite3.connect("", check_same_thread=False)
    database.execute("BEGIN")  # a backup would wait for a lock without end
    database.execute("SELECT count(*) FROM result").fetchone()
    database.backup(copy)
    database.rollback()
    return copy


@contextmanager
def errors_of(path: Path | None, doing: str = "keep the results there") -> Iterator[None]:
    try:
        yield
    except sqlite3.Error as error:
        if getattr(error, "sqlite_errorname", "").startswith(("SQLITE_BUSY", "SQLITE_LOCKED")):
            raise InputError(f"{path}: another process has locked this store; {RESUMES} once that ends") from None
        raise InputError(f"{path or 'the temporary store'}: cannot {doing}: {error}") from None
