"""Switches, ties and other branches with next to no impedance, whose current is an unknown."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyomo.core import cos, sin

from pyomo_slpas._util.arrays import Mask, complexes, polar, sum_by
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.columns import Branch
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.ratings import ratings
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.flows import Flow, Voltage, switchable_branches
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.piece import GridPiece
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.formulation.sync import Active, Range, Setting
from pyomo_slpas.shedding.scenario import Scenario


def tie_flow(z: complex, behind_tap: Any, real: Any, imaginary: Any) -> Flow:
    """S = V I* enters, and z |I|² is lost. The current's angle counts from that of the voltage behind the tap."""
    p, q = behind_tap * real, behind_tap * imaginary
    flow = Flow(p_from=[p], q_from=[-q], p_to=[-p], q_to=[q])
    if z:
        square = real**2 + imaginary**2
        flow.p_to.append(z.real * square)
        flow.q_to.append(z.imag * square)
    return flow


def tie_drop(z: complex, behind_tap: Any, angle: Any, end: Voltage, real: Any, imaginary: Any) -> tuple[Any, Any]:
    """Ohm's law, along and across the voltage behind the tap: two expressions that must be 0."""
    if not z:
        return behind_tap - end.magnitude, angle
    along = behind_tap - end.magnitude * cos(angle) - (z.real * real - z.imag * imaginary)
    return along, end.magnitude * sin(angle) - (z.imag * real + z.real * imaginary)


def ties_of(network: Network) -> Mask:
    return switchable_branches(network) & network.is_short


def tie_flows(build: Builder) -> Iterator[tuple[int, Flow]]:
    """Also declares their laws. An open tie carries nothing, and its ends are free of each other."""
    network, ties = build.scenario.asked, ties_of(build.scenario.asked)
    if not ties.any():
        return
    laws = {}
    for row in rows_of(ties):
        (tap, shift), status = build.tap(row), build["branch_status"][row]
        start, end = build.voltage(network.from_bus[row]), build.voltage(network.to_bus[row])
        z, current = (
            complex(*build.case.branch[row, [Branch.R, Branch.X]]),
            (build["tie_real"][row], build["tie_imaginary"][row]),
        )
        drops = tie_drop(z, start.magnitude / tap, start.angle - end.angle - shift, end, *current)
        laws[row] = [status * drop + (1 - status) * part == 0 for drop, part in zip(drops, current, strict=True)]
        flow = tie_flow(z, start.magnitude / tap, *current)
        if charging := float(build.case.branch[row, Branch.B]):
            flow.q_from.append(-charging / 2 / tap**2 * (status * start.square))
            flow.q_to.append(-charging / 2 * (status * end.square))
        yield row, flow
    build.constraints("tie_along", "branch", ties, lambda row: laws[row][0])
    build.constraints("tie_across", "branch", ties, lambda row: laws[row][1])


class Ties(GridPiece):
    def declare(self, build: Builder) -> None:
        for name in ("tie_real", "tie_imaginary"):
            build.variables(name, "branch", ties_of(build.scenario.asked))

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        """A tie that closes a ring has no law of its own. It carries nothing, unless that could spare a rating."""
        live = scenario.live
        rated = live.joins & np.isfinite(ratings(live.case, scenario.policy.rating))
        has_rating = sum_by(live.node[live.from_bus], rated, live.size)[live.node[live.from_bus]] > 0
        for current, law in (("tie_real", "tie_along"), ("tie_imaginary", "tie_across")):
            yield Range(current, -np.inf, np.inf, 0.0, live.closes_a_ring & ~has_rating)
            yield Active(law, ~live.closes_a_ring)

    def report(self, reading: Reading) -> None:
        start, shifts = reading.scenario.live.from_bus, reading.case.branch[:, Branch.SHIFT].copy()
        for row, tap in reading.taps.items():
            shifts[row] = shifts[row] if tap.shift is None else np.degrees(number(tap.shift))
        frame = polar(np.ones(len(start)), np.degrees(reading.values("va"))[start] - shifts)
        reading.currents = complexes(reading.values("tie_real"), reading.values("tie_imaginary")) * frame

    def check(self, reading: Reading, audit: Audit) -> None:
        reading.require(audit.drop, "branch", "breaks Ohm's law")
