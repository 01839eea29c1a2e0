import dataclasses
import os
import re
import shutil
import subprocess

import pytest

import pyomo_slpas as slpas
from tests.grids import PAPER_LIMITS, stressed57

pytest.importorskip("matplotlib").use("agg")
HOSTILE = "<b id=x>$\\no$ [red]\x1b"


@pytest.fixture(scope="module")
def case():
    return dataclasses.replace(stressed57(), bus_names=(HOSTILE,) * 57)


@pytest.fixture(scope="module")
def results(case):
    return {
        "plan": slpas.restore(case.without([45]), **PAPER_LIMITS),
        "infeasible": slpas.restore(case, vmin=1.05, vmax=1.06),
        "screen": slpas.screen(case, contingencies=[1, 41, 60, {"branches": [3], "label": HOSTILE}], **PAPER_LIMITS),
        "attack": slpas.attack(case, 2, max_solves=8, **PAPER_LIMITS),
    }


@pytest.mark.parametrize("kind", ["plan", "infeasible", "screen", "attack"])
def test_every_form_keeps_names_as_text(results, kind, tmp_path):
    result = results[kind]
    result.write_report(tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    assert "<svg" in page
    assert not re.search(r'(src|href)="(?!#|data:)', page)
    assert "<b id=x>" not in page + result._repr_html_()
    assert "\x1b" not in str(result)
    assert kind == "attack" or (HOSTILE[:-1] in str(result) and "&lt;b id=x&gt;" in page)
    assert result.plot().axes


def test_dataframes(results):
    pytest.importorskip("pandas")
    assert results["plan"].to_dataframe().mw.sum() == pytest.approx(results["plan"].load_shed_mw)
    assert results["screen"].to_dataframe().branches.tolist() == ["1", "41", "60", "3"]


def test_a_browser_shows_the_plan(results, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    results["plan"].write_report(tmp_path / "out.html")
    flags = "--headless --disable-gpu --no-first-run --dump-dom".split()
    flags += "--disable-background-networking --disable-component-update --disable-sync".split()
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "out.html").as_uri()]
    page = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert page.count("<svg") == 3
    assert all(words in page for words in ("case57: restored", "de-energised", "active-set step", "outage"))
    assert '<b id="x">' not in page
