"""What each second thought on regulators earns, on seeded single outages.

python -m benchmarks.actions
"""

from pathlib import Path
from unittest.mock import patch

import numpy as np

import pyomo_slpas as slpas
from benchmarks.common import announce, header, read, row, timed
from benchmarks.verdicts import raw_files
from pyomo_slpas.shedding import session

GRIDS = {"case39": 30, "case300": 20, "pglib_opf_case118_ieee": 30, "npcc": 233, "case2383wp": 4}
STEPS = ("with_regulators_switched", "with_set_points_spared")


def left_out(blueprint, outcome, _):
    return blueprint.scenario, [outcome]


def main():
    announce()
    header("grid", "second thoughts", "severity", "shed MW", "set points moved", "by p.u.", "s")
    for name, count in GRIDS.items():
        case = read(next((path for path in raw_files() if Path(path).stem == name), name))
        outages = np.random.default_rng(0).choice(len(case.branch), count, replace=False) + 1
        for used, label in enumerate(("none", "regulators switched", "and set points spared")):
            with patch.dict(vars(session), dict.fromkeys(STEPS[used:], left_out)):
                plans, seconds = timed(list, (slpas.restore(case.without([each])) for each in outages))
            plans = [plan for plan in plans if plan.severity is not None]
            moves = [abs(each.after - each.before) for plan in plans for each in plan.actions if each.unit == "p.u."]
            shed = sum(plan.load_shed_mw - plan.load_disconnected_mw for plan in plans)
            row(name, label, sum(plan.severity for plan in plans), shed, len(moves), sum(moves), round(seconds, 1))


if __name__ == "__main__":
    main()
