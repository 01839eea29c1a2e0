"""What was read from a case."""

from typing import Any

import numpy as np

from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus, Gen
from pyomo_slpas.grid.network import Network
from pyomo_slpas.report.view import View


def case_facts(case: Case) -> dict[str, Any]:
    network = Network(case)
    sizes = np.bincount(network.island[network.in_service])
    return {
        "case": case.name,
        "base_mva": case.base_mva,
        "buses": len(case.bus),
        "generators": len(case.gen),
        "branches": len(case.branch),
        "dc_lines": len(case.dcline),
        "buses_in_service": int(network.in_service.sum()),
        "generators_in_service": int(network.gen_on.sum()),
        "branches_in_service": int(network.branch_on.sum()),
        "load_mw": float(case.bus[:, Bus.PD].sum() - case.gen[network.load_on, Gen.PG].sum()),
        "load_mvar": float(case.bus[:, Bus.QD].sum() - case.gen[network.load_on, Gen.QG].sum()),
        "generation_mw": float(case.gen[network.gen_on, Gen.PG].sum()),
        "islands": int(np.count_nonzero(sizes)),
        "warnings": list(case.warnings),
        "omissions": list(case.omissions),
    }


def case_view(case: Case) -> View:
    facts = case_facts(case)
    lines = [
        f"{name:<12}{facts[name]:,} ({facts[f'{name}_in_service']:,} in service)"
        for name in ("buses", "generators", "branches")
    ]
    lines += [f"{'DC lines':<12}{facts['dc_lines']}"] * bool(facts["dc_lines"])
    lines += [
        f"{'load':<12}{facts['load_mw']:.8g} MW, {facts['load_mvar']:.8g} MVAr",
        f"{'generation':<12}{facts['generation_mw']:.8g} MW",
        f"{'islands':<12}{facts['islands']}",
        *(f"Warning: {warning}." for warning in case.warnings),
    ]
    return View(
        title=case.name, status="intact", headline=f"{case.name}, on a base of {case.base_mva:g} MVA", remarks=lines
    )
