"""Every release's store opens whole, and one run owns a store."""

import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

import pyomo_slpas as slpas
from pyomo_slpas.studies.parallel import pools
from pyomo_slpas.studies.screening import store
from tests.grids import GRIDS, PAPER_LIMITS
from tests.stores import put_store, stored

DUMPS = sorted(path.stem for path in GRIDS.parent.glob("screen_format_*.sql"))


@pytest.mark.parametrize("dump", DUMPS)
def test_a_store_opens_as_it_was_stored(dump, tmp_path):
    put_store(dump, tmp_path)
    content = (path := tmp_path / "out.csv.screen").read_bytes()
    with closing(sqlite3.connect(path)) as database:
        records = database.execute(
            "SELECT status, severity, load_shed_mw, label FROM result ORDER BY position"
        ).fetchall()
    screen = slpas.read_screen(path)
    assert [(row.status, row.severity, row.load_shed_mw, row.label) for row in screen] == records
    assert len(list(screen.superseded())) == stored(path, "superseded")
    assert f"release {screen.release}" in str(screen)
    screen.write_csv(tmp_path / "again.csv")
    assert len((tmp_path / "again.csv").read_text().splitlines()) == 1 + len(records)
    with pytest.raises(slpas.InputError, match="never overwritten"):
        screen.write_csv(path)
    assert path.read_bytes() == content


def test_a_stored_screen_has_a_report(tmp_path):
    pytest.importorskip("matplotlib")
    rows = list(slpas.screen("case57", contingencies=[41, 45], out=tmp_path / "out.csv", **PAPER_LIMITS))
    screen = slpas.read_screen(tmp_path / "out.csv")
    assert list(screen) == rows
    screen.write_report(tmp_path / "out.html")
    assert "voltages from 0.93 to 1.07" in (tmp_path / "out.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("content", "words"), [(None, "no such file"), (b"", "not a screen's store"), (b"a,b\n" * 99, "cannot read it")]
)
def test_what_is_no_store(tmp_path, content, words):
    if content is not None:
        (tmp_path / "some.screen").write_bytes(content)
    with pytest.raises(slpas.InputError, match=words):
        slpas.read_screen(tmp_path / "some.screen")


@pytest.mark.parametrize("dump", DUMPS)
def test_rows_of_another_release_are_kept_and_solved_again(dump, tmp_path, monkeypatch):
    monkeypatch.setattr(store, "__version__", "9.9")
    put_store(dump, tmp_path)
    old = slpas.read_screen(tmp_path / "out.csv")
    for has_old_rows in (True, False):
        done = []
        screen = slpas.screen(
            "case57",
            contingencies=[3, 4],
            out=tmp_path / "out.csv",
            progress=lambda count, _, done=done: done.append(count),
        )
        assert (done[0], str(screen).count("solved again")) == ((0, 1) if has_old_rows else (2, 0))
        assert list(screen.superseded()) == [*old.superseded(), *old]


@pytest.mark.parametrize("more", [[], ["--restart"], ["--vmin", "0.9"]])
def test_a_second_run_on_a_store_ends_with_one_line(tmp_path, more):
    out, endings = tmp_path / "out.csv", []

    def intrude(done, _):
        if done and not endings:
            command = [sys.executable, "-m", "pyomo_slpas", "screen", "case57", "--out", str(out), *more]
            endings.append(subprocess.run(command, capture_output=True, text=True, check=False))
            with pytest.raises(slpas.InputError, match="another screen is running"):
                slpas.screen("case57", out=out, restart=True)
            assert len(slpas.read_screen(out)) == done

    assert len(slpas.screen("case57", sample=8, out=out, jobs=1, progress=intrude)) == 8
    assert (endings[0].returncode, endings[0].stderr.count("\n")) == (2, 1)
    assert "another screen is running" in endings[0].stderr
    assert sorted(path.name for path in tmp_path.iterdir()) == ["out.csv", "out.csv.screen"]


@pytest.mark.filterwarnings("ignore")
def test_a_cluster_without_workers_says_so(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    monkeypatch.setattr(pools, "NO_WORKER_SECONDS", 1.0)
    cluster = distributed.LocalCluster(n_workers=1, threads_per_worker=1, host="127.0.0.1", dashboard_address=None)
    with cluster, distributed.Client(cluster) as client, pytest.raises(slpas.InputError, match="no workers left"):
        slpas.screen(
            "case57",
            k=2,
            scheduler=client,
            out=tmp_path / "out.csv",
            progress=lambda done, _: done and cluster.scale(0),
        )
    assert stored(tmp_path / "out.csv.screen")
