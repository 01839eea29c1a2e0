import base64
import dataclasses
import hashlib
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
        "plan": slpas.restore(case.without([45]), "basic", **PAPER_LIMITS),
        "infeasible": slpas.restore(case, "basic", vmin=1.05, vmax=1.06),
        "screen": slpas.screen(
            case, "basic", contingencies=[1, 41, 60, {"branches": [3], "label": HOSTILE}], **PAPER_LIMITS
        ),
        "attack": slpas.attack(case, 2, "basic", max_solves=8, **PAPER_LIMITS),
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


def test_a_browser_shows_the_plan_and_sorts_its_tables(case, tmp_path):
    if not (browser := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    branch = case.branch.copy()
    branch[:, 5] = 150
    slpas.restore(
        dataclasses.replace(case.scale_impedance(0.7), branch=branch).without([45]), **PAPER_LIMITS
    ).write_report(tmp_path / "out.html")
    page = (tmp_path / "out.html").read_text(encoding="utf-8")
    headings = re.findall("<h2>(.*)</h2>", page)
    assert (headings[0], headings[-1]) == ("Broken before any action", "Convergence")
    assert headings.index("Other actions") + 1 == headings.index("The most loaded branches")
    # The page's own policy admits one more script, which clicks twice on the first table's values.
    click = "for (const _ of [1, 2]) [...document.querySelectorAll('th')].find(th => th.textContent == 'value').click()"
    allowed = base64.b64encode(hashlib.sha256(click.encode()).digest()).decode()
    page = page.replace("script-src", f"script-src 'sha256-{allowed}'").replace("</body>", f"<script>{click}</script>")
    (tmp_path / "out.html").write_text(page, encoding="utf-8")
    flags = "--headless --disable-gpu --no-first-run --dump-dom".split()
    flags += "--disable-background-networking --disable-component-update --disable-sync".split()
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [browser, *flags, f"--user-data-dir={tmp_path / 'profile'}", (tmp_path / "out.html").as_uri()]
    shown = subprocess.run(command, capture_output=True, text=True, timeout=120, check=True).stdout
    assert shown.count("<svg") == 4
    assert '<b id="x">' not in shown

    def values(html):
        rows = re.findall("<tr>(.*?)</tr>", html.split("<tbody>")[1].split("</tbody>")[0])
        return [float(re.findall(">([^<]*)</td>", row)[4]) for row in rows]

    assert values(shown) == sorted(values(page), reverse=True) != values(page)
