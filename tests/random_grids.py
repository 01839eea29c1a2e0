"""Seeded small grids with every kind of element, as pandapower networks and as `.raw` text."""

import numpy as np

from tests import grids


def pandapower_network(seed):
    import pandapower as pp

    random = np.random.default_rng(seed)
    between, maybe = random.uniform, lambda share=0.5: bool(random.random() < share)
    net, labels = pp.create_empty_network(sn_mva=random.choice([1, 100])), iter(random.permutation(60).tolist())

    def bus(kv, **more):
        return pp.create_bus(net, kv, index=next(labels), **more)

    def line(start, end, **more):
        return pp.create_line_from_parameters(
            net, start, end, between(3, 20), 0.1, 0.35, 12, 1, g_us_per_km=between(0, 1), **more
        )

    high = [bus(110) for _ in range(7)]
    ring = [line(start, end) for start, end in zip(high, high[1:] + high[:1], strict=True)]
    pp.create_switch(net, high[0], ring[0], "l", closed=maybe())
    line(high[1], high[4], in_service=maybe(), parallel=2)
    line(high[2], bus(110, in_service=False))
    pp.create_ext_grid(net, high[0], between(1, 1.03), va_degree=between(-20, 20))
    pp.create_ext_grid(net, high[3], 1.01, va_degree=net.ext_grid.va_degree[0] + between(-1, 1), in_service=maybe())
    pp.create_gen(net, high[5], between(0, 20), 1.02, in_service=maybe(0.8), scaling=between(0.5, 1))
    pp.create_gen(net, high[0], 5, net.ext_grid.vm_pu[0])
    pp.create_dcline(net, high[1], high[6], between(-15, 15), 2, 0.3, 1.015, 1.02, in_service=maybe())
    pp.create_impedance(net, high[2], high[5], 0.01, 0.08, 100, gf_pu=0.001, bf_pu=0.01, gt_pu=0.002, bt_pu=-0.02)
    pp.create_xward(net, high[2], 3, 1, 1, 0.5, 2, 40, 1.02, in_service=maybe())
    pp.create_ward(net, high[4], 2, 1, 0.5, -1)

    bars = [bus(110) for _ in range(3)]  # a ring of switches, with a second unit on one node
    for start, end in zip([high[5], *bars], [*bars, high[5]], strict=True):
        pp.create_switch(net, start, end, "b", closed=maybe(0.8))
    pp.create_load(net, bars[1], 4, 1)
    pp.create_shunt(net, bars[0], between(-3, 3), 0.1, vn_kv=100, step=2, max_step=3)
    if net.switch.closed.iloc[-1]:
        pp.create_gen(net, bars[2], 3, 1.02)

    middle, low, other, behind = bus(20), bus(10), bus(20), bus(20)
    taps = {
        "tap_side": random.choice(["hv", "lv"]),
        "tap_neutral": 0,
        "tap_step_percent": 1.5,
        "tap_changer_type": "Ratio",
    }
    pp.create_transformer_from_parameters(
        net, high[4], other, 40, 110, 21, 0.3, 12, 30, 0.3, 150, tap_pos=random.integers(-3, 4), **taps
    )
    pp.create_transformer3w_from_parameters(
        net, high[6], middle, low, 115, 20, 10.5, 60, 40, 25, 10, 8, between(9, 14), 0.3, 0.2, 0.3, 35, 0.4, 30, 150,
        tap_pos=random.integers(-3, 4), in_service=maybe(0.9), **taps,
    )  # fmt: skip
    pp.create_switch(net, low, 0, "t3", closed=maybe(0.7))
    pp.create_switch(net, other, behind, "b", z_ohm=random.choice([0, 0.05]))
    for at in (other, low, high[2]):
        pp.create_load(net, at, between(2, 9), between(0, 3), scaling=between(0.5, 1.2), in_service=maybe(0.9))
    # Alone at its bus, since pandapower spreads these shares over all that a bus injects.
    shares = {f"const_{part}_{power}_percent": between(0, 50) for part in "zi" for power in "pq"}
    pp.create_load(net, middle, between(5, 20), between(-2, 8), **shares)
    pp.create_sgen(net, behind, between(0, 12), between(-1, 1))
    pp.create_sgen(net, high[5], 3, 1)
    pp.create_storage(net, behind, between(-2, 2), 10, 0.3)
    pp.create_motor(net, other, 1, 0.85, 95, loading_percent=80)
    return net


