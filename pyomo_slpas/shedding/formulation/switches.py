"""The branches that a plan has closed or opened. The search chooses them, so the model only charges for them."""

import numpy as np

from pyomo_slpas.shedding.formulation.piece import GridPiece
from pyomo_slpas.shedding.formulation.solution import Reading
from pyomo_slpas.shedding.scenario import Scenario


class Switches(GridPiece):
    def lost_cost(self, scenario: Scenario) -> float:
        return len(scenario.switchings) * scenario.policy.weights.switch / scenario.case.base_mva

    def report(self, reading: Reading) -> None:
        is_closed = reading.scenario.asked.branch_on
        is_switched, after = np.isin(np.arange(len(is_closed)), reading.scenario.switchings), is_closed.astype(float)
        for kind, chosen in (("close_branch", is_closed), ("open_branch", ~is_closed)):
            reading.act(kind, is_switched & chosen, "branch", before=1 - after, after=after)
