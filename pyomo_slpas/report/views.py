"""Finds the view for a result."""

from typing import Any

from pyomo_slpas.report.plan_view import plan_view
from pyomo_slpas.report.study_views import attack_view, comparison_view, screen_view
from pyomo_slpas.report.view import View


def view_of(result: Any) -> View:
    views: dict[str, Any] = {
        "Plan": plan_view,
        "Screen": screen_view,
        "Attack": attack_view,
        "Comparison": comparison_view,
    }
    return views[type(result).__name__](result)
