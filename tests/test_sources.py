"""Cases from other tools, and written cases in MATPOWER itself."""

import importlib.util
import itertools
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.io import savemat

import pyomo_slpas as slpas
from benchmarks.references import matpower_script
from tests.grids import GRIDS, PAPER_LIMITS, stressed57
from tests.random_grids import pandapower_network, raw_text


def severity(case):
    return slpas.restore(case.scale_impedance(2), "basic", **PAPER_LIMITS).severity


def test_mat_files(tmp_path):
    case = slpas.read_case("case57")
    fields = {"version": "2", "baseMVA": 100, "bus": case.bus, "gen": case.gen, "branch": case.branch}
    savemat(tmp_path / "grid.mat", {"anything": fields})
    assert severity(slpas.read_case(tmp_path / "grid.mat")) == pytest.approx(52.224, abs=1e-3)
    (tmp_path / "cut.mat").write_bytes((tmp_path / "grid.mat").read_bytes()[:900])
    with pytest.raises(slpas.InputError, match=r"cut\.mat"):
        slpas.read_case(tmp_path / "cut.mat")


def test_pypower_dictionaries():
    case = slpas.read_case(pytest.importorskip("pypower.case57").case57())
    assert severity(case) == pytest.approx(52.224, abs=1e-3)


def test_psse_files(tmp_path):
    powerio = pytest.importorskip("powerio")
    text = powerio.emit(powerio.parse(str(slpas.read_case("case57").path)), "psse").text
    (tmp_path / "grid.RAW").write_bytes(text.replace("\n", "\r\n").encode("utf-16"))
    assert severity(slpas.read_case(tmp_path / "grid.RAW")) == pytest.approx(52.224, abs=1e-3)
    (tmp_path / "bad.raw").write_text("not a grid")
    with pytest.raises(slpas.InputError, match=r"bad\.raw"):
        slpas.read_case(tmp_path / "bad.raw")


@pytest.mark.filterwarnings("ignore")
def test_pandapower_networks_keep_their_numbers_and_their_power_flow():
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    for index, kv in ((30, 110), (7, 20), (12, 20), (9, 20)):
        pp.create_bus(net, kv, index=index, name=f"b{index}", in_service=index != 9)
    pp.create_ext_grid(net, 30, vm_pu=1.02)
    pp.create_transformer(net, 30, 7, "25 MVA 110/20 kV")  # it shifts by 150 degrees and has iron losses
    for on in (False, True):
        pp.create_line(net, 7, 12, 3, "NA2XS2Y 1x240 RM/25 12/20 kV", in_service=on)
    pp.create_load(net, 12, 6, 2)
    case = slpas.read_case(net)
    assert case.branch[:, 10].tolist() == [0, 1, 1]
    pp.runpp(net, numba=False)
    for formulation in ("basic", "operational"):
        plan = slpas.restore(case, formulation, vmin=0.9, vmax=1.1)
        voltages = dict(plan.operating_point.bus[:, [0, 7]])
        assert plan.status == "intact"
        assert [voltages[index] for index in (30, 7, 12)] == pytest.approx(
            net.res_bus.vm_pu[[30, 7, 12]].tolist(), abs=1e-7
        )


@pytest.mark.parametrize("name", ["three_winding", "remote_regulation", "line_reactor", "impedance_load"])
def test_what_powerio_reads_keeps_its_elements(tmp_path, name):
    powerio = pytest.importorskip("powerio")
    (tmp_path / "grid.rawx").write_text(powerio.emit(powerio.parse(str(GRIDS / f"{name}.raw")), "psse-rawx").text)
    plans = [slpas.restore(path, "basic") for path in (tmp_path / "grid.rawx", GRIDS / f"{name}.raw")]
    assert plans[0].operating_point.bus[:, 7] == pytest.approx(plans[1].operating_point.bus[:, 7])


@pytest.mark.parametrize(
    "imports", ["lightsim2grid, pyomo_slpas", "pandapower, pyomo_slpas", "lightsim2grid, nbklu", "nbklu, lightsim2grid"]
)
def test_no_order_of_imports_mixes_two_copies_of_klu(imports):
    for name in imports.split(", "):
        if not importlib.util.find_spec(name):
            pytest.skip(f"needs {name}")
    code = (
        f"import {imports}, pyomo_slpas as slpas; from pyomo_slpas._util import lu;"
        "print(slpas.restore('case57', vmin=0.9).status, lu.nbklu is not None)"
    )
    status, has_klu = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    ).stdout.split()
    assert status == "intact"
    assert has_klu == "True" or "nbklu" in imports or not importlib.util.find_spec("nbklu")


def test_python_files_are_not_run(tmp_path):
    (tmp_path / "case.py").write_text("raise SystemExit")
    with pytest.raises(slpas.InputError, match="never executed"):
        slpas.read_case(tmp_path / "case.py")


def test_a_case_written_by_format_1_still_opens():
    case = slpas.read_case(Path(__file__).parent / "data" / "written_format_1.m")
    assert slpas.restore(case, "basic").status == "intact"


def test_matpower_finds_written_cases_solved(tmp_path):
    pytest.importorskip("matpower")
    pytest.importorskip("pandapower")
    if not shutil.which("octave"):
        pytest.skip("needs Octave")
    plans = [
        slpas.restore(stressed57().without([45]), "basic", **PAPER_LIMITS),  # a dead bus
        slpas.restore(slpas.read_case("case118").without([7], [3]), "basic"),  # a live island
        slpas.restore(slpas.read_case("case_RTS_GMLC").scale_load(1.3), "operational"),  # a DC line, and shared buses
    ]
    for name in ("three_winding.raw", "remote_regulation.raw", "impedance_load.raw", "switch_table.m"):
        plans.append(slpas.restore(GRIDS / name, "basic"))
    for name in ("dispatchable_load.m", "storage_table.m", "tiny_reactance.m", "dc_from_dead_bus.m"):
        plans.append(slpas.restore(GRIDS / name, "operational"))
    for seed, formulation in itertools.product(range(3), ("basic", "operational")):
        (tmp_path / "random.raw").write_text(raw_text(seed))
        for source in (tmp_path / "random.raw", pandapower_network(seed)):
            plans.append(slpas.restore(slpas.read_case(source).scale_load(2), formulation, vmin=0.92, vmax=1.15))
    script = matpower_script()
    for number, plan in enumerate(plans):
        plan.write_case(tmp_path / f"plan{number}.m")
        script += (
            f"a = loadcase('plan{number}'); r = runpf(a, mpoption('verbose', 0, 'out.all', 0, 'pf.tol', 1e-7));"
            "printf('%d %d %g\\n', r.success, r.iterations, max(abs(r.gen(:, 2) - a.gen(:, 2)) .* a.gen(:, 8)));"
        )
    printed = subprocess.run(
        ["octave", "--no-gui", "--eval", script], cwd=tmp_path, capture_output=True, text=True, check=True
    )
    assert np.loadtxt(printed.stdout.splitlines()) == pytest.approx(np.array([[1, 0, 0]] * len(plans)), abs=1e-4)
