"""Keeps a search from spending its solves on sets that contain one without a plan."""

from pyomo_slpas.studies.contingencies import Outages

PATIENCE = 8  # sets without a plan that may follow from one cause, and as many again for each that has one


class DeadEnds:
    """A further outage can relieve a conflict, and such a set is often the worst. Mostly it does not, at great cost."""

    def __init__(self) -> None:
        self._credit: dict[Outages, int] = {}  # by the least sets that have no plan

    def note(self, outages: Outages, *, has_plan: bool) -> None:
        causes = self._causes(outages)
        for cause in causes:
            self._credit[cause] += PATIENCE if has_plan else -1
        if outages and not has_plan and not causes:
            self._credit[outages] = PATIENCE

    def allows(self, outages: Outages, *, may_gamble: bool) -> bool:
        return all(may_gamble and self._credit[cause] > 0 for cause in self._causes(outages))

    def _causes(self, outages: Outages) -> list[Outages]:
        return [cause for cause in self._credit if cause <= outages]
