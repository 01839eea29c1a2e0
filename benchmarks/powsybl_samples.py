"""pypowsybl's sample networks, as XIIDM and as CGMES, beside its own load flow and limit violations.

python -m benchmarks.powsybl_samples
"""

import inspect
import logging
import tempfile
from pathlib import Path

import numpy as np
import pypowsybl

import pyomo_slpas as slpas
from benchmarks.common import header, row
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.flow.power_flow import power_flow

FORMATS = {"XIIDM": "grid.xiidm", "CGMES": "grid.zip"}


def samples():
    makers = {name: make for name, make in vars(pypowsybl.network).items() if name.startswith("create_")}
    return {
        name.removeprefix("create_").removesuffix("_network"): make
        for name, make in sorted(makers.items())
        if callable(make)
        and name != "create_empty"
        and set(inspect.signature(make).parameters) <= {"allow_variant_multi_thread_access"}
    }


def exported(network, kind, folder):
    path = Path(folder) / FORMATS[kind]
    network.save(path, kind)
    return path


def by_powsybl(path, case):
    """Voltages by our bus rows, and the names of what is overloaded. It gets our reference, and controls stay put."""
    logging.getLogger("powsybl").setLevel(logging.CRITICAL)
    network = pypowsybl.network.load(path)
    buses = network.get_bus_breaker_view_buses()
    slack = buses.bus_id[case.bus[: len(buses), Bus.TYPE] == BusType.REFERENCE]
    parameters = pypowsybl.loadflow.Parameters(
        distributed_slack=False,
        read_slack_bus=False,
        hvdc_ac_emulation=False,
        component_mode=pypowsybl.loadflow.ComponentMode.ALL_CONNECTED,
        voltage_init_mode=pypowsybl.loadflow.VoltageInitMode.DC_VALUES,
        provider_parameters={
            "slackBusSelectionMode": "NAME",
            "slackBusesIds": ",".join(slack),
            "newtonRaphsonConvEpsPerEq": "1e-9",
        },
    )
    found = pypowsybl.security.create_analysis().run_ac(network, parameters).limit_violations.reset_index()
    if any(
        each.status.name in ("FAILED", "MAX_ITERATION_REACHED")
        for each in pypowsybl.loadflow.run_ac(network, parameters)
    ):
        return np.full(len(buses), np.nan), set()
    buses, names = network.get_bus_breaker_view_buses(), {}
    for table in ("lines", "2_windings_transformers", "3_windings_transformers", "tie_lines", "boundary_lines"):
        names |= getattr(network, f"get_{table}")().name.to_dict()
    overloads = {
        names[each.subject_id] or each.subject_id for each in found.itertuples() if "VOLTAGE" not in each.limit_type
    }
    kvs = buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)
    return (buses.v_mag / kvs).to_numpy(), overloads


def compared(path):
    """The case, the largest difference in voltage, the overloads that only one side finds, and how many we find."""
    case = slpas.read_case(path)
    theirs, overloads = by_powsybl(path, case)
    flow = power_flow(case)
    ours = np.where(flow.solved, flow.network.case.bus[:, Bus.VM], np.nan)[: len(theirs)]
    gaps = np.where(np.isnan(ours) == np.isnan(theirs), np.nan_to_num(abs(ours - theirs)), np.inf)
    broken = slpas.restore(case, "basic", 0, 2).before.violations
    kinds = ("tie line ", "boundary line ", "line ", "transformer ")
    mine = {
        next(each.element.removeprefix(kind) for kind in kinds if each.element.startswith(kind))
        for each in broken
        if each.kind == "rating" and each.branch
    }
    return case, float(gaps.max()), mine ^ overloads, len(mine)


def main():
    header("network", "format", "largest difference, p.u.", "overloads", "that differ", "said")
    for name, make in samples().items():
        for kind in FORMATS:
            with tempfile.TemporaryDirectory() as folder:
                try:
                    case, gap, differing, count = compared(exported(make(), kind, folder))
                    row(
                        name,
                        kind,
                        f"{gap:.0e}",
                        count,
                        ", ".join(differing),
                        "; ".join(case.omissions) if power_flow(case).converged else "no power flow, for either",
                    )
                except (slpas.InputError, pypowsybl.PyPowsyblError) as error:
                    row(name, kind, "", "", "", str(error).replace(folder, "")[:150])


if __name__ == "__main__":
    main()
