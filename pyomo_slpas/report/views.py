"""Finds the view for a result."""

from functools import singledispatch

from pyomo_slpas.grid.case import Case
from pyomo_slpas.report.case_view import case_view
from pyomo_slpas.report.plan_view import plan_view
from pyomo_slpas.report.study_views import attack_view, comparison_view, screen_view
from pyomo_slpas.report.view import View
from pyomo_slpas.shedding.plan import Plan
from pyomo_slpas.studies.attack import Attack
from pyomo_slpas.studies.comparison import Comparison
from pyomo_slpas.studies.results import Screen


@singledispatch
def view_of(result: object) -> View:
    raise TypeError(f"there is no view of a {type(result).__name__}")


view_of.register(Case, case_view)
view_of.register(Plan, plan_view)
view_of.register(Screen, screen_view)
view_of.register(Attack, attack_view)
view_of.register(Comparison, comparison_view)
