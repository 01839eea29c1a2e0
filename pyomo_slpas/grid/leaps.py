"""Mends a file's angles where they leap across a branch. From such a start, a sound grid can look infeasible."""

import numpy as np

from pyomo_slpas._util.arrays import Floats, Mask
from pyomo_slpas.grid.audit import branch_flows, imbalance
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Branch, Bus
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.state import with_starting_angles

# All empirical.
LEAP = 60.0  # degrees
MANY, MANY_SHARE = 8, 0.1  # of the branches: with more leaps, the others' angles mean nothing either
BETTER = 0.5  # of the imbalance


def without_whole_turns(case: Case) -> tuple[Case, Mask]:
    """Many tools write angles between -180 and 180. Also returns the branches at which that made a leap."""
    across, leaps = _across(case)
    if not (turned := leaps & (abs(across) > 180)).any():
        return case, turned
    angles, kept = case.bus[:, Bus.VA], np.where(turned, (across + 180) % 360 - 180, across)
    turns = np.round((with_starting_angles(case, across=kept).bus[:, Bus.VA] - angles) / 360)
    unwound = edited(case, "bus", slice(None), Bus.VA, angles + 360 * turns)
    return (unwound, turned) if _across(unwound)[1].sum() < leaps.sum() else (case, np.zeros_like(turned))


def without_leaps(case: Case) -> tuple[Case, Mask]:
    """Also returns the branches that had one. A weak line's true angle stays, since the buses balance with it."""
    across, leaps = _across(case)
    if not leaps.any():
        return case, leaps
    are_many = leaps.sum() > max(MANY, MANY_SHARE * len(leaps))
    level = with_starting_angles(case, across=0.0 if are_many else across * ~leaps)
    is_better = _active_imbalance(level) < BETTER * _active_imbalance(case)
    return (level, leaps) if is_better else (case, np.zeros_like(leaps))


def _across(case: Case) -> tuple[Floats, Mask]:
    """By branch, the degrees beyond its shift, and whether they leap. A shift of 330 may stand beside angles of -30."""
    network, angles = Network(case), case.bus[:, Bus.VA]
    apart = (angles[network.from_bus] - angles[network.to_bus]) * network.branch_on
    across = apart - case.branch[:, Branch.SHIFT] * network.branch_on
    return across, (abs(across) > LEAP) & (abs(apart) > LEAP)


def _active_imbalance(case: Case) -> float:
    network = Network(case)
    return float(abs(imbalance(network, branch_flows(network)).real) @ network.in_service)
