"""DC lines: they stop when either end is dark, and `operational` can turn them down."""

from collections.abc import Iterator

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import Audit, terminal_limits
from pyomo_slpas.grid.columns import DcLine
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.piece import GridPiece, LimitKind, Opening
from pyomo_slpas.shedding.formulation.solution import NEGLIGIBLE, Choices, Reading, Solution
from pyomo_slpas.shedding.formulation.sync import Range, Setting
from pyomo_slpas.shedding.scenario import Scenario

TERMINALS = ("dc_q_from", "dc_q_to")
_ENDS = tuple(zip(TERMINALS, (DcLine.QF, DcLine.QT), strict=True))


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
            build.variables("dc_running", "dcline", network.dc_on),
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
        yield Range("dc_running", 0.0, 1.0, on * 1.0, np.ones(len(on), dtype=bool))  # a variable for the proofs
        yield Range("dc_cut", 0.0, 1.0, np.where(on, 0.0, 1.0), fixed | (scenario.case.dcline[:, DcLine.PF] == 0))
        for (name, column), low, high in zip(_ENDS, *terminal_limits(scenario.case), strict=True):
            yield Range(name, low / base, high / base, scenario.case.dcline[:, column] / base * on, fixed)

    def lost_cost(self, scenario: Scenario) -> float:
        """A flow that the outage itself takes away costs nothing."""
        flows = abs(scenario.case.dcline[self._taken_away(scenario), DcLine.PF]).sum() / scenario.case.base_mva
        return -scenario.policy.weights.redispatch * float(flows)

    def _taken_away(self, scenario: Scenario) -> Mask:
        on = scenario.asked.dc_on
        return on & False if self._are_fixed else on & ~scenario.before.network.dc_on

    def openings(self, solution: Solution) -> Iterator[Opening]:
        """Any line may be stopped."""
        families = solution.families
        for row in rows_of(solution.scenario.live.dc_on & (not self._are_fixed)):
            yield from (Opening(families[name].members[row], 0.0, 1.0) for name in ("dc_cut", "dc_running"))
            outputs = (families[name].members[row] for name in TERMINALS)
            yield from (Opening(output, 0.0, 0.0) for output in outputs if output is not None)

    def decide(self, choices: Choices) -> None:
        """Stop a line that would run below its least flow."""
        choices.chosen = choices.chosen.without_dc_lines(_below_least_flow(choices) > NEGLIGIBLE)

    def limits(self, scenario: Scenario) -> Iterator[LimitKind]:
        for (name, _), low, high, buses in zip(
            _ENDS, *terminal_limits(scenario.case), scenario.asked.dc_ends, strict=True
        ):
            yield LimitKind("qmin", name, -1, low, "MVAr", buses=buses, has_range=low < high)
            yield LimitKind("qmax", name, +1, high, "MVAr", buses=buses, has_range=low < high)

    def report(self, reading: Reading) -> None:
        line, cut, asked = reading.case.dcline, reading.values("dc_cut"), reading.scenario.asked
        stopped = asked.dc_on & ~reading.scenario.live.dc_on
        reading.write("dcline", slice(None), DcLine.PF, line[:, DcLine.PF] * (1 - cut))
        for (name, column), regulates in zip(_ENDS, asked.dc_regulates, strict=True):
            output = np.where(regulates, reading.values(name) * reading.base, line[:, column] * (1 - cut))
            reading.write("dcline", slice(None), column, output)
        change = -cut * line[:, DcLine.PF]
        amounts = {"mw": change, "fraction": cut, "before": line[:, DcLine.PF], "after": line[:, DcLine.PF] + change}
        listed = (stopped | reading.matters(change)) & ~self._taken_away(reading.scenario)
        reading.act(
            "reduce_dc_flow",
            listed,
            "dcline",
            "MW",
            setting=np.array([0.0 if each else None for each in stopped]),
            **amounts,
        )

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
