"""What each move of regulators earns, on seeded single outages.

python -m benchmarks.actions
"""

from pathlib import Path

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, read, row, timed
from benchmarks.switches import switch_off
from benchmarks.verdicts import raw_files

GRIDS = {"case39": 30, "case300": 20, "pglib_opf_case118_ieee": 30, "npcc": 233, "case2383wp": 4}
STEPS = ("regulators", "dear_set_points")


def main():
    announce()
    header("grid", "moves", "severity", "shed MW", "set points moved", "by p.u.", "s")
    for name, count in GRIDS.items():
        case = read(next((path for path in raw_files() if Path(path).stem == name), name))
        outages = np.random.default_rng(0).choice(len(case.branch), count, replace=False) + 1
        for used, label in enumerate(("none", "regulators switched", "and set points spared")):
            with switch_off(STEPS[used:]):
                plans, seconds = timed(list, (slpas.restore(case.without([each])) for each in outages))
            plans = [plan for plan in plans if plan.severity is not None]
            moves = [abs(each.after - each.before) for plan in plans for each in plan.actions if each.unit == "p.u."]
            shed = sum(plan.load_shed_mw - plan.load_disconnected_mw for plan in plans)
            row(name, label, sum(plan.severity for plan in plans), shed, len(moves), sum(moves), round(seconds, 1))


if __name__ == "__main__":
    main()
