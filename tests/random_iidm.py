"""Seeded networks with one of each kind of IIDM element."""

import numpy as np
import pandas as pd
import pypowsybl


def iidm_network(seed):
    draw, network = np.random.default_rng(seed).uniform, pypowsybl.network.create_empty()
    kvs = {"A": 400, "B": 400, "C": 380, "D": 225, "E": 63, "F": 400}
    network.create_substations(id="S")
    for name, kv in kvs.items():
        limits = {"low_voltage_limit": 0.8 * kv, "high_voltage_limit": 1.2 * kv}
        network.create_voltage_levels(
            id=f"V{name}", substation_id="S", topology_kind="BUS_BREAKER", nominal_v=kv, **limits
        )
        network.create_buses(id=name, voltage_level_id=f"V{name}")
    network.create_buses(id="D2", voltage_level_id="VD")
    network.create_switches(id="coupler", voltage_level_id="VD", bus1_id="D", bus2_id="D2", kind="BREAKER", open=False)

    def at(*buses):
        sides = "123" if len(buses) > 1 else [""]
        places = [
            {f"bus{n}_id": bus, f"voltage_level{n}_id": f"V{bus[0]}"} for n, bus in zip(sides, buses, strict=False)
        ]
        return {key: value for place in places for key, value in place.items()}

    for name in ("AB", "BC", "AC", "AF", "BF"):
        shunts = {"g1": draw(0, 1e-6), "b1": draw(0, 1e-4), "g2": 0, "b2": draw(0, 1e-4)}
        network.create_lines(id=name, r=draw(1, 4), x=draw(20, 50), **shunts, **at(*name))
    network.update_lines(id="BF", connected2=False)
    for name, buses in (("T", "BD"), ("PST", "AB")):
        rated = {"rated_u1": draw(390, 410), "rated_u2": kvs[buses[1]], "g": 1e-6, "b": -2e-6}
        network.create_2_windings_transformers(id=name, r=0.3, x=draw(15, 30), **rated, **at(*buses))
    legs = {"r1": 0.5, "x1": draw(20, 40), "r2": 0.5, "x2": draw(5, 20), "r3": 1, "x3": draw(30, 60), "b1": -1e-6}
    rated = {"rated_u0": 400, "rated_u1": 385, "rated_u2": draw(220, 230), "rated_u3": 63}
    network.create_3_windings_transformers(id="T3", **legs, **rated, **at("C", "D2", "E"))
    _add_taps(network, draw)

    regulated = {"voltage_regulator_on": True, "min_p": 0, "target_q": 0}
    network.create_generators(id="G1", max_p=2000, target_p=200, target_v=draw(400, 410), **regulated, **at("A"))
    network.create_generators(
        id="G2", max_p=200, target_p=draw(40, 120), target_v=draw(228, 234), **regulated, **at("D")
    )
    network.create_curve_reactive_limits(id=["G2"] * 3, p=[0, 100, 200], min_q=[-60, -50, -20], max_q=[60, 50, 10])
    network.create_batteries(id="battery", min_p=-30, max_p=30, target_p=draw(-20, 20), target_q=draw(-5, 5), **at("E"))
    for bus in ("B", "C", "D2", "E", "F"):
        network.create_loads(id=f"L{bus}", p0=draw(30, 120), q0=draw(0, 40), **at(bus))
    for name, bus in (("edge", "F"), ("half 1", "A"), ("half 2", "F")):
        line = {"r": 1, "x": draw(10, 30), "g": 1e-6, "b": draw(0, 1e-4), "pairing_key": name[:4]}
        network.create_boundary_lines(id=name, p0=draw(10, 50), q0=draw(0, 10), **line, **at(bus))
    network.create_tie_lines(id="tie", boundary_line1_id="half 1", boundary_line2_id="half 2")
    for name, bus in (("vsc 1", "A"), ("vsc 2", "C")):
        network.create_vsc_converter_stations(
            id=name, loss_factor=1, voltage_regulator_on=False, target_q=draw(-20, 20), **at(bus)
        )
    for name, bus in (("lcc 1", "B"), ("lcc 2", "F")):
        network.create_lcc_converter_stations(id=name, loss_factor=0.7, power_factor=draw(0.85, 0.95), **at(bus))
    for kind, mode in (("vsc", "SIDE_1_RECTIFIER_SIDE_2_INVERTER"), ("lcc", "SIDE_1_INVERTER_SIDE_2_RECTIFIER")):
        stations = {f"converter_station{side}_id": f"{kind} {side}" for side in "12"}
        network.create_hvdc_lines(
            id=kind, r=5, nominal_v=320, max_p=200, target_p=draw(20, 80), converters_mode=mode, **stations
        )
    for name, side, kind, value in (
        ("AB", "TWO", "CURRENT", draw(50, 300)),
        ("AC", "ONE", "ACTIVE_POWER", draw(40, 150)),
        ("T", "TWO", "CURRENT", draw(50, 300)),
        ("T3", "THREE", "CURRENT", draw(400, 1200)),
        ("AF", "ONE", "APPARENT_POWER", draw(30, 100)),
    ):
        network.create_loading_limits(
            element_id=name, side=side, type=kind, value=value, acceptable_duration=-1, name="A"
        )
    return network


def _add_taps(network, draw):
    for kind, name, side in (("ratio", "T", ""), ("ratio", "T3", "THREE"), ("phase", "PST", "")):
        changer = {"id": name, "low_tap": 0, "tap": int(draw(0, 3)), "regulating": False, "side": side}
        changer |= {"regulated_side": "TWO", "target_deadband": 0.0}
        changer |= {"oltc": True, "target_v": 225.0} if kind == "ratio" else {}
        steps = {
            "id": name,
            "rho": [0.97, 1, 1.03],
            "r": 0.0,
            "x": [5.0, 0, -5] if name == "T" else 0.0,
            "g": 0.0,
            "b": 0.0,
        }
        if kind == "phase":
            changer, steps = (
                changer | {"regulation_mode": "CURRENT_LIMITER"},
                steps | {"rho": 1.0, "alpha": [-1.0, 0, 1]},
            )
        tables = pd.DataFrame([changer]), pd.DataFrame(steps)
        getattr(network, f"create_{kind}_tap_changers")(*(table.set_index("id") for table in tables))
    network.update_phase_tap_changers(id="PST", regulation_value=1e5)