def raw_text(seed, version=33):
    random = np.random.default_rng(seed)
    between, maybe = (
        lambda low, high: round(random.uniform(low, high), 4),
        lambda share=0.5: int(random.random() < share),
    )
    new = version >= 34
    rates = [0] * (12 if new else 3)
    kvs = {1: 220, 2: 220, 3: 220, 4: 220, 5: 220, 6: 110, 7: 20, 8: 15, 9: 110, 10: 220}
    kinds, shunt = {1: 3, 8: 2, 5: 2}, (between(0, 2), between(-9, 9))
    sections = {}
    sections["bus"] = [
        [number, f"'B{number}'", kv, kinds.get(number, 1), *(shunt if number == 3 else (0, 0)) * (version < 31), 1, 1]
        + ([1.0, 0.0, 1] if version < 31 else [1, 1.0, 0.0] + [1.1, 0.9, 1.1, 0.9] * (version >= 33))
        for number, kv in kvs.items()
    ]
    sections["load"] = [
        [at, f"'{name}'", maybe(0.9), 1, 1, between(5, 25), between(0, 8), 0, 0, 0, 0, 1]
        for at, name in ((3, 1), (3, 2), (6, 1), (7, 1), (9, 1), (10, 1))
    ]
    if version >= 31:
        sections["fixed shunt"] = [[3, "'1'", 1, *shunt], [4, "'1'", 0, 0, 50]]
    sections["generator"] = [
        [at, "'1'", mw, 0, 200, -200, volts, target, *[0] * (version == 35), 100, 0, 1, 0, 0, 1, on, 100, 300, 0, 0]
        for at, mw, volts, target, on in (
            (1, 0, 1.02, 0, 1),
            (8, 30, 1.015, 4 * maybe(), 1),
            (5, 20, 1.02, 0, maybe(0.7)),
        )
    ]
    for row in sections["generator"]:
        row[-1:] = [0, 1, 1] if version == 35 else [1, 1]
    sections["branch"] = [
        [
            start,
            end,
            f"'{circuit}'",
            between(0, 0.02),
            between(0.04, 0.1),
            between(0, 0.1),
            *(["''"] * new),
            *rates,
            between(0, 0.002),
            between(-0.05, 0),
            0,
            between(-0.05, 0.02),
            on,
            1,
        ]
        for start, end, circuit, on in (
            (1, 2, 1, 1),
            (1, 2, 2, maybe()),
            (2, 3, 1, 1),
            (3, 4, 1, 1),
            (4, 5, 1, 1),
            (5, 1, 1, 1),
        )
    ] + [[2, 10, "'1'", 0, 0, 0, *["''"] * new, *rates, 0, 0, 0, 0, 1, 1]]
    if new:
        sections["switching device"] = []

    def winding(at, code, table=0):
        ratio = between(0.96, 1.04)
        voltage = [(ratio, 0), (round(ratio * kvs[at], 4), 0), (ratio, round(kvs[at] * 1.02, 4))][code - 1]
        return [*voltage, 0, *rates, 0, 0, *[0] * (version == 35), 1.1, 0.9, 1.1, 0.9, 33, table, 0, 0]

    def pair(code):
        return [[0.002, between(0.08, 0.14), 100], [0.002, between(0.08, 0.14), 80], [150000, between(0.08, 0.14), 80]][
            code - 1
        ]

    sections["transformer"] = []
    for buses, status in (((8, 4, 0), 1), ((3, 9, 0), 1), ((2, 6, 7), random.choice([1, 1, 1, 0, 2, 3, 4]))):
        cw, cz, count = random.integers(1, 4), random.integers(1, 4), 3 if buses[2] else 2
        windings = [winding(at, cw) for at in buses[:count]]
        windings[0][2] = between(-5, 5)
        sections["transformer"] += [
            [*buses, "'1'", cw, cz, 1, between(0, 0.002), between(-0.01, 0), 2, "'T'", status, 1, 1],
            [value for _ in range(2 * count - 3) for value in pair(cz)] + [1.0, 0.0] * (count == 3),
            *(each if count == 3 or not place else each[:2] for place, each in enumerate(windings)),
        ]
    held = between(-10, 20)
    switched = {
        29: [4, 0, 1, 1, 0, "''", held],
        30: [4, 0, 1, 1, 0, 100, "''", held],
        32: [4, 0, 0, 1, 1, 1, 0, 100, "''", held],
        35: [4, "'1'", 0, 0, 1, 1, 1, 0, 0, 100, "''", held],
    }
    rest = {name: [] for name in "area dc vsc early correction multi sections zone transfer owner facts late".split()}
    rest["early" if version < 31 else "late"] = [
        switched[max(first for first in switched if first <= version)] + [1] * (1 + (version == 35)) + [held]
    ]
    del rest["late" if version < 31 else "early"]
    lines = [f"0, 100.0, {version}, 0, 1, 50.0", "random", "grid", *["0"] * (version == 35)]
    for records in (sections | rest).values():
        lines += [*(",".join(map(str, record)) for record in records), "0"]
    return "\n".join([*lines, *["0"] * (version - 31), "Q", ""])


def tight_grid(seed):
    """A meshed grid in MATPOWER's tables, whose reactive limits and ratings are within an outage's reach."""
    random = np.random.default_rng(seed)
    between, size = random.uniform, int(random.integers(5, 10))
    plants = [1, *(2 + random.permutation(size - 1)[:3]).tolist()]
    loads = between(5, 40, size) * (random.random(size) < 0.8)
    kinds = dict.fromkeys(plants, 2) | {1: 3}
    buses = [
        grids.bus(
            number,
            kinds.get(number, 1),
            load,
            load * between(0, 0.5),
            between(0, 15) * (random.random() < 0.3),
            vmin=0.94,
            vmax=1.06,
        )
        for number, load in enumerate(loads, 1)
    ]
    units = [[1, 0, 0, 500, -500, 1.02, 100, 1, between(0.6, 1.5) * loads.sum(), 0]]
    for bus in plants[1:]:
        output, reach = between(0.1, 0.3) * loads.sum(), between(3, 25)
        units.append([bus, output, 0, reach, -reach / 2, between(1, 1.04), 100, 1, between(1, 2) * output, 0])
    pairs = {(number, number % size + 1) for number in range(1, size)} | {(1, size - 1), (2, size - 1)}
    lines = [
        [*ends, between(0.01, 0.04), between(0.06, 0.25), between(0, 0.04), between(25, 90), 0, 0, 0, 0, 1, -360, 360]
        for ends in sorted(pairs)
    ]
    return {"baseMVA": 100, "bus": buses, "gen": units, "branch": lines}
