"""Finds the view for a result."""

from typing import Any

from pyomo_slpas.grid.case import Case
from pyomo_slpas.report.case_view import case_view
from pyomo_slpas.report.plan_view import plan_view
from pyomo_slpas.report.view import View
from pyomo_slpas.shedding.plan import Plan


def view_of(result: Any) -> View:
    if isinstance(result, Case):
        return case_view(result)
    if isinstance(result, Plan):
        return plan_view(result)
    # Only now, since they import every study.
    from pyomo_slpas.report.planning_views import Findings, findings_view
    from pyomo_slpas.report.study_views import study_view

    return findings_view(result) if isinstance(result, Findings) else study_view(result)
