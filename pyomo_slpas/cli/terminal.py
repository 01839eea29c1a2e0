"""Results on stdout and progress on stderr, with colour and bars only in a terminal."""

import json
import logging
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import click

EXIT_CODES = {"intact": 0, "restored": 0, "failed": 1, "bad input": 2, "infeasible": 3, "interrupted": 130}


def show(result: Any, most: int = 15) -> None:
    from pyomo_slpas.report.views import view_of

    view = view_of(result)
    if sys.stdout.isatty():
        from rich.console import Console

        view.show(Console(highlight=False), most)
    else:
        click.echo(view.text(most))


def show_json(data: Any) -> None:
    click.echo(json.dumps(data, indent=2))


@contextmanager
def progress_lines(name: str) -> Iterator[None]:
    log, handler = logging.getLogger(name), logging.StreamHandler(sys.stderr)
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)


@contextmanager
def progress_bar(what: str) -> Iterator[Callable[[int, int], None] | None]:
    if not sys.stderr.isatty():
        yield None
        return
    from rich import progress
    from rich.console import Console

    columns = (what, progress.BarColumn(), progress.MofNCompleteColumn(), progress.TimeRemainingColumn(), "left")
    with progress.Progress(*columns, console=Console(stderr=True), transient=True) as bar:

        def update(done: int, total: int) -> None:
            # The task begins at what a resume already has, so that this does not count as speed.
            task = bar.task_ids[0] if bar.task_ids else bar.add_task(what, total=total, completed=done)
            bar.update(task, completed=done, total=total)

        yield update
