import json
import subprocess
import sys

import pytest

import pyomo_slpas as slpas
from tests.grids import TEXT, grid, slack, unit

STRESSED = "case57 --scale-impedance 2 --vmin 0.93 --vmax 1.07 --formulation basic".split()


def test_restore_prints_json_and_writes_a_solved_case(cli, tmp_path):
    code, out, err = cli("restore", *STRESSED, "--json", "-v", "--write-case", tmp_path / "out.m")
    plan = json.loads(out)
    assert (code, plan["status"], len(plan["actions"])) == (0, "restored", 11)
    assert (plan["load_shed_mw"], plan["load_shed_mvar"]) == pytest.approx((35.65, 16.57), abs=0.005)
    assert (set(plan["iterations"]), set(plan["seconds"])) == (
        {"lp", "simplex", "active_set", "tweaks", "interior"},
        {"read", "build", "extract", "solve"},
    )
    assert "pivots" in err
    assert json.loads(cli("restore", tmp_path / "out.m", "--json", "--formulation", "basic")[1])["status"] == "intact"


@pytest.mark.parametrize(
    ("words", "code", "said"),
    [
        ("restore case57 --vmin 0.9", 0, "intact"),
        ("restore case57 --scale-impedance 2 --formulation basic --option max_iter=1", 1, "failed"),
        ("restore case57 --drop-branch 60 --formulation basic", 3, "smallest relaxation"),
        (
            "restore case57 --formulation operational --weight redispatch=0.1 --drop-generators-at 12 --scale-load 1.1",
            0,
            "restored",
        ),
        ("screen case57 --elements generators", 0, "7 contingencies"),
        ("attack case57 -k 1 --max-solves 9", 0, "a search, not a proof"),
        ("attack case57 -k 1 --max-solves 9 --json", 0, '"solves": 9'),
        ("info case57", 0, "1250.8 MW"),
        ("info case57 --json", 0, '"branches": 80'),
    ],
)
def test_exit_codes_and_plain_output(cli, words, code, said):
    found, out, err = cli(*words.split())
    assert (found, err) == (code, "")
    assert said in out
    assert "\x1b" not in out


@pytest.mark.parametrize(
    ("words", "said"),
    [
        ("restore missing/grid.m", "missing/grid.m: no such file"),
        ("info cse57", "did you mean case57"),
        ("restore case57 --drop-branch 81", "no branch 81"),
        ("restore case57 --drop-generators-at 99", "no bus 99"),
        ("restore case57 --drop-generators-at 4", "bus 4 has no generator"),
        ("restore case57 --vmin 1.1 --vmax 0.9", "vmin 1.1 is above vmax 0.9"),
        ("restore case57 --vmin 1.1", "at bus 1"),
        ("restore case57 --scale-impedance nan", "positive"),
        ("restore case57 --vmin low", "not a valid float"),
        ("restore case57 --option tole=1", "did you mean tol"),
        ("restore case57 --write-case missing/out.m", "does not exist"),
        ("screen case57 --jobs 0", "jobs must be"),
        ("attack case57 -k 0", "k must be"),
    ],
)
def test_bad_input_gets_one_line(cli, words, said):
    code, out, err = cli(*words.split())
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert said in err


@pytest.mark.parametrize("words", ["restore --write-case", "restore --report", "screen --out"])
def test_the_input_is_never_overwritten(cli, tmp_path, words):
    (tmp_path / "grid.m").write_text(TEXT)
    command, flag = words.split()
    assert cli(command, tmp_path / "grid.m", flag, tmp_path / "." / "grid.m")[0] == 2
    assert (tmp_path / "grid.m").read_text() == TEXT


def test_a_missing_extra_is_named(cli, monkeypatch, tmp_path):
    for module in ("matplotlib", "cyipopt"):
        monkeypatch.setitem(sys.modules, module, None)
    assert 'pip install ".[report]"' in cli("restore", "case57", "--report", tmp_path / "out.html")[2]
    assert 'pip install ".[ipopt]"' in cli("compare", "case57")[1]


def test_the_peers_agree_and_the_model_keeps_its_values():
    pytest.importorskip("cyipopt")
    pytest.importorskip("pypower")
    model = slpas.build_model(slpas.read_case("case57").scale_impedance(2), "basic", vmin=0.93, vmax=1.07)
    rows = slpas.compare(model).rows[:5]
    assert [row.objective for row in rows] == pytest.approx([0.52224] * 5, abs=1e-4)
    assert model.shed[31].value == 0


def test_ipopt_is_compared_on_a_grid_with_no_live_bus():
    pytest.importorskip("cyipopt")
    rows = slpas.compare(grid([slack(pd=8)], [unit(1, status=0)], [])).rows[:4]
    assert [(row.status, row.objective) for row in rows] == [("optimal", pytest.approx(0.08))] * 4


def test_help_and_version_import_nothing_heavy():
    code = (
        "import sys, pyomo_slpas.cli.main; print([name for name in ('numpy', 'scipy', 'rich') if name in sys.modules])"
    )
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout == "[]\n"


def test_parts_of_numpy_that_a_command_puts_off_still_load_on_demand():
    script = """
import sys
from pyomo_slpas.cli.main import commands
commands.main(["restore", "case57"], standalone_mode=False)
print("numpy.f2py.crackfortran" in sys.modules)
from numpy.f2py import get_include
print("numpy.f2py.crackfortran" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split()[-2:] == ["False", "True"]


@pytest.mark.parametrize("arguments", ["'case57'", "'case57', vmin=0.9"])
def test_a_plan_loads_nothing_slow_that_it_does_not_need(arguments):
    script = f"import sys, pyomo_slpas; str(pyomo_slpas.restore({arguments})); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True).split()
    assert not {"highspy", "pyomo_slpas.studies", "pyomo_slpas.shedding.proof"} & set(loaded)


def test_the_command_spares_the_statistics_that_pyomo_imports_with_scipy():
    command = [sys.executable, "-X", "importtime", "-m", "pyomo_slpas", "restore", "case57", "--vmin", "0.9"]
    imported = subprocess.run(command, capture_output=True, text=True, check=True).stderr.split()
    assert "scipy.sparse" in imported and "scipy.stats" not in imported
