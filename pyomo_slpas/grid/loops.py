"""Which branches lie on loops, and which open ones may be closed."""

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import breadth_first_order, connected_components

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.damage import lost_branches
from pyomo_slpas.grid.details import BranchDetail, BranchKind, padded
from pyomo_slpas.grid.network import Network


def bridges(network: Network, branches: Mask, buses: Ints | None = None) -> Mask:
    """Those of these branches that lie on no loop. `buses` may give several buses one label.

    Each branch outside a spanning forest gets a random mark. A tree branch is a bridge if the marks of the loops
    through it cancel (Pritchard and Thurimella 2011), which by chance has odds of 2⁻⁶³.
    """
    rows, top, buses = np.flatnonzero(branches), network.size, np.arange(network.size) if buses is None else buses
    start, end = buses[network.from_bus[rows]], buses[network.to_bus[rows]]
    labels = connected_components(csr_matrix((np.ones(len(rows)), (start, end)), (top, top)), directed=False)[1]
    roots = np.unique(labels, return_index=True)[1]
    ends = np.append(start, np.full(len(roots), top)), np.append(end, roots)
    order, parents = breadth_first_order(csr_matrix((np.ones(len(ends[0])), ends), (top + 1,) * 2), top, directed=False)
    children = np.where(parents[start] == end, start, np.where(parents[end] == start, end, top))
    children, tree = np.unique(children, return_index=True)
    children, tree = children[children < top], tree[children < top]
    marks, sums = np.random.default_rng(0).integers(1, 2**63, len(rows)), np.zeros(top + 1, dtype=np.int64)
    marks[tree] = 0
    np.bitwise_xor.at(sums, np.append(start, end), np.tile(marks, 2))
    below, above = sums.tolist(), parents.tolist()
    for bus in order[:0:-1].tolist():
        below[above[bus]] ^= below[bus]
    found = np.zeros(len(branches), dtype=bool)
    found[rows[tree]] = np.array(below)[children] == 0
    return found


def on_loops(network: Network, branches: Mask) -> Mask:
    """A path from one reference bus to another counts as a loop, since the grid above them closes it."""
    buses = np.where(network.is_slack, network.is_slack.argmax(), np.arange(network.size))
    return branches & ~bridges(network, branches, buses)


def may_close_a_loop(network: Network) -> Mask:
    """By branch: whether its voltage level has one already. Parallel branches are no loop."""
    pairs = np.sort([network.from_bus, network.to_bus], axis=0)[:, network.branch_on]
    is_first = np.zeros(len(network.branch_on), dtype=bool)
    is_first[np.flatnonzero(network.branch_on)[np.unique(pairs, axis=1, return_index=True)[1]]] = True
    start, end = (network.case.bus[buses, Bus.BASE_KV] for buses in (network.from_bus, network.to_bus))
    is_meshed = on_loops(network, is_first)
    lines = start[is_meshed & (start == end)]
    return np.where(start == end, np.isin(start, lines), is_meshed.any() & np.isin(np.maximum(start, end), lines))


def operable(network: Network) -> Mask:
    """The branches that are whole elements of their own, between buses in service."""
    details = padded(network.case.details.branch, len(network.from_bus))
    is_whole = (details[:, BranchDetail.GROUP] == 0) & (details[:, BranchDetail.KIND] != BranchKind.INNER)
    return is_whole & network.in_service[network.from_bus] & network.in_service[network.to_bus]


def closable(network: Network, filed: Case) -> Mask:
    """Those that the file has open, and that no outage has taken."""
    return operable(network) & ~network.branch_on & ~Network(filed).branch_on & ~lost_branches(network.case)
