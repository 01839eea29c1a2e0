"""XIIDM and CGMES beside PowSyBl's own load flow."""

import shutil

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

import pyomo_slpas as slpas
from tests.grids import GRIDS

pypowsybl = pytest.importorskip("pypowsybl")
from benchmarks.powsybl_samples import compared, exported, samples  # noqa: E402
from tests.random_iidm import iidm_network  # noqa: E402

pytestmark = pytest.mark.filterwarnings("ignore::DeprecationWarning")


@given(st.integers(0, 10_000))
@settings(max_examples=4, phases=[Phase.generate])
def test_random_networks_have_powsybls_flow_and_one_plan_in_every_format(tmp_path_factory, seed):
    network, folder = iidm_network(seed), tmp_path_factory.mktemp("iidm")
    for kind in ("XIIDM", "CGMES"):
        _, gap, differing, _ = compared(exported(network, kind, folder))
        assert (gap < 1e-7, differing) == (True, set())
    # PowSyBl's CGMES has no batteries, uneven line shunts, limits in MW or MVA, or boundary without a boundary file.
    network.update_lines(network.get_lines()[["g1", "b1"]].rename(columns={"g1": "g2", "b1": "b2"}))
    for name, kind in (("AC", "ACTIVE_POWER"), ("AF", "APPARENT_POWER")):
        network.create_loading_limits(
            element_id=name, side="ONE", type=kind, value=1e5, acceptable_duration=-1, name="A"
        )
    network.remove_elements(["tie"])
    network.remove_elements(["edge", "half 1", "half 2", "battery"])
    network.save(folder / "grid.jiidm", "JIIDM")
    paths = folder / "grid.jiidm", exported(network, "XIIDM", folder), exported(network, "CGMES", folder)
    plans = [slpas.restore(path) for path in paths]
    assert plans[0].status in ("intact", "restored")
    assert [plan.severity for plan in plans] == pytest.approx([plans[0].severity] * 3, abs=1e-3)


@pytest.mark.parametrize("kind", ["XIIDM", "CGMES"])
@pytest.mark.parametrize(
    "name", ["ieee14", "four_substations_node_breaker", "eurostag_tutorial_example1_with_tie_lines_and_areas"]
)
def test_powsybls_samples(tmp_path, name, kind):
    case, gap, differing, _ = compared(exported(samples()[name](), kind, tmp_path))
    assert (gap < 1e-7, differing) == (True, set())
    assert len(case.warnings) < 6


def test_a_folder_of_cgmes_profiles(tmp_path):
    shutil.unpack_archive(GRIDS / "two_nominal_voltages.zip", tmp_path)
    assert slpas.read_case(tmp_path).branch == pytest.approx(slpas.read_case(GRIDS / "two_nominal_voltages.zip").branch)


def test_a_detailed_dc_network_is_refused(tmp_path):
    with pytest.raises(slpas.InputError, match="DC network"):
        slpas.read_case(exported(samples()["ac_dc_monopolar"](), "XIIDM", tmp_path))


def test_a_plan_keeps_to_the_capability_curve(tmp_path):
    network = iidm_network(1)
    network.update_generators(id=["G1", "G2"], max_p=[1000, 200], target_v=[400, 250])
    case = slpas.read_case(exported(network, "XIIDM", tmp_path))
    model = slpas.build_model(case)
    model.pg[2].setlb(1.8)
    p, q = slpas.restore(model).operating_point.gen[1, 1:3]
    assert (p, q) == pytest.approx((180, np.interp(180, [100, 200], [50, 10])), abs=1e-3)


def test_temporary_limits_are_ratings_b_and_c(tmp_path):
    network = iidm_network(1)
    durations = {"acceptable_duration": [-1, 1200, 60], "name": ["A", "B", "C"], "value": [10, 20, 30]}
    network.create_loading_limits(element_id=["BC"] * 3, side=["TWO"] * 3, type=["CURRENT"] * 3, **durations)
    case = slpas.read_case(exported(network, "XIIDM", tmp_path))
    for rating, amperes in zip("ABC", durations["value"], strict=True):
        broken = slpas.restore(case, "basic", rating=rating).before.violations
        assert [each.limit for each in broken if each.element == "line BC"] == [pytest.approx(amperes)]


def test_a_screen_takes_each_element_once_and_counts_the_load_beyond_a_border(tmp_path):
    network = iidm_network(1)
    rows = {row.label: row for row in slpas.screen(exported(network, "XIIDM", tmp_path))}
    assert len(rows) == 5 + 3 + 2
    assert rows["boundary line edge"].load_disconnected_mw == pytest.approx(network.get_boundary_lines().p0["edge"])
    assert "failed" not in {row.status for row in rows.values()}
