"""Tiny grids, each built for one point. The base is 100 MVA."""

from pathlib import Path

import numpy as np

import pyomo_slpas as slpas

GRIDS = Path(__file__).parent / "data" / "grids"
PAPER_LIMITS = {"vmin": 0.93, "vmax": 1.07}


def bus(number, kind=1, pd=0, qd=0, bs=0, vm=1, vmin=0.9, vmax=1.1):
    return [number, kind, pd, qd, 0, bs, 1, vm, 0, 0, 1, vmax, vmin]


def unit(at, pg=0, pmin=0, pmax=1000, qmin=-1000, qmax=1000, vg=1, status=1):
    return [at, pg, 0, qmax, qmin, vg, 100, status, pmax, pmin]


def line(start, end, x=0.1, r=0, b=0, rating=0, rating_b=0, tap=0, shift=0, status=1, angle=360):
    return [start, end, r, x, b, rating, rating_b, 0, tap, shift, status, -angle, angle]


def slack(number=1, **more):
    """A reference bus whose voltage cannot move."""
    return bus(number, 3, vmin=1, vmax=1, **more)


def grid(buses, units, lines, **more):
    return slpas.read_case({"baseMVA": 100, "bus": buses, "gen": units, "branch": lines, **more})


def open_lines(count, *more):
    """A slack bus with 150 open lines, of whose ends `count` rise to 1 / (1 - 0.25)."""
    ends = range(2, 152)
    lines = [line(1, end, x=0.5, b=1 if end < 2 + count else 0.1) for end in ends]
    return grid([slack(), *map(bus, ends), *more], [unit(1)], lines + [line(1, 152, x=0.5)] * len(more))


def stressed57(scale=2.0):
    return slpas.read_case("case57").scale_impedance(scale)


def voltages(plan):
    return {int(number): vm for number, vm in plan.operating_point.bus[:, [0, 7]]}


def storm(case, tenths, seed):
    size = len(case.branch)
    return case.without(np.random.default_rng(seed).choice(size, size * tenths // 10, replace=False) + 1)


TEXT = """function mpc = tiny
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
1 3 0 0 0 0 1 1 0 110 1 1.1 0.9;
2 1 50 20 0 0 1 1 0 110 1 1.1 0.9;
];
mpc.gen = [
1 50 0 100 -100 1 100 1 200 0;
];
mpc.branch = [
1 2 0.01 0.1 0 0 0 0 0 0 1 -360 360;
];
"""


def read_text(folder, text, encoding="utf-8"):
    path = folder / "tiny.m"
    path.write_bytes(text.encode(encoding))
    return slpas.read_case(path)
