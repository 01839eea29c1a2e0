"""Risk, reinforcement and repair, beside published indices and beside trying everything.

python -m benchmarks.planning [rts] [coverage] [typical] [reinforce] [orders] [storm] [--count 20] [--jobs 2]
"""

import argparse
import dataclasses
import itertools
import math
import random
from pathlib import Path

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, read, row, timed
from pyomo_slpas.grid.columns import Branch, Bus, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.studies.reinforcement.candidates import read_candidates

RTS = {
    name: Path(__file__).parent.parent / "examples" / "rts79" / f"{name}.csv"
    for name in ("outage_rates", "load_profile")
}
PUBLISHED_DC = {1.0: (0.1483, 0.0015), 0.9: (0.1676, 0.0032), 0.8: (0.1863, 0.0048)}  # MW, by a factor on the ratings
FAR = 1e4


def without_a_network(case):
    """All units and load at one bus, without minimum outputs, and the rates of the units."""
    bus, gen = np.array(case.bus[:1]), np.array(case.gen[:, :10])
    bus[0, [Bus.TYPE, Bus.PD, Bus.QD]] = 3, case.bus[:, Bus.PD].sum(), 0
    gen[:, [Gen.BUS, Gen.PMIN, Gen.VG]] = 1, 0, 1
    lines = [line.split(",") for line in RTS["outage_rates"].read_text().splitlines()[1:]]
    rates = [{"generator": each[1], "unavailability": each[2]} for each in lines if each[1]]
    return slpas.read_case({"baseMVA": 100, "bus": bus, "gen": gen, "branch": np.zeros((0, 13))}), rates


def like_dc(case, factor):
    """Without losses, charging or reactive load. A hundredth of each reactance makes the angles small."""
    bus, gen, branch = (np.array(table) for table in (case.bus, case.gen, case.branch))
    bus[:, [Bus.QD, Bus.BS, Bus.VM, Bus.VMIN, Bus.VMAX]] = 0, 0, 1, 0.5, 1.5
    gen[:, [Gen.PMIN, Gen.QMIN, Gen.QMAX, Gen.VG]] = 0, -FAR, FAR, 1
    branch[:, [Branch.R, Branch.B, Branch.TAP]] = 0
    branch[:, Branch.RATE_A] *= factor
    return dataclasses.replace(case, bus=bus, gen=gen, branch=branch).scale_impedance(0.01)


def shown(name, found, seconds, *more):
    figures = (
        f"{found.eens_mwh:.1f} ± {found.eens_error_mwh:.1f}",
        f"{found.lole_hours:.3f} ± {found.lole_error_hours:.3f}",
    )
    row(name, *figures, f"{found.unsolved_probability:.1g}", found.states, round(seconds), *more)


def rts(arguments):
    header("RTS-79", "MWh", "hours", "without a plan", "states", "s", "published MWh")
    case, given = read("case24_ieee_rts"), {"jobs": arguments.jobs, **RTS}
    plate, rates = without_a_network(case)
    shown("no network", *timed(slpas.risk, plate, **given | {"outage_rates": rates}), 1176)
    for factor, (mw, error) in PUBLISHED_DC.items():
        found, seconds = timed(slpas.risk, like_dc(case, factor), accuracy=0.01, **given)
        shown(f"like DC, ratings times {factor}", found, seconds, f"{8736 * mw:.0f} ± {8736 * error:.0f}")
    shown("AC", *timed(slpas.risk, case, **given), None)
    found, seconds = timed(slpas.risk, case, **given | {"load_profile": None})
    shown("AC, a year at the peak", found, seconds, None)


def small_year():
    """case9 with three load levels, and rates for all its units and four branches."""
    elements = [("generator", row, 0.03) for row in (1, 2, 3)] + [("branch", row, 0.004) for row in (2, 3, 5, 9)]
    return read("case9"), elements, [1.0] * 5 + [1.3] * 3 + [1.7]


def exact_energy(case, elements, scales):
    total = 0.0
    for is_out, scale in itertools.product(itertools.product((0, 1), repeat=len(elements)), set(scales)):
        out = [
            [row for (kind, row, _), lost in zip(elements, is_out, strict=True) if lost and kind == each]
            for each in ("branch", "generator")
        ]
        chance = math.prod(share if lost else 1 - share for (*_, share), lost in zip(elements, is_out, strict=True))
        total += chance * scales.count(scale) * slpas.restore(case.scale_load(scale).without(*out)).load_shed_mw
    return total


def one_seed(seed):
    case, elements, scales = small_year()
    rates = [{kind: row, "unavailability": share} for kind, row, share in elements]
    found = slpas.risk(case, outage_rates=rates, load_profile=scales, seed=seed, jobs=1)
    return found.eens_mwh, found.eens_error_mwh


def coverage(arguments):
    exact, (means, errors) = (
        exact_energy(*small_year()),
        np.transpose([*in_parallel(one_seed, range(100), arguments.jobs)]),
    )
    print(f"\nThe exact energy is {exact:.4f} MWh, and the mean estimate {means.mean():.4f}.")
    print(f"The 95% interval covers it for {(abs(means - exact) <= 1.96 * errors).sum()} of 100 seeds.")


def typical(arguments):
    """Units are out 5% of the time, and branches fail once in two years for ten hours."""
    case = read("case_ACTIVSg500")
    rates = [{"generator": row + 1, "unavailability": 0.05} for row in range(len(case.gen))]
    rates += [{"branch": row + 1, "failures_per_year": 0.5, "repair_hours": 10} for row in range(len(case.branch))]
    header("grid", "MWh", "hours", "without a plan", "states", "s")
    shown(
        case.name, *timed(slpas.risk, case, outage_rates=rates, load_profile=RTS["load_profile"], jobs=arguments.jobs)
    )


