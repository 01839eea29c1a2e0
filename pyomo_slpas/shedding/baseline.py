"""The unchanged file: the case before any outage or scaling, with its power flow."""

from functools import cached_property
from typing import Any

import numpy as np

from pyomo_slpas._util.arrays import Mask
from pyomo_slpas.grid.case import Case, as_filed
from pyomo_slpas.grid.flow.power_flow import PowerFlow, power_flow
from pyomo_slpas.grid.network import angle_limits
from pyomo_slpas.grid.spans import too_wide


class Baseline:
    def __init__(self, case: Case, pickup: str) -> None:
        self.case, self._pickup = as_filed(case), pickup

    def __deepcopy__(self, memo: dict[int, Any]) -> "Baseline":
        return self

    @cached_property
    def flow(self) -> PowerFlow:
        return power_flow(self.case, self._pickup)

    @cached_property
    def papers_flow(self) -> PowerFlow:
        return power_flow(self.case, reactive_limits=False)

    def spanned(self, case: Case) -> Mask:
        """The branches that keep within a quarter turn: all but those with a limit, or beyond it already."""
        return np.isinf(angle_limits(case)).all(axis=0) & ~self._wide

    @cached_property
    def _wide(self) -> Mask:
        return too_wide(self.flow.network)
