"""Other tools' power flows with reactive limits, which take an outage and a plan's listed actions."""

import copy
import logging
import tempfile
import warnings
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy.io import savemat

from pyomo_slpas.grid.case import bus_rows
from pyomo_slpas.grid.columns import Branch, Bus, Gen

SLACK = 1e-4  # p.u., and a share of a rating: what the peers' own tolerances leave


class State(NamedTuple):
    """By the rows of our case, with NaN for what is dark or out of service."""

    vm: np.ndarray
    mva: np.ndarray
    pg: np.ndarray
    qg: np.ndarray
    percent: np.ndarray | None = None  # the loadings, where the peer works them out itself

    def loadings(self, case):
        if self.percent is not None:
            return self.percent
        rating = case.branch[:, Branch.RATE_A]
        return 100 * self.mva / np.where(rating > 0, rating, np.nan)

    def broken(self, case):
        """Judged here, by the case's columns and by none of the package's code."""
        base, found = case.base_mva, {"rating": self.loadings(case) / 100 - 1}
        found |= {"vmin": case.bus[:, Bus.VMIN] - self.vm, "vmax": self.vm - case.bus[:, Bus.VMAX]}
        found |= {"pmin": (case.gen[:, Gen.PMIN] - self.pg) / base, "pmax": (self.pg - case.gen[:, Gen.PMAX]) / base}
        found |= {"qmin": (case.gen[:, Gen.QMIN] - self.qg) / base, "qmax": (self.qg - case.gen[:, Gen.QMAX]) / base}
        return {
            (kind, row + 1): float(excess[row])
            for kind, excess in found.items()
            for row in np.flatnonzero(excess > 1e-6).tolist()
        }

    def is_stuck(self, case, actions=()):
        """Whether a regulator was left on a limit with its voltage on the wrong side, or beyond a limit while
        another, on its opposite one, could take over.
        """
        moved = {action.bus: action.after for action in actions if action.unit == "p.u."}
        rows = [int(np.flatnonzero(case.bus[:, Bus.NUMBER] == bus)[0]) for bus in case.gen[:, Gen.BUS]]
        above = self.vm[rows] - [moved.get(bus, filed) for bus, filed in case.gen[:, [Gen.BUS, Gen.VG]]]
        low, high = (abs(self.qg - case.gen[:, column]) < SLACK for column in (Gen.QMIN, Gen.QMAX))
        is_wrong = (high & ~low & (above > SLACK)) | (low & ~high & (above < -SLACK))
        below, beyond = self.qg < case.gen[:, Gen.QMIN] - SLACK, self.qg > case.gen[:, Gen.QMAX] + SLACK
        is_wrong |= (high & ~low & below.any()) | (low & ~high & beyond.any())
        return bool((is_wrong & (case.bus[rows, Bus.TYPE] > 1)).any())

    def dark_mw(self, case):
        return float(np.maximum(case.bus[np.isnan(self.vm) & (case.bus[:, Bus.TYPE] != 4), Bus.PD], 0).sum())


