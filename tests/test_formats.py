"""Small files with one feature each. The right values are PowSyBl's, or the formula of a two-bus grid."""

import importlib.util
import math
from pathlib import Path

import pytest

import pyomo_slpas as slpas
from tests.grids import GRIDS


def read(name):
    if name.endswith((".xiidm", ".zip")):
        pytest.importorskip("pypowsybl")
    return slpas.read_case(GRIDS / name)


def load_voltage(case):
    plan = slpas.restore(case, "basic", 0.3, 2)
    assert plan.status == "intact"
    (row,) = [row for row, bus in enumerate(case.bus) if bus[2] > 0][:1]
    return plan.operating_point.bus[row, 7]


def changed(tmp_path, name, *replacements):
    text = (GRIDS / name).read_text()
    for old, new in zip(replacements[::2], replacements[1::2], strict=True):
        assert old in text
        text = text.replace(old, new)
    (tmp_path / name).write_text(text)
    return tmp_path / name


def two_bus_voltage(p, q, x, source=1.0):
    half = source**2 / 2 - q * x
    return math.sqrt(half + math.sqrt(half**2 - x**2 * (p**2 + q**2)))


VOLTAGES = {
    "unlimited_reactive.xiidm": 0.94988,
    "empty_source_format.xiidm": 0.94988,
    "breaker_between_voltage_levels.zip": 0.94988,
    "three_winding_tap.xiidm": 0.93237,
    "boundary_line.xiidm": 0.96889,
    "line_open_at_one_end.xiidm": 0.99072,
    "battery.xiidm": 0.934,
    "lcc.xiidm": 0.921,
    "two_nominal_voltages.zip": 0.98370,
    "tap_dependent_impedance.zip": 0.93688,
    "impedance_on_second_end.zip": 0.92595,
    "bus_shunt.aux": 0.99202,
    "line_shunt.aux": 0.99202,
    "impedance_load.aux": 0.95520,
    "transformer.epc": 0.94988,
    "apostrophe.raw": 0.94988,
    "version36.raw": 0.94988,
    "stale_angle.raw": 0.98907,
}


@pytest.mark.parametrize(("name", "voltage"), VOLTAGES.items())
def test_the_voltage_at_the_load(name, voltage):
    case = read(name)
    assert round(load_voltage(case), 3 if round(voltage, 3) == voltage else 5) == voltage
    assert slpas.restore(case, vmin=0.3, vmax=2).status == "intact"


def test_a_current_limit_on_the_second_side():
    plan = slpas.restore(read("transformer_limit_side_2.xiidm"), vmax=1)
    (broken,) = plan.before.violations
    assert (round(broken.value), broken.limit, broken.unit) == (315, pytest.approx(200), "A")
    (row,) = [row for row, bus in enumerate(plan.case.bus) if bus[2] > 0]
    _, _, p, q, _, _, _, vm, _, kv, *_ = plan.operating_point.bus[row]
    assert 1000 * math.hypot(p, q) / (math.sqrt(3) * kv * vm) == pytest.approx(200)
    assert [(limit.value, limit.unit) for limit in plan.limits if limit.kind == "rating"] == [(pytest.approx(200), "A")]


def test_an_active_limit_is_kept():
    plan = slpas.restore(case := read("limit_active.xiidm"))
    assert plan.before.violations[0].unit == "MW"
    assert plan.operating_point.gen[:, 1].sum() == pytest.approx(60)
    assert plan.load_shed_mw >= case.bus[:, 2].sum() - 60 - 1e-6 > 0


def test_a_rating_under_nxfrat_is_a_current(tmp_path):
    plan = slpas.restore(read("nxfrat.raw"))
    assert plan.status == "restored"
    vm = plan.before.lowest_voltage
    assert plan.before.worst_loading_percent == pytest.approx(100 * math.hypot(85, 30) / vm / 95)
    assert (
        slpas.restore(changed(tmp_path, "nxfrat.raw", "33, 1, 1", "33, 1, 0", "95,95,95", "96,0,0")).status == "intact"
    )
    tolerant = slpas.restore(read("nxfrat.raw"), tolerate_existing=True)
    assert (tolerant.status, tolerant.tolerated[0].unit) == ("intact", "A")


