"""Plans that close and open branches, beside trying every choice; and a whole N-1-1.

python -m benchmarks.ties [single] [triples] [openings] [sequential] [--jobs 2]
"""

import argparse
import itertools
from functools import cache, partial

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, in_parallel, read, row, timed
from benchmarks.contingency_peers import SLACK, Pandapower, Powsybl
from pyomo_slpas.grid.loops import closable, on_loops
from pyomo_slpas.grid.network import Network

FEEDERS = ("case33bw", "case69", "case118zh", "mv_oberrhein")
# Buses and ohms of the five ties in Baran and Wu's 69-bus feeder, as reconfiguration studies commonly add them.
TIES_69 = ((11, 43, 0.5), (13, 21, 0.5), (15, 46, 1.0), (50, 59, 2.0), (27, 65, 1.0))


@cache
def feeder(name):
    """The case, and what gives another tool with the same grid. PowSyBl does not survive a fork, so it starts late."""
    if name == "mv_oberrhein":
        from pandapower.networks import mv_oberrhein

        case = slpas.read_case(net := mv_oberrhein())
        return case, partial(Pandapower, net, case)
    case = read(name)
    for start, end, ohms in TIES_69 * (name == "case69"):
        size = ohms * case.base_mva / 12.66**2
        case = case.add_branch(start, end, size, size, closed=False)
    return case, cache(partial(Powsybl, case))


def ties_of(case):
    return (np.flatnonzero(closable(Network(case), case)) + 1).tolist()


def is_radial(case):
    network = Network(case)
    return not on_loops(network, network.branch_on).any()


def least_shed(cases):
    return min((shed for each in cases if (shed := slpas.restore(each).load_shed_mw) is not None), default=np.inf)


def is_confirmed(case, peer, outage, plan):
    state = peer().solved([outage], actions=[each for each in plan.actions if not each.disconnected])
    return state is not None and all(excess <= SLACK for excess in state.broken(case).values())


def one_outage(task):
    (case, peer), outage = feeder(task[0]), task[1]
    damaged = case.without([outage])
    plan, seconds = timed(slpas.restore, damaged, controls="switches")
    tied = (damaged.close_branches([tie]) for tie in ties_of(case))
    best = least_shed([damaged, *filter(is_radial, tied)])
    point = plan.operating_point
    return plan.load_shed_mw, best, is_radial(point), is_confirmed(case, peer, outage, plan), seconds


def single(jobs):
    header(
        "feeder",
        "outages",
        "within 1% of the best tie",
        "MW shed",
        "with the best tie",
        "radial",
        "confirmed",
        "s each",
    )
    for name in FEEDERS:
        outages = (np.flatnonzero(Network(feeder(name)[0]).branch_on) + 1).tolist()
        shed, best, radial, confirmed, seconds = np.array(
            [*in_parallel(one_outage, [(name, each) for each in outages], jobs)]
        ).T
        close = shed <= 1.01 * best + 1e-6
        row(
            name,
            len(outages),
            close.sum(),
            shed.sum(),
            best.sum(),
            radial.sum(),
            confirmed.sum(),
            f"{seconds.mean():.2f}",
        )
        for outage in np.array(outages)[~close | (confirmed == 0)]:
            print(f"  without branch {outage}")


def best_of_three(outage):
    """Those that leave a loop, or a bus dark that one tie would feed, are no choices."""
    case = read("case33bw").without([outage])
    plan, ties = slpas.restore(case, controls="switches"), ties_of(read("case33bw"))
    if not plan.load_shed_mw:
        return 0.0, 0.0
    choices = [case.close_branches(each) for size in (0, 1) for each in itertools.combinations(ties, size)]
    for pair, opened in itertools.product(itertools.combinations(ties, 2), range(1, min(ties))):
        if not Network(switched := case.close_branches(pair).without([opened])).island.any():
            choices.append(switched)
    return plan.load_shed_mw, least_shed(filter(is_radial, choices))


def triples(jobs):
    ours, best = np.array([*in_parallel(best_of_three, range(1, 33), jobs)]).T
    print(f"\ncase33bw: {ours.sum():.4f} MW over all outages, and {best.sum():.4f} MW with the best three switchings.")
    print(f"{(ours > 1.01 * best + 1e-6).sum()} outages are over 1% above, by at most {(ours - best).max():.4f} MW.")


def openings(jobs):
    header("grid", "outages", "gain by an opening", "severity", "with one", "MW shed", "with one", "s", "with one")
    for name, sample in (("case24_ieee_rts", None), ("case_ACTIVSg500", 150)):
        runs = [
            timed(slpas.screen, name, sample=sample, jobs=jobs, **more)
            for more in ({}, {"controls": "switches", "max_switchings": 1})
        ]
        severity, shed = (
            np.array([[getattr(each, field) for each in rows] for rows, _ in runs])
            for field in ("severity", "load_shed_mw")
        )
        gains = (severity[1] < 0.99 * severity[0]).sum()
        row(
            name,
            severity.shape[1],
            gains,
            *severity.sum(axis=1),
            *shed.sum(axis=1),
            *(round(seconds) for _, seconds in runs),
        )


def sequential(jobs):
    results, seconds = timed(slpas.screen, "case_ACTIVSg200", k=2, sequential=True, jobs=jobs)
    print(f"\nN-1-1 of case_ACTIVSg200: {len(results):,} sequences in {seconds:.0f} s, {results.counts()}.")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (single, triples, openings, sequential)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    parser.add_argument("--jobs", type=int, default=2)
    arguments = parser.parse_args()
    announce()
    for part in arguments.parts:
        parts[part](arguments.jobs)