class Powsybl:
    """It reads a `.raw` file itself, and any other case from MATPOWER's tables."""

    def __init__(self, case, *, is_shared=False):
        logging.getLogger("powsybl").setLevel(logging.CRITICAL)
        import pypowsybl

        self._case, self._flow, self._is_shared = case, pypowsybl.loadflow, is_shared
        is_raw = case.path is not None and case.path.suffix == ".raw"
        with tempfile.TemporaryDirectory() as folder:
            tables = {
                "version": "2",
                "baseMVA": float(case.base_mva),
                "bus": case.bus[:, :13],
                "branch": case.branch[:, :13],
            }
            tables["gen"] = np.hstack([case.gen[:, :10], np.zeros((len(case.gen), 11))])
            savemat(Path(folder) / "case.mat", {"mpc": tables})
            self._network = pypowsybl.network.load(str(case.path if is_raw else Path(folder) / "case.mat"))
        self._buses = [f"B{number:.0f}" if is_raw else f"BUS-{number:.0f}" for number in case.bus[:, Bus.NUMBER]]
        (self._name_as_in_raw if is_raw else self._name_as_in_matpower)()
        self._are_currents = None
        if is_raw:  # by XFRRAT and NXFRAT in the header
            codes = [*case.path.read_text(errors="replace").split("/")[0].split("\n")[0].split(",")[3:5], 0, 0]
            names = case.details.names["branch"]
            self._are_currents = [float(codes[not name.startswith("transformer")]) > 0 for name in names]
        # It takes QT and QB also where a machine's mode, WMOD, says that its power factor sets its limits.
        for name, (high, low) in zip(self._units, case.gen[:, [Gen.QMAX, Gen.QMIN]], strict=True):
            if is_raw and name:
                self._network.update_generators(id=name, min_q=low, max_q=high)

    def _name_as_in_matpower(self):
        seen, lines = Counter(), set(self._network.get_lines().index)

        def numbered(name):
            seen[name] += 1
            return name if seen[name] == 1 else f"{name}#{seen[name] - 2}"

        self._units = [numbered(f"GEN-{bus:.0f}") for bus in self._case.gen[:, Gen.BUS]]
        ends = [
            (f"{start:.0f}-{end:.0f}", tap not in (0, 1) or shift != 0, tap)
            for start, end, tap, shift in self._case.branch[:, [0, 1, 8, 9]]
        ]
        transformers = set(self._network.get_2_windings_transformers().index)
        self._branches = [
            numbered(
                f"TWT-{pair}"
                if turns or f"LINE-{pair}" not in lines or (tap and f"TWT-{pair}" in transformers)
                else f"LINE-{pair}"
            )
            for pair, turns, tap in ends
        ]

    def _name_as_in_raw(self):
        """Three windings and negative loads get None, and are not compared."""
        known = {
            name.replace(" ", ""): name
            for name in (*self._network.get_branches().index, *self._network.get_generators().index)
        }
        names = self._case.details.names
        self._branches = [
            known.get(f"{name[0].upper()}-{name.split()[1].replace(':', '-')}") for name in names["branch"]
        ]
        self._units = [
            known.get("B" + name.split()[1].replace(":", "-G")) if name.startswith("machine") else None
            for name in names["generator"]
        ]

    def can_lose(self, branches, generators):
        return all(self._branches[row - 1] for row in branches) and all(self._units[row - 1] for row in generators)

    def solved(self, branches=(), generators=(), actions=(), *, is_a_copy=False):
        """None without a solution."""
        network = self._network
        if any(action.kind == "switch_shunt" for action in actions) and not is_a_copy:  # which no variant keeps apart
            return Powsybl(self._case, is_shared=self._is_shared).solved(branches, generators, actions, is_a_copy=True)
        network.clone_variant("InitialState", "outage")
        network.set_working_variant("outage")
        try:
            for row in branches:
                network.update_branches(id=self._branches[row - 1], connected1=False, connected2=False)
            for row in generators:
                network.update_generators(id=self._units[row - 1], connected=False)
            for action in actions:
                self._carry_out(action)
            return self._solved()
        finally:
            network.set_working_variant("InitialState")
            network.remove_variant("outage")

    def _carry_out(self, action):
        network, case = self._network, self._case
        bus = self._buses[int(np.flatnonzero(case.bus[:, Bus.NUMBER] == action.bus)[0])]
        unit = action.generator and self._units[action.generator - 1]

        def at_the_bus(table, column="bus_breaker_bus_id"):
            found = table(all_attributes=True)
            return found[found[column] == bus]

        if action.kind in ("close_branch", "open_branch"):
            name, is_closed = self._branches[action.branch - 1], bool(action.after)
            network.update_branches(id=name, connected1=is_closed, connected2=is_closed)
        elif action.kind == "de_energize":
            for row in np.flatnonzero((case.branch[:, :2] == action.bus).any(axis=1)):
                network.update_branches(id=self._branches[row], connected1=False, connected2=False)
            units = at_the_bus(network.get_generators)
            network.update_generators(id=list(units.index), connected=[False] * len(units))
        elif action.kind == "shed_load" or (action.kind == "change_generation" and not unit):
            loads = at_the_bus(network.get_loads)
            loads = (
                loads[loads.p0 < 0]
                if action.generator
                else loads[loads.p0 >= 0]
                if action.kind == "shed_load"
                else loads
            )
            kept = action.after / action.before if action.before else 1 - action.fraction
            network.update_loads(loads[["p0", "q0"]] * kept)
        elif action.kind == "switch_shunt":
            shunts = at_the_bus(network.get_shunt_compensators).index
            for kind, columns in (("linear", ["g_per_section", "b_per_section"]), ("non_linear", ["g", "b"])):
                sections = getattr(network, f"get_{kind}_shunt_compensator_sections")()
                if len(sections := sections[sections.index.get_level_values(0).isin(shunts)]):
                    getattr(network, f"update_{kind}_shunt_compensator_sections")(
                        sections[columns] * (1 - action.fraction)
                    )
        elif action.kind == "trip_generator":
            network.update_generators(id=unit, connected=False)
        elif action.kind == "change_generation":
            network.update_generators(id=unit, target_p=action.after)
        elif action.kind == "move_set_point" and unit:
            network.update_generators(id=unit, target_q=action.after)
        elif action.kind == "move_set_point":
            units = at_the_bus(network.get_generators, "regulated_bus_breaker_bus_id")
            network.update_generators(units[["target_v"]] * action.after / action.before)
        else:
            raise NotImplementedError(action.kind)

    def security_analysis(self):
        """Of every branch, at its own tolerances and with our reference. Returns how many it solves."""
        from pypowsybl import security

        analysis = security.create_analysis()
        analysis.add_single_element_contingencies(self._branches)
        results = analysis.run_ac(self._network, self._flow.Parameters(distributed_slack=self._is_shared))
        return sum(each.status.name == "CONVERGED" for each in results.post_contingency_results.values())

    def _solved(self):
        network, flow, case = self._network, self._flow, self._case
        units = network.get_generators(attributes=["connected", "bus_id", "max_p"])
        at_the_reference = np.isin(case.gen[:, Gen.BUS], case.bus[case.bus[:, Bus.TYPE] == 3, Bus.NUMBER])
        references = units.loc[
            [name for name, chosen in zip(self._units, at_the_reference, strict=True) if chosen and name]
        ]
        parameters = flow.Parameters(
            distributed_slack=self._is_shared,
            balance_type=flow.BalanceType.PROPORTIONAL_TO_GENERATION_P_MAX,
            use_reactive_limits=True,
            read_slack_bus=bool(references.connected.any()),
            write_slack_bus=False,
            component_mode=flow.ComponentMode.ALL_CONNECTED,
            voltage_init_mode=flow.VoltageInitMode.DC_VALUES,
            provider_parameters={
                "slackBusSelectionMode": "LARGEST_GENERATOR",
                "newtonRaphsonConvEpsPerEq": "1e-9",
                "maxNewtonRaphsonIterations": "50",
                "slackBusPMaxMismatch": "1e-4",
                "plausibleActivePowerLimit": "1e6",
                "generatorsWithZeroMwTargetAreNotStarted": "false",
                "minNominalVoltageRealisticVoltageCheck": "1e4",
                "minNominalVoltageTargetVoltageCheck": "1e4",
            },
        )
        results = flow.run_ac(network, parameters)
        buses = network.get_buses(attributes=["v_mag", "voltage_level_id", "connected_component"])
        loads = network.get_loads(attributes=["bus_id", "p0", "q0"])
        served = set(loads.bus_id[(loads.p0 != 0) | (loads.q0 != 0)].map(buses.connected_component))
        results = [each for each in results if each.connected_component_num in served]
        if any(
            each.status not in (flow.ComponentStatus.CONVERGED, flow.ComponentStatus.NO_CALCULATION) for each in results
        ):
            return None
        results = [each for each in results if each.status == flow.ComponentStatus.CONVERGED]
        buses = buses[buses.connected_component.isin([each.connected_component_num for each in results])]
        volts = buses.v_mag / buses.voltage_level_id.map(network.get_voltage_levels().nominal_v)
        vm = network.get_bus_breaker_view_buses().bus_id.map(volts).reindex(self._buses)
        ends = network.get_branches(attributes=["p1", "q1", "p2", "q2", "bus1_id"]).reindex(self._branches)
        mva = np.maximum(np.hypot(ends.p1, ends.q1), np.hypot(ends.p2, ends.q2)).where(ends.bus1_id.isin(buses.index))
        outputs = -network.get_generators(attributes=["p", "q"]).where(units.bus_id.isin(buses.index), axis=0)
        for slack in (slack for each in results for slack in each.slack_bus_results):
            sizes = units.max_p[units.bus_id == slack.id].clip(lower=1e-9)
            outputs.loc[sizes.index, "p"] += slack.active_power_mismatch * sizes / sizes.sum()
        outputs = outputs.reindex(self._units)
        state = State(vm.to_numpy(), mva.to_numpy(), outputs.p.to_numpy(), outputs.q.to_numpy())
        if self._are_currents is None:
            return state
        at = [state.vm[bus_rows(case, case.branch[:, end])] for end in (Branch.FROM, Branch.TO)]
        currents = np.maximum(np.hypot(ends.p1, ends.q1) / at[0], np.hypot(ends.p2, ends.q2) / at[1])
        return state._replace(mva=np.where(self._are_currents, currents, state.mva))


