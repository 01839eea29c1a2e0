"""Rules that a benchmark can switch off, to show what they earn."""

import math
from contextlib import ExitStack
from unittest.mock import patch


def nothing(*_):
    return ()


SWITCHES = {
    "interior_try": ("solver.rungs.interior", lambda *_: None),
    "later_restarts": ("solver.elastic.BARRIERS", (1.0,)),
    "further_restarts": ("solver.elastic.FURTHER_BARRIERS", ()),
    "held_back": ("solver.interior.mehrotra.HELD_BACK", 0.0),
    "first_excess": ("solver.interior.iterate.MOST_RESIDUAL", 1e99),
    "growth_limit": ("solver.interior.method.MOST_GROWTH", math.inf),
    "filter": ("solver.interior.method.PROGRESS", math.inf),
    "multistart": ("shedding.search.starts.elsewhere", nothing),
    "far_side": ("shedding.search.starts.off_the_far_side", nothing),
    "dear_buses": ("shedding.search.cuts.of_dear_buses", nothing),
    "holds": ("shedding.search.units.hold_a_unit", nothing),
    "gradual_trips": ("shedding.formulation.dispatch.FURTHEST", 0.0),
    "regulators": ("shedding.search.regulators.switched", nothing),
    "least_saving": ("shedding.search.regulators.LEAST_SAVING", -1.0),
    "dear_set_points": ("shedding.search.regulators.with_dear_set_points", nothing),
}


def switch_off(names):
    """At once, and until the result's `with` block ends. Forked workers inherit it."""
    stack = ExitStack()
    for target, replacement in map(SWITCHES.get, names):
        stack.enter_context(patch(f"pyomo_slpas.{target}", replacement))
    return stack
