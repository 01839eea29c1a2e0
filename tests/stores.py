"""Screen stores on disk."""

import sqlite3
from contextlib import closing

from tests.grids import GRIDS


def put_store(name, folder):
    """A release's own, from its dump in `data`, as the store of `out.csv`."""
    with closing(sqlite3.connect(folder / "out.csv.screen")) as database:
        database.executescript((GRIDS.parent / f"{name}.sql").read_text())


def stored(path, table="result"):
    try:
        with closing(sqlite3.connect(f"file:{path}?mode=ro", uri=True)) as database:
            return database.execute(f"SELECT count(*) FROM {table}").fetchone()[0]
    except sqlite3.Error:
        return 0