class Pandapower:
    _SIDES = (("line", "from", "to"), ("trafo", "hv", "lv"))

    def __init__(self, net, case):
        self._net, self._case = net, case
        self._branches, self._units = (
            [(name.split()[0], int(name.split()[1])) for name in case.details.names[each]]
            for each in ("branch", "generator")
        )

    def can_lose(self, branches, generators):
        """It puts nothing in the place of an external grid."""
        return all(self._units[row - 1][0] != "ext_grid" for row in generators)

    def solved(self, branches=(), generators=(), actions=()):
        import pandapower

        net = copy.deepcopy(self._net)
        for table, label in [self._branches[row - 1] for row in branches] + [
            self._units[row - 1] for row in generators
        ]:
            net[table].loc[label, "in_service"] = False
        for action in actions:
            self._carry_out(net, action)
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                pandapower.runpp(
                    net, enforce_q_lims=True, numba=False, max_iteration=50, tolerance_mva=1e-8, lightsim2grid=False
                )
        except pandapower.LoadflowNotConverged:
            return None
        vm = net.res_bus.vm_pu.reindex(self._case.bus[:, Bus.NUMBER].astype(int)).to_numpy()
        mva = {
            (table, label): value
            for table, *sides in self._SIDES
            for label, value in np.maximum(
                *(
                    np.hypot(net[f"res_{table}"][f"p_{side}_mw"], net[f"res_{table}"][f"q_{side}_mvar"])
                    for side in sides
                )
            ).items()
        }
        outputs = [
            net[f"res_{table}"].loc[label, ["p_mw", "q_mvar"]].to_numpy(float)
            if net[table].in_service[label] and net.res_bus.vm_pu[net[table].bus[label]] > 0
            else np.full(2, np.nan)
            for table, label in self._units
        ]
        percent = [
            100 * net[f"res_{table}"].loading_percent[label] / net[table].get("max_loading_percent", {}).get(label, 100)
            if table != "switch"
            else np.nan
            for table, label in self._branches
        ]
        flows = np.array([mva.get(each, np.nan) for each in self._branches])
        return State(vm, flows, *np.transpose(outputs), np.array(percent))

    def _carry_out(self, net, action):
        table, label = self._units[action.generator - 1] if action.generator else (None, None)
        if action.kind in ("close_branch", "open_branch"):
            table, label = self._branches[action.branch - 1]
            net[table].loc[label, "closed" if table == "switch" else "in_service"] = bool(action.after)
        elif action.kind == "de_energize":
            for table, *sides in self._SIDES:
                net[table].loc[
                    (net[table][[f"{side}_bus" for side in sides]] == action.bus).any(axis=1), "in_service"
                ] = False
        elif action.kind == "shed_load" or (action.kind == "change_generation" and not table):
            net.load.loc[net.load.bus == action.bus, ["p_mw", "q_mvar"]] *= action.after / action.before
        elif action.kind == "switch_shunt":
            net.shunt.loc[net.shunt.bus == action.bus, ["p_mw", "q_mvar"]] *= 1 - action.fraction
        elif action.kind == "trip_generator":
            net[table].loc[label, "in_service"] = False
        elif table:
            net[table].loc[label, "p_mw" if action.kind == "change_generation" else "q_mvar"] = (
                action.after / net[table].scaling[label]
            )
        else:
            for table in ("gen", "ext_grid"):
                net[table].loc[net[table].bus == action.bus, "vm_pu"] = action.after
