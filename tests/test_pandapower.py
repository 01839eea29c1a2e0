"""pandapower networks, as objects and as JSON files."""

import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import pyomo_slpas as slpas
from benchmarks.references import by_pandapower, deviation, wide_plan
from tests.grids import voltages
from tests.random_grids import pandapower_network

pp = pytest.importorskip("pandapower")
pytestmark = pytest.mark.filterwarnings("ignore")


def feeder(ohms, mw, mvar, **load):
    net = pp.create_empty_network(sn_mva=100)
    for _ in range(2):
        pp.create_bus(net, 110, min_vm_pu=0.95, max_vm_pu=1.05)
    pp.create_ext_grid(net, 0)
    pp.create_line_from_parameters(net, 0, 1, 1, 0, ohms, 0, 10)
    pp.create_load(net, 1, mw, mvar, **load)
    return net


def saved(net, folder):
    pp.to_json(net, str(folder / "net.json"))
    return folder / "net.json"


@given(st.integers(0, 10_000))
@settings(max_examples=8)
def test_random_networks_agree_with_runpp_as_objects_and_as_json(tmp_path_factory, seed):
    net = pandapower_network(seed)
    case, from_file = slpas.read_case(net), slpas.read_case(saved(net, tmp_path_factory.mktemp("net")))
    assert deviation(wide_plan(case), by_pandapower(net)) < 1e-6
    for table in ("bus", "gen", "branch", "dcline"):
        assert getattr(from_file, table) == pytest.approx(getattr(case, table))
    assert from_file.details.names == case.details.names


def test_the_buses_own_limits(tmp_path):
    for source in (feeder(36.3, 80, 40), saved(feeder(36.3, 80, 40), tmp_path)):
        (action,) = slpas.restore(source, "basic").actions
        assert (action.bus, action.mw, action.element) == (1, pytest.approx(50.996, abs=1e-3), "load 0")


def test_an_impedance_load():
    plan = slpas.restore(feeder(24.2, 80, 40, const_z_p_percent=100, const_z_q_percent=100), "basic", vmin=0.9)
    assert (plan.status, voltages(plan)[1]) == ("intact", pytest.approx(1 / abs(1 + 0.2j * (0.8 - 0.4j))))


@pytest.mark.parametrize("formulation", ["basic", "operational"])
def test_a_static_generator_hides_no_load_and_energises_nothing(formulation):
    net = feeder(12.1, 50, 10)
    pp.create_sgen(net, 1, 45, name="wind")
    plan = slpas.restore(slpas.read_case(net).scale_load(2).without(branches=[1]), formulation)
    assert (plan.load_shed_mw, plan.generation_change_mw) == (100, 45 * (formulation == "basic"))
    assert formulation != "basic" or plan.actions[-1].element == "sgen 0 (wind)"


def test_static_generators_and_storage_keep_their_limits():
    net = feeder(12.1, 50, 0)
    net.ext_grid["max_p_mw"] = 10
    pp.create_sgen(net, 1, 5, max_p_mw=12, controllable=True)
    pp.create_storage(net, 1, 3, 10, min_p_mw=-8, max_p_mw=8, controllable=True)
    assert slpas.restore(net, "operational").load_shed_mw == pytest.approx(20)


def test_a_line_that_is_out_loses_its_load():
    net = feeder(12.1, 50, 10)
    net.line.loc[0, "in_service"] = False
    assert slpas.restore(net, "basic").load_shed_mw == 50


@pytest.mark.parametrize("formulation", ["basic", "operational"])
def test_a_second_external_grid(formulation):
    net = feeder(12.1, 50, 10)
    pp.create_ext_grid(net, 1)
    assert slpas.restore(slpas.read_case(net).without(branches=[1]), formulation).status == "intact"


def test_a_closed_switch_as_json(tmp_path):
    net = feeder(12.1, 0, 0)
    pp.create_bus(net, 110)
    pp.create_switch(net, 1, 2, "b", closed=True)
    pp.create_load(net, 2, 20, 5)
    plan = slpas.restore(saved(net, tmp_path), "basic")
    assert (plan.status, voltages(plan)[2]) == ("intact", pytest.approx(0.9948, abs=5e-5))
    assert [row.label for row in slpas.screen(net, "basic")] == ["line 0"]


def test_a_shunt_at_a_bus_that_only_a_switch_reaches():
    net = feeder(12.1, 20, 5)
    pp.create_switch(net, 1, pp.create_bus(net, 110), "b")
    pp.create_shunt(net, 2, -10)
    assert deviation(wide_plan(net), by_pandapower(net)) < 1e-7