def test_the_price_the_proof_and_the_relaxation_of_a_current(tmp_path):
    def rated(mva):
        return slpas.read_case(changed(tmp_path, "nxfrat.raw", "95,95,95", f"{mva},0,0"))

    plan, eased = (
        slpas.restore(rated(60), vmin=0.5, vmax=0.8, certify=True),
        slpas.restore(rated(60.1), vmin=0.5, vmax=0.8),
    )
    (limit,), amperes = [each for each in plan.limits if each.kind == "rating"], 1000 / (math.sqrt(3) * 110)
    assert limit.price * 0.1 * amperes == pytest.approx(plan.severity - eased.severity, rel=1e-2)
    assert plan.lower_bound == pytest.approx(plan.severity, rel=1e-2)
    model = slpas.build_model(rated(60), ["basic", "branch_ratings"], 0.5)
    model.shed[2].fix(0)
    (conflict,) = slpas.restore(model).relaxation
    assert conflict.needed == pytest.approx(slpas.restore(rated(60)).before.violations[0].value)


def test_powerworlds_own_transformer_base_and_controls():
    case = read("pw_xfbase.aux")
    assert case.branch[1, [3, 8]] == pytest.approx([0.06, 1.05])
    point = slpas.restore(case, "basic", 0.5, 2).operating_point
    vm = point.bus[1, 7]
    assert (vm, point.gen[1, 2]) == pytest.approx((1.02, 0))
    assert point.bus[1, 2:4] == pytest.approx([50 + 10 * vm + 20 * vm**2, 20 + 4 * vm + 8 * vm**2])


def test_powerworlds_concise_form(tmp_path):
    (tmp_path / "concise.aux").write_text("""// a comment
        SCRIPT { SolvePowerFlow(RECTNEWT); }
        Sim_Solution_Options_Value (VariableName, ValueField) { "MVABase" "200" }
        Bus (Number, Name, NomkV, Slack, Vpu) { 1 "A { // ""x"" " 138 "YES" 1
          2 "B" 138 "NO " 1 }
        Gen (BusNum, ID, Status, MWSetPoint, MWMax, VoltSet) { 1 "1" "Closed" 0 500 1.02
          <SUBDATA BidCurve>
            0 10
          </SUBDATA>
        }
        Load (BusNum, ID, Status, SMW, SMvar) { 2 "1" "Closed" 10 20 }
        Load (BusNum, ID, SMW) { 2 "1" 60 }
        Branch (BusNumFrom, BusNumTo, Circuit, Status, R, X) { 1 2 "1" "Closed" 0 0.4
          1 2 "2" "Open" 0 0.4 }""")
    assert load_voltage(slpas.read_case(tmp_path / "concise.aux")) == pytest.approx(
        two_bus_voltage(0.6, 0.2, 0.2, 1.02)
    )


def test_powerworlds_line_shunts_as_objects(tmp_path):
    listed = "LineShunt (BusNumFrom, BusNumTo, Circuit, BusNumLoc, Status, MvarNom)"
    listed += '{1 2 "1" 2 "Closed" 20\n1 2 "1" 2 "Open" 9}'
    path = changed(tmp_path, "line_shunt.aux", "0 20 1 0\n}", "0 0 1 0\n}\n" + listed)
    assert round(load_voltage(slpas.read_case(path)), 5) == 0.99202


def test_pslfs_own_transformer_base_and_line_sections(tmp_path):
    path = changed(
        tmp_path, "transformer.epc", "100.0 0.0 0.2", "250.0 0.0 0.2", "230.00 115.00 0.00", "241.50 115.00 0.00"
    )
    assert load_voltage(slpas.read_case(path)) == pytest.approx(two_bus_voltage(0.6, 0.2, 0.08, 1 / 1.05))
    sections = "".join(f'\n1 "S" 230 2 "T" 115 "2" {number} "" : 1 0 0.1 0' for number in (2, 1))
    case = slpas.read_case(changed(tmp_path, "transformer.epc", "branch data [0]", f"branch data [2]{sections}"))
    assert load_voltage(case) == pytest.approx(two_bus_voltage(0.6, 0.2, 0.1))
    assert load_voltage(case.without(["1-2:2"])) == pytest.approx(two_bus_voltage(0.6, 0.2, 0.2))


