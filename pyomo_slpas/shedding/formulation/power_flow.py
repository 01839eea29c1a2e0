"""Voltages, demands and the branches' part of the power balances: the core of every formulation."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from pyomo.core import Param, PositiveReals, cos, sin

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network, turns_ratios
from pyomo_slpas.shedding.formulation.builder import Ledger, rows_of, total
from pyomo_slpas.shedding.formulation.piece import LimitKind, Piece, require
from pyomo_slpas.shedding.formulation.reading import Reading
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario


def switchable_branches(network: Network) -> Mask:
    """The branches that are in service or could be put there."""
    has_impedance = network.case.branch[:, [Branch.R, Branch.X]].any(axis=1)
    return has_impedance & network.in_service[network.from_bus] & network.in_service[network.to_bus]


class PowerFlow(Piece):
    def __init__(self, generators_hold_voltage: bool) -> None:
        self._generators_hold_voltage = generators_hold_voltage

    def declare(self, ledger: Ledger) -> None:
        network = ledger.scenario.asked
        buses, branches = network.in_service, switchable_branches(network)
        ledger.index("buses", "bus", buses)
        ledger.index("branches", "branch", branches)
        vm = ledger.variables("vm", "bus", buses)
        ledger.variables("va", "bus", buses)
        pd, qd = ledger.parameters("pd", "bus", buses), ledger.parameters("qd", "bus", buses)
        ledger.parameters("branch_status", "branch", branches)
        ledger.model.impedance_scale = Param(mutable=True, initialize=1.0, within=PositiveReals)
        ledger.squares = [None if magnitude is None else magnitude**2 for magnitude in vm]
        conductances, susceptances = self._add_branches(ledger, rows_of(branches))
        shunts = ((network.case.bus[:, Bus.GS] + 1j * network.case.bus[:, Bus.BS]) / network.case.base_mva).tolist()
        imports = network.dc_injection.tolist()
        for bus in rows_of(buses):
            ledger.p[bus] += [total([shunts[bus].real, *conductances[bus]]) * ledger.squares[bus], pd[bus]]
            ledger.q[bus] += [total([-shunts[bus].imag, *susceptances[bus]]) * ledger.squares[bus], qd[bus]]
            if imports[bus]:
                ledger.p[bus].append(-imports[bus].real)
                ledger.q[bus].append(-imports[bus].imag)

    def _add_branches(self, ledger: Ledger, rows: list[int]) -> tuple[list[list[Any]], list[list[Any]]]:
        """Add the terms in both ends' voltages. Returns the coefficients of each bus's vm², for P and for Q."""
        network = ledger.scenario.asked
        branch, ratio = network.case.branch[rows], turns_ratios(network.case)[rows]
        series = np.conj(1 / (branch[:, Branch.R] + 1j * branch[:, Branch.X]))
        charging = -branch[:, Branch.B] / 2
        # S_from = own_f vm_f² + across_f V_f V_t*, and S_to = own_t vm_t² + across_t V_t V_f*.
        ends = (
            (network.from_bus[rows], series / abs(ratio) ** 2, charging / abs(ratio) ** 2, -series / ratio, 1.0),
            (network.to_bus[rows], series, charging, -series / np.conj(ratio), -1.0),
        )
        from_ends, to_ends = (
            zip(*(part.tolist() for part in end[:4]), [end[4]] * len(rows), strict=True) for end in ends
        )
        vm, va, status, scale = ledger["vm"], ledger["va"], ledger["branch_status"], ledger.model.impedance_scale
        conductances: list[list[Any]] = [[] for _ in vm]
        susceptances: list[list[Any]] = [[] for _ in vm]
        for row, from_end, to_end in zip(rows, from_ends, to_ends, strict=True):
            strength = status[row] / scale
            magnitudes = strength * vm[from_end[0]] * vm[to_end[0]]
            angle = va[from_end[0]] - va[to_end[0]]
            real, imaginary = magnitudes * cos(angle), magnitudes * sin(angle)
            flows = []
            for bus, own, shunt, across, sign in (from_end, to_end):
                own_p, own_q = [own.real * strength], [own.imag * strength]
                if shunt:
                    own_q.append(shunt * status[row])
                across_p = [across.real * real, -sign * across.imag * imaginary]
                across_q = [across.imag * real, sign * across.real * imaginary]
                conductances[bus] += own_p
                susceptances[bus] += own_q
                ledger.p[bus] += across_p
                ledger.q[bus] += across_q
                flows += [(own_p, ledger.squares[bus], across_p), (own_q, ledger.squares[bus], across_q)]
            ledger.flows[row] = partial(_flow_expressions, flows)
        return conductances, susceptances

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        live, bus = scenario.live, scenario.case.bus
        dead = ~live.in_service
        start = np.where(live.holds_voltage, live.set_point, bus[:, Bus.VM])
        yield Range("vm", bus[:, Bus.VMIN], bus[:, Bus.VMAX], start * ~dead, ~self._limited(scenario))
        yield Range("va", -np.inf, np.inf, np.radians(bus[:, Bus.VA]), dead | scenario.angle_reference)
        yield Values("pd", live.demand.real)
        yield Values("qd", live.demand.imag)
        yield Values("branch_status", live.branch_on)

    def _limited(self, scenario: Scenario) -> Mask:
        return scenario.live.in_service & ~(scenario.live.holds_voltage & self._generators_hold_voltage)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        bus = scenario.case.bus
        yield LimitKind("vmin", "vm", -1, bus[:, Bus.VMIN], "p.u.", hard=(0, np.inf))
        yield LimitKind("vmax", "vm", +1, bus[:, Bus.VMAX], "p.u.", hard=(0, np.inf))

    def read(self, reading: Reading) -> None:
        live = reading.scenario.live.in_service
        reading.write("bus", live, Bus.VM, reading.values("vm"))
        reading.write("bus", live, Bus.VA, np.degrees(reading.values("va")))

    def check(self, reading: Reading, audit: Audit) -> None:
        require(reading, audit.mismatch, "bus", "is out of balance")
        require(reading, audit.voltage * self._limited(reading.scenario), "bus", "is outside its voltage limits")


def _flow_expressions(flows: list[tuple[list[Any], Any, list[Any]]]) -> tuple[Any, ...]:
    return tuple(total([total(own) * square, *across]) for own, square, across in flows)