@pytest.mark.parametrize("device", ["svc", "ssc", "tcsc", "vsc"])
def test_facts_devices_are_at_their_operating_point_and_named(device):
    net = feeder(24.2, 30, 10)
    if device == "svc":
        pp.create_svc(net, 1, 100, -1000, 1.0, 140)
    elif device == "ssc":
        pp.create_ssc(net, 1, 0.1, 5, 1.0)
    elif device == "tcsc":
        pp.create_tcsc(net, 0, 1, 1, -10, -20, 140, controllable=False)
    else:
        pp.create_line_dc_from_parameters(net, pp.create_bus_dc(net, 110), pp.create_bus_dc(net, 110), 10, 0.1, 1)
        pp.create_vsc(
            net,
            0,
            0,
            0.1,
            5,
            0.1,
            control_mode_ac="q_mvar",
            control_value_ac=0,
            control_mode_dc="vm_pu",
            control_value_dc=1,
        )
        pp.create_vsc(
            net,
            1,
            1,
            0.1,
            5,
            0.1,
            control_mode_ac="q_mvar",
            control_value_ac=-3,
            control_mode_dc="p_mw",
            control_value_dc=10,
        )
    plan = wide_plan(net)
    assert deviation(plan, by_pandapower(net)) < 1e-6
    assert f"{device} 0" in plan.omissions[0]


def test_a_json_file_runs_nothing_that_it_names(tmp_path):
    content = json.loads(saved(feeder(12.1, 5, 1), tmp_path).read_text())
    content["_object"]["name"] = {"_module": "os", "_class": "mkdir", "_object": str(tmp_path / "ran")}
    (tmp_path / "net.json").write_text(json.dumps(content))
    assert slpas.restore(tmp_path / "net.json", "basic").status == "intact"
    assert not (tmp_path / "ran").exists()
    (tmp_path / "net.json").write_text(json.dumps(content)[:900])
    with pytest.raises(slpas.InputError, match=r"net\.json, line 1: this is not whole JSON"):
        slpas.read_case(tmp_path / "net.json")


def cable(mw, mvar=0, km=2, source_bus=None, supply=None):
    net = pp.create_empty_network()
    start, end = pp.create_bus(net, 20, **source_bus or {}), pp.create_bus(net, 20)
    pp.create_ext_grid(net, start, **supply or {})
    pp.create_line_from_parameters(net, start, end, km, 0.2, 0.35, 0, max_i_ka=0.2)
    pp.create_load(net, end, mw, mvar)
    return net


def replayed(net):
    """The network with the plan's load shed, solved by pandapower."""
    plan = slpas.restore(net)
    assert {action.kind for action in plan.actions} == {"shed_load"}
    net.load[["p_mw", "q_mvar"]] *= 1 - plan.actions[0].fraction
    net.ward[["pz_mw", "qz_mvar"]] *= 1 - plan.actions[0].fraction
    pp.runpp(net, numba=False)
    return net


@pytest.mark.parametrize("vm", [1.0, 0.93])
def test_a_rating_is_a_current_and_holds_without_max_loading_percent(vm):
    assert replayed(cable(12, 2, supply={"vm_pu": vm})).res_line.loading_percent[0] == pytest.approx(100)


def test_the_filler_limits_are_none():
    net = cable(6, 3, km=40, source_bus={"min_vm_pu": 0.95, "max_vm_pu": 1.05})
    net.line["max_i_ka"] = 10
    assert replayed(net).res_bus.vm_pu[1] == pytest.approx(0.9)


def test_what_is_not_controllable_is_held():
    net = cable(12)
    pp.create_sgen(net, 1, 1.0, min_p_mw=0, max_p_mw=10, controllable=False)
    assert replayed(net).res_line.loading_percent[0] == pytest.approx(100)
    net = cable(6, km=30, supply={"controllable": False})
    net.bus[["min_vm_pu", "max_vm_pu"]] = 0.95, 1.1
    assert slpas.restore(net).load_shed_mw == pytest.approx(3.05, abs=0.02)  # runopp's
    assert replayed(net).res_bus.vm_pu[1] == pytest.approx(0.95)


def test_a_wards_impedance_is_load():
    pp.create_ward(net := cable(4), 1, 0, 0, pz_mw=6, qz_mvar=0)
    assert replayed(net).res_line.loading_percent[0] == pytest.approx(100)


def test_loadings_are_pandapowers():
    from pandapower import networks

    net = networks.example_multivoltage()
    net.line["parallel"], net.trafo["df"] = 2, 0.5
    for table in ("line", "trafo", "trafo3w"):
        net[table]["max_loading_percent"] = 0.01
    pp.runpp(net, numba=False, calculate_voltage_angles=True)
    ours = {}
    for each in slpas.restore(net, "basic", 0, 2).before.violations:
        table, label = each.element.split()[:2]
        ours.setdefault((table, int(label)), each.value / each.limit * 0.01)
    for table in ("line", "trafo", "trafo3w"):
        for label, percent in net[f"res_{table}"].loading_percent.items():
            assert ours.get((table, label), 0) == pytest.approx(percent, abs=0.011)


def test_a_saved_solution_is_not_solved_again():
    net = feeder(12.1, 50, 10)
    pp.create_svc(net, 1, x_l_ohm=100, x_cvar_ohm=-200, set_vm_pu=1.0, thyristor_firing_angle_degree=140)
    pp.runpp(net, numba=False)
    net.res_svc["q_mvar"] = -7.0
    assert slpas.read_case(net).gen[1, 2] == 7
