"""All 78 cases of MATPOWER 8.1 against `matpower_cases.csv`, which MATPOWER itself produced under Octave.

python -m benchmarks.cases
"""

import csv
import time
from pathlib import Path

import numpy as np

import pyomo_slpas as slpas
from pyomo_slpas.grid.columns import Branch, Bus

with open(Path(__file__).parent / "matpower_cases.csv", newline="") as file:
    REFERENCE = list(csv.DictReader(file))


def differences(expected):
    case = slpas.read_case(expected["case"])
    found = {
        "base_mva": case.base_mva,
        "buses": len(case.bus),
        "generators": len(case.gen),
        "branches": len(case.branch),
        "sum_pd_mw": case.bus[:, Bus.PD].sum(),
        "sum_qd_mvar": case.bus[:, Bus.QD].sum(),
        "sum_r_pu": case.branch[:, Branch.R].sum(),
        "sum_x_pu": case.branch[:, Branch.X].sum(),
    }
    wrong = [name for name, value in found.items() if not np.isclose(value, float(expected[name]), rtol=1e-8, atol=0)]
    if expected["runpf_converges"] == "1":
        plan = slpas.restore(case.without(dc_lines=range(1, len(case.dcline) + 1)), "basic", vmin=0.3, vmax=1.7)
        if plan.status != "intact":
            return [*wrong, plan.status]
        voltages = plan.operating_point.bus[:, Bus.VM]
        extremes = {"runpf_min_vm": voltages.min(), "runpf_max_vm": voltages.max()}
        wrong += [name for name, value in extremes.items() if abs(value - float(expected[name])) > 1e-5]
    return wrong


if __name__ == "__main__":
    failures = {expected["case"]: wrong for expected in REFERENCE if (wrong := differences(expected))}
    print(f"{len(REFERENCE) - len(failures)} of {len(REFERENCE)} cases agree with MATPOWER. {failures or ''}")
    began = time.perf_counter()
    print(f"{len(slpas.read_case('case_SyntheticUSA').bus):,} buses are read in {time.perf_counter() - began:.1f} s.")
