"""False verdicts of infeasibility, on grids that are feasible but only just.

Each grid gets voltage limits that it cannot meet. Those are then eased a little beyond the plan's relaxation,
whose point shows that a solution exists. Our own restarts tend to find that point again, so `--blind` takes the
relaxation under random weights and barriers, which favours no solver.

python -m benchmarks.eased [--random COUNT] [--blind] [--without RULE ...] [--jobs 2] [CASE ...]
"""

import argparse
import itertools
import zlib
from contextlib import nullcontext
from functools import partial
from unittest.mock import patch

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, evaluator, header, in_parallel, read, row
from benchmarks.switches import SWITCHES, switch_off
from pyomo_slpas.grid.case import bus_rows, edited
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.shedding.conflict import LAST_RESORT
from pyomo_slpas.solver.elastic import Restarts
from pyomo_slpas.studies import peers

CASES = """case30 case39 case57 case60nordic case89pegase case118 case145 case_ACTIVSg200 case300
case_ACTIVSg500""".split()
LIMITS = [(0.97, 1.03), (0.95, 1.04), (0.99, 1.02), (0.94, 1.0)]
MARGINS = {"vmin": (Bus.VMIN, -1e-3), "vmax": (Bus.VMAX, 1e-3)}


def with_limits(case, needed):
    for kind, bus, voltage in needed:
        column, margin = MARGINS[kind]
        case = edited(case, "bus", bus_rows(case, np.array([bus])), column, voltage + margin)
    return case


def eased(plan):
    return with_limits(plan.case, [(limit.kind, limit.bus, limit.needed) for limit in plan.relaxation])


def from_record(case, scale, limits, needed):
    """A grid of the corpus, whose limits must not follow our own relaxation from one version to the next."""
    grid = read(case).scale_impedance(scale)
    for column, voltage in zip((Bus.VMIN, Bus.VMAX), limits, strict=True):
        grid = edited(grid, "bus", slice(None), column, voltage)
    return with_limits(grid, needed)


def random_settings(count):
    """Limits 0.03 to 0.08 p.u. apart, and a β of up to 1.2."""
    draws = np.random.default_rng(0).uniform((0.93, 0.03, 1), (1, 0.08, 1.2), (count, 3))
    return [((lowest, lowest + width), scale) for lowest, width, scale in draws.tolist()]


def blindfolded(key):
    random, relaxation = np.random.default_rng(zlib.crc32(repr(key).encode())), Restarts._relaxation

    def at_random(self, *_):
        costs = self._weights.costs
        costs = np.where(costs < LAST_RESORT, costs * random.lognormal(size=costs.shape), costs)
        return relaxation(self, self._start, costs, 10 ** random.uniform(-2, 0.5))

    return patch.object(Restarts, "_relaxation", at_random)


def verdicts(key, is_blind, without):
    """None unless voltage limits alone are in conflict."""
    name, limits, scale = key
    with blindfolded(key) if is_blind else nullcontext():
        plan = slpas.restore(read(name).scale_impedance(scale), "basic", *limits)
    if not plan.relaxation or any(limit.kind not in MARGINS for limit in plan.relaxation):
        return None
    nlp = evaluator(slpas.build_model(case := eased(plan), "basic"))
    with switch_off(without):
        return slpas.restore(case, "basic").status, slpas.solve_nlp(nlp).status, peers.ipopt(nlp).status


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--jobs", type=int, default=2)
    parser.add_argument("--random", type=int, default=0, help="seeded limits for each case, in place of the fixed ones")
    parser.add_argument("--blind", action="store_true", help="ease by a relaxation under random weights")
    parser.add_argument("--without", nargs="+", choices=SWITCHES, default=[], help="switch these rules off")
    parser.add_argument("cases", nargs="*", default=CASES)
    arguments = parser.parse_args()
    settings = random_settings(arguments.random) or list(itertools.product(LIMITS, (1, 1.15)))
    keys = [(name, *setting) for name in arguments.cases for setting in settings]
    judge = partial(verdicts, is_blind=arguments.blind, without=arguments.without)
    found = list(filter(None, in_parallel(judge, keys, arguments.jobs)))
    announce()
    header(f"of {len(found)} feasible grids", "solved", "called infeasible")
    for name, statuses in zip(("restore", "a plain solve", "Ipopt"), zip(*found, strict=True), strict=True):
        row(name, sum(each in ("restored", "intact", "optimal") for each in statuses), statuses.count("infeasible"))
