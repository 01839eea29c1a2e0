"""The settings that taps, phase shifters and switched shunts can take."""

import itertools
from collections.abc import Iterable, Mapping, Sequence

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.grid.case import Case, bus_rows
from pyomo_slpas.grid.columns import Branch
from pyomo_slpas.grid.network import Network, tap_ratios

# Where the source gives no range. The first two are those of a common 33-position regulator.
TAP_RANGE, TAP_STEP = (0.9, 1.1), 0.00625
SHIFT_REACH, SHIFT_STEP = 15, 1.0  # degrees, about the file's
VECTOR_GROUP = 30.0  # degrees: a multiple of this is a winding's connection, and no phase shifter
DIGITS, MOST_POSITIONS = 9, 999

Positions = dict[int, Floats]  # by table row, ascending, with the file's own setting among them


def tap_positions(network: Network) -> Positions:
    case, filed = network.case, tap_ratios(network.case)
    default = {}
    for row in np.flatnonzero(case.branch[:, Branch.TAP] != 0).tolist():
        first, last = (round((end - filed[row]) / TAP_STEP, DIGITS) for end in TAP_RANGE)
        default[row] = filed[row] + TAP_STEP * np.arange(min(0, np.ceil(first)), max(0, np.floor(last)) + 1)
    return _with_the_filed(default | case.details.tap_positions, filed, _movable(network))


def shift_positions(network: Network) -> Positions:
    """In degrees."""
    case, filed = network.case, network.case.branch[:, Branch.SHIFT]
    steps = SHIFT_STEP * np.arange(-SHIFT_REACH, SHIFT_REACH + 1)
    default = {row: filed[row] + steps for row in np.flatnonzero(filed % VECTOR_GROUP).tolist()}
    return _with_the_filed(default | case.details.shift_positions, filed, _movable(network))


def shunt_positions(network: Network) -> Positions:
    """In MVAr at 1 p.u., as changes from the file's."""
    banks = network.case.details.shunt_positions
    by_row: dict[int, set[float]] = {}
    rows = bus_rows(network.case, np.array([bus for bus, _ in banks], dtype=float)).tolist()
    for row, (_, changes) in zip(rows, banks, strict=True):
        by_row[row] = {round(a + b, DIGITS) for a, b in itertools.product(by_row.get(row, {0.0}), {0.0, *changes})}
    return _with_the_filed(by_row, np.zeros(network.size), network.in_service)


def position_numbers(
    case: Case, given: Mapping[int, Sequence[float]], allowed: Positions, moved: Mask, before: Floats, after: Floats
) -> dict[str, Ints]:
    """As the source numbers the `given` positions. Where it gives none, they count from the file's, which is 0."""
    numbers = np.zeros((2, len(moved)), dtype=int)
    for row in np.flatnonzero(moved).tolist():
        places = abs(np.subtract.outer([before[row], after[row]], given.get(row, allowed[row]))).argmin(axis=1)
        numbers[:, row] = places + (case.details.first_positions.get(row, 1) if row in given else -places[0])
    return {"position_before": numbers[0], "position": numbers[1]}


def _movable(network: Network) -> Mask:
    return network.in_service[network.from_bus] & network.in_service[network.to_bus] & ~network.is_short


def _with_the_filed(given: Mapping[int, Iterable[float]], filed: Floats, movable: Mask) -> Positions:
    positions = {}
    for row, values in given.items():
        others = [value for value in values if round(value - filed[row], DIGITS - 3)]
        if others and row < len(movable) and movable[row]:
            positions[row] = np.unique([*others, filed[row]])
    return positions