@pytest.mark.parametrize(
    ("name", "old", "new", "cause"),
    [
        ("version23.raw", "", "", "line 1: .*version 23"),
        (
            "transformer.epc",
            "\nend",
            '\ndc converter data [1]\n1 "A" : 1\nend',
            "line 19: dc converter data cannot be read",
        ),
        ("transformer.epc", "\nend", "", "cut short"),
        (
            "bus_shunt.aux",
            "DATA (LOAD",
            "DATA (DCTransmissionLine, [BusNum]) {1}\nDATA (LOAD",
            "line 6: .*cannot be read",
        ),
        ("bus_shunt.aux", "60 20 0 0", "60 20 0", "line 8: this LOAD has 6 values for 7 fields"),
        ("bus_shunt.aux", '"TOWN"', '"TOWN', "line 4"),
        ("machine_ids.rawx", "0.02,", '"x",', "table 'acline', row 1: X is 'x'"),
        ("machine_ids.rawx", "0.02,", "1" * 5000 + ",", "thousands of digits"),
        ("machine_ids.rawx", "0.02,", "[" * 100_000, "nested too deeply"),
        ("feeder.raw", "60,20", "6" * 5000 + ",20", "line 7: PL is"),
    ],
    ids=lambda value: value[:20],
)
def test_refusals_name_the_place_and_the_cause(tmp_path, name, old, new, cause):
    with pytest.raises(slpas.InputError, match=cause):
        slpas.read_case(changed(tmp_path, name, old, new))


@pytest.mark.parametrize("name", ["O'FALLS 138", "JONES' FARM", "L'ILE D'OR", "'S GRAVEN"])
def test_apostrophes_in_names(tmp_path, name):
    case = slpas.read_case(
        changed(tmp_path, "apostrophe.raw", "O'FALLS 138 ", name, "0, 100.0", "\n" * 200_000 + "0, 100.0")
    )
    assert (case.bus_names[1], case.bus[1, 9]) == (name, 138)


def test_a_machine_at_a_bus_of_type_1_does_not_generate():
    plan = slpas.restore(read("type1_machine.raw"))
    assert plan.operating_point.gen[:, 7].tolist() == [1, 0]
    assert plan.load_shed_mw > 50


def test_an_infeed_machine_does_not_regulate():
    plan = slpas.restore(read("wmod4.raw"), "basic", 0.3, 2)
    assert plan.operating_point.gen[1, 2] == 0
    assert plan.operating_point.bus[1, 7] < 0.8


def test_version_29_has_no_rmpct_for_facts():
    assert read("facts29.raw").branch[1, 2:4].tolist() == [0, 0.1]


def test_a_shunts_conductance_is_load():
    plan = slpas.restore(read("shunt_gl.raw"), vmin=0.999)
    (action,) = [action for action in plan.actions if action.kind in ("shed_load", "switch_shunt")]
    assert (action.kind, action.element) == ("shed_load", "load 2:1, shunt at bus 2")
    assert plan.load_shed_mw == pytest.approx(30, abs=0.3)


def test_locked_taps_and_shunts_stay(tmp_path):
    plan = slpas.restore(read("locked.raw"), vmin=0.95, vmax=1.0, controls="taps,shunts")
    assert {action.kind for action in plan.actions} == {"shed_load"}
    free = changed(
        tmp_path, "locked.raw", "1.0,0,0,0,0,0,0,0,1.1", "1.0,0,0,0,0,0,1,2,1.1", "2,0,0,1,1.05", "2,1,0,1,1.05"
    )
    assert slpas.restore(free, vmin=0.95, vmax=1.0, controls="taps,shunts").load_shed_mw == 0
    # A locked reactor pulls the voltage down, and stays in all the same.
    plan = slpas.restore(changed(tmp_path, "locked.raw", "'',0,3,10", "'',-30,3,-10"), vmax=1.0)
    assert plan.operating_point.bus[1, 5] == -30


def test_rawx_gives_the_case_that_raw_gives(tmp_path):
    pypowsybl, andes = pytest.importorskip("pypowsybl"), importlib.util.find_spec("andes")
    if not andes:
        pytest.skip("needs andes")
    network = pypowsybl.network.load(Path(andes.origin).parent / "cases" / "ieee14" / "ieee14.raw")
    for suffix, is_raw in (("raw", "true"), ("rawx", "false")):
        network.save(tmp_path / suffix, "PSS/E", {"psse.export.raw-format": is_raw, "psse.export.update": "false"})
    first, second = (slpas.read_case(tmp_path / f"{suffix}.{suffix}") for suffix in ("raw", "rawx"))
    for table in ("bus", "gen", "branch"):
        assert getattr(first, table) == pytest.approx(getattr(second, table), abs=1e-4)
    assert first.details.names == second.details.names
