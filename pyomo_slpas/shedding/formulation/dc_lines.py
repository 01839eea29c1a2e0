"""DC lines: they stop when either end is dark, and `operational` can turn them down."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.audit import Audit, terminal_limits
from pyomo_slpas.grid.columns import DcLine
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Choices, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Range, Setting, Values
from pyomo_slpas.shedding.scenario import Scenario

_ENDS = (("dc_q_from", DcLine.QF), ("dc_q_to", DcLine.QT))


class DcLines(GridPiece):
    """`dc_cut[line]` is the share of its filed flow that a line gives up.

    A terminal that holds its voltage has a reactive output of its own. Any other's goes with the flow.
    """

    def __init__(self, *, are_fixed: bool) -> None:
        self._are_fixed = are_fixed

    def declare(self, build: Builder) -> None:
        network, base = build.scenario.asked, build.case.base_mva
        cut, running = (
            build.variables("dc_cut", "dcline", network.dc_on),
            build.parameters("dc_running", "dcline", network.dc_on),
        )
        outputs = [
            build.variables(name, "dcline", ends) for (name, _), ends in zip(_ENDS, network.dc_regulates, strict=True)
        ]
        for row in rows_of(network.dc_on):
            line, (start, end), kept = build.case.dcline[row].tolist(), network.dc_ends[:, row], 1 - cut[row]
            sent = line[DcLine.PF] / base
            build.p[start].append(sent * kept)
            build.p[end] += [-(1 - line[DcLine.LOSS1]) * sent * kept, line[DcLine.LOSS0] / base * running[row]]
            for bus, own, (_, column) in zip((start, end), outputs, _ENDS, strict=True):
                build.q[bus].append(-line[column] / base * kept if own[row] is None else -own[row])
            if not self._are_fixed:
                build.cost.append(build.scenario.policy.weights.redispatch * abs(sent) * cut[row])

    def settings(self, scenario: Scenario) -> Iterator[Setting]:
        on, base = scenario.live.dc_on, scenario.case.base_mva
        fixed = ~on | self._are_fixed
        yield Values("dc_running", on)
        yield Range("dc_cut", 0.0, 1.0, np.where(on, 0.0, 1.0), fixed | (scenario.case.dcline[:, DcLine.PF] == 0))
        for (name, column), low, high in zip(_ENDS, *terminal_limits(scenario.case), strict=True):
            yield Range(name, low / base, high / base, scenario.case.dcline[:, column] / base * on, fixed)

    def decide(self, choices: Choices) -> None:
        """Stop a line that would run below its least flow."""
        choices.chosen = choices.chosen.without_dc_lines(_below_least_flow(choices) > NEGLIGIBLE)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        for (name, _), low, high, buses in zip(
            _ENDS, *terminal_limits(scenario.case), scenario.asked.dc_ends, strict=True
        ):
            yield LimitKind("qmin", name, -1, low, "MVAr", buses=buses)
            yield LimitKind("qmax", name, +1, high, "MVAr", buses=buses)

    def report(self, reading: Reading) -> None:
        line, cut, asked = reading.case.dcline, reading.values("dc_cut"), reading.scenario.asked
        stopped = asked.dc_on & ~reading.scenario.live.dc_on
        reading.write("dcline", slice(None), DcLine.PF, line[:, DcLine.PF] * (1 - cut))
        for (name, column), regulates in zip(_ENDS, asked.dc_regulates, strict=True):
            output = np.where(regulates, reading.values(name) * reading.base, line[:, column] * (1 - cut))
            reading.write("dcline", slice(None), column, output)
        change = -cut * line[:, DcLine.PF]
        reading.act("reduce_dc_flow", stopped | reading.matters(change), "dcline", mw=change, fraction=cut)

    def check(self, reading: Reading, audit: Audit) -> None:
        cut = reading.values("dc_cut")
        reading.require(np.maximum(-cut, cut - 1), "dcline", "is outside its range")
        if not self._are_fixed:
            reading.require(audit.terminal, "dcline", "is outside its reactive limits")
            reading.require(
                _below_least_flow(reading), "dcline", "is below its least flow (slpas.restore(model) stops it)"
            )


def _below_least_flow(solution: Solution) -> Floats:
    """In p.u., for the lines that were turned down."""
    line, cut = solution.case.dcline, solution.values("dc_cut")
    least = np.nan_to_num(np.where(line[:, DcLine.PF] > 0, line[:, DcLine.PMIN], -line[:, DcLine.PMAX]), neginf=0)
    filed = abs(line[:, DcLine.PF])
    return np.maximum(np.minimum(least, filed) - filed * (1 - cut), 0) * solution.scenario.live.dc_on / solution.base
