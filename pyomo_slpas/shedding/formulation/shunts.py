"""Shunts that can be switched out."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Complexes, complexes
from pyomo_slpas.grid.audit import Audit
from pyomo_slpas.grid.case import bus_rows
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.controls import in_blocks
from pyomo_slpas.shedding.formulation.piece import GridPiece
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Reading
from pyomo_slpas.shedding.formulation.sync import Range, Setting
from pyomo_slpas.shedding.scenario import Scenario


class ShuntSwitching(GridPiece):
    """`shunt_out[bus]` is the share of a bus's shunt that is switched out."""

    def declare(self, build: Builder) -> None:
        scenario = build.scenario
        shunts = _shunts(scenario) / scenario.case.base_mva
        chosen = (shunts != 0) & scenario.asked.in_service
        out = build.variables("shunt_out", "bus", chosen)
        for bus in rows_of(chosen):
            shunt, removed = complex(shunts[bus]), out[bus] * build["vm"][bus] ** 2
            build.p[bus].append(-shunt.real * removed)
            build.q[bus].append(shunt.imag * removed)
            build.cost.append(scenario.policy.weights.shunt * abs(shunt) * out[bus])

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        yield Range("shunt_out", 0.0, 1.0, 0.0, scenario.dead)

    def report(self, reading: Reading) -> None:
        share, shunts = reading.values("shunt_out"), _shunts(reading.scenario)
        removed = share * shunts
        reading.write("bus", share != 0, Bus.GS, reading.case.bus[:, Bus.GS] - removed.real)
        reading.write("bus", share != 0, Bus.BS, reading.case.bus[:, Bus.BS] - removed.imag)
        amounts = {"mw": removed.real, "mvar": removed.imag, "fraction": share}
        for unit, before, chosen in (("MVAr", shunts.imag, shunts.imag != 0), ("MW", shunts.real, shunts.imag == 0)):
            values = {"before": before, "after": before * (1 - share)}
            reading.act("switch_shunt", chosen & reading.matters(removed), "bus", unit, **amounts, **values)

    def check(self, reading: Reading, audit: Audit) -> None:
        share = reading.values("shunt_out")
        reading.require(np.maximum(-share, share - 1), "bus", "switches more than its shunt")


def _shunts(scenario: Scenario) -> Complexes:
    """Without those that are locked, and without conductance that draws power, which is load."""
    case, locked = scenario.case, [shunt for shunt in scenario.case.details.shunts if shunt.is_locked]
    shunts = complexes(np.minimum(case.bus[:, Bus.GS], 0), case.bus[:, Bus.BS])
    np.subtract.at(
        shunts, bus_rows(case, np.array([each.bus for each in locked])), [1j * each.admittance.imag for each in locked]
    )
    shunts[abs(shunts) < NEGLIGIBLE] = 0
    shunts[in_blocks(scenario)] = 0
    return shunts
