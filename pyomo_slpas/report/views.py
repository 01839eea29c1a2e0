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
    from pyomo_slpas.report.study_views import study_view  # only now, since it imports every study

    return study_view(result)