def candidates_for(case):
    """Twenty seeded ones of each kind. A new branch doubles an old one."""
    draw, size = random.Random(0), case.bus[:, Bus.PD].sum() / 100
    buses = case.bus[case.bus[:, Bus.TYPE] < 3, Bus.NUMBER].astype(int).tolist()
    found = [{"bus": bus, kind: round(size, 1)} for kind in ("mvar", "mw") for bus in draw.sample(buses, 20)]
    for place, branch in enumerate(draw.sample(range(len(case.branch)), min(40, len(case.branch)))):
        start, end, r, x, b, rating = case.branch[branch, : Branch.RATE_B].tolist()
        new = {"from_bus": start, "to_bus": end, "r": r, "x": x, "b": b, "rating": rating}
        found.append(new if place % 2 or not rating else {"branch": branch + 1, "rating": 1.25 * rating})
    return [each | {"label": str(place)} for place, each in enumerate(found)]


def total_severity(task):
    case, outages = task
    return np.array([each.severity for each in slpas.screen(case, contingencies=outages, jobs=1)], dtype=float)


def reinforce(arguments):
    """Both run on one core."""
    header("grid", "contingencies", "candidates", "of the five best", "s", "share of solving all")
    for name, scale in (("case24_ieee_rts", 1.1), ("case30", 1.1), ("pglib_opf_case39_epri", 1.0)):
        case = read(name).scale_load(scale)
        given, outages = candidates_for(case), list(range(1, len(case.branch) + 1))
        found, seconds = timed(slpas.reinforce, case, candidates=given, jobs=1)
        cases = [(each.applied_to(case), outages) for each in read_candidates(case, "A", given)]
        (before, *after), spent = zip(*in_parallel(timed_total, [(case, outages), *cases], arguments.jobs), strict=True)
        saved = np.nansum(before - np.array(after), axis=1)
        fifth = np.sort(saved)[-5] * (1 - 1e-3)
        right = sum(saved[int(each.label)] >= fifth for each in found.ranking)
        row(name, len(outages), len(given), right, round(seconds), f"{seconds / sum(spent):.2f}")


def timed_total(task):
    return timed(total_severity, task)


def one_storm(seed):
    """Our energy over the least, which comes from every subset's own `restore`. Every other storm has two crews."""
    draw, case = random.Random(seed), read(("case24_ieee_rts", "case30", "case39")[seed % 3])
    rows, crews = sorted(draw.sample(range(1, len(case.branch) + 1), 10 if seed % 4 == 0 else 7)), 1 + seed % 2
    hours = {each: draw.randint(1, 6) for each in rows}
    found = slpas.repair(case, drop_branch=rows, repair_hours=hours, crews=crews, jobs=1)
    shed = {}
    for left in (frozenset(each) for size in range(1, len(rows) + 1) for each in itertools.combinations(rows, size)):
        mw = slpas.restore(case.without(sorted(left))).load_shed_mw
        shed[left] = case.bus[:, Bus.PD].sum() if mw is None else mw
    if crews == 1:
        least = {frozenset(): 0.0}
        for left in shed:
            least[left] = min(hours[each] * shed[left] + least[left - {each}] for each in left)
        best = least[frozenset(rows)]
    else:
        best = min(energy_of(order, hours, crews, shed.get) for order in itertools.permutations(rows))
    return found.energy_not_served_mwh, best, found.solves / len(shed)


def energy_of(order, hours, crews, shed_without):
    free, ends = [0] * crews, {}
    for each in order:
        free.sort()
        ends[each] = free[0] = free[0] + hours[each]
    times = sorted({0, *ends.values()})
    return sum(
        (end - start) * shed_without(frozenset(each for each in order if ends[each] > start))
        for start, end in itertools.pairwise(times)
    )


def orders(arguments):
    ours, best, shares = np.transpose([*in_parallel(one_storm, range(arguments.count), arguments.jobs)])
    gaps = (ours - best) / np.maximum(best, 1e-3)
    print(
        f"\n{(gaps <= 0.01).sum()} of {len(gaps)} orders are within 1% of the best; the worst is {gaps.max():.1%} up."
    )
    print(f"The search solves {shares.mean():.0%} of the subsets.")


def storm(arguments):
    case = read("case_ACTIVSg500")
    rows = sorted(random.Random(0).sample((np.flatnonzero(Network(case).branch_on) + 1).tolist(), 100))
    found, seconds = timed(slpas.repair, case, drop_branch=rows, jobs=arguments.jobs)
    by_rating = sorted(rows, key=lambda each: -case.branch[each - 1, Branch.RATE_A])
    stages = slpas.screen(
        case, contingencies=[tuple(by_rating[start:]) for start in range(len(rows))], jobs=arguments.jobs
    )
    unsolved = sum(each.plan.severity is None for each in found.stages)
    print(f"\n{case.name}: {found.energy_not_served_mwh:.0f} MWh in {seconds:.0f} s, with {found.solves} solves.")
    print(f"Largest rating first: {sum(each.load_shed_mw or 0 for each in stages):.0f} MWh. Unsolved: {unsolved}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (rts, coverage, typical, reinforce, orders, storm)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--count", type=int, default=20, help="storms whose every subset is solved")
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    announce()
    for part in arguments.parts:
        parts[part](arguments)
