"""Small sets of branches whose loss splits the network, with a guess at what the split costs."""

import heapq
import itertools
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.network import Network

MAX_GROUP, WIDTH = 25, 1500  # buses in a group, and groups kept for each size


class Cut(NamedTuple):
    loss: float  # p.u.
    branches: frozenset[int]  # 1-based rows


def _bus_table(network: Network) -> Floats:
    return np.column_stack([network.demand.real, abs(network.demand.imag), network.generation.real, network.is_plant])


def _loss(sums: Floats) -> float:
    """An island without generation loses its load; any other makes up its imbalance, at most doubling its output."""
    load, reactive, generation, sources = sums
    if sources < 0.5:
        return float(abs(load) + reactive)
    return float(abs(load - generation) + reactive * max(0, 1 - 2 * abs(generation) / max(load, 1e-9)))


def _links(network: Network) -> list[list[tuple[int, int]]]:
    links: list[list[tuple[int, int]]] = [[] for _ in range(network.size)]
    for row, start, end in zip(
        *(
            part[network.branch_on].tolist()
            for part in (np.arange(len(network.branch_on)) + 1, network.from_bus, network.to_bus)
        ),
        strict=True,
    ):
        if start != end:
            links[start].append((end, row))
            links[end].append((start, row))
    return links


def bridge_losses(network: Network) -> Floats:
    """By branch row: the loss if that branch alone splits off a part, and otherwise 0."""
    links, sums = _links(network), _bus_table(network)
    losses = np.zeros(len(network.branch_on))
    found, lowest, clock = [0] * network.size, [0] * network.size, itertools.count(1)
    for root in np.argsort(-(2 * network.is_slack + network.is_plant), kind="stable").tolist():
        if found[root]:
            continue
        found[root] = lowest[root] = next(clock)
        stack = [(root, 0, iter(links[root]))]
        while stack:
            bus, entry, onward = stack[-1]
            for other, row in onward:
                if not found[other]:
                    found[other] = lowest[other] = next(clock)
                    stack.append((other, row, iter(links[other])))
                    break
                if row != entry:
                    lowest[bus] = min(lowest[bus], found[other])
            else:
                stack.pop()
                if stack:
                    parent = stack[-1][0]
                    lowest[parent] = min(lowest[parent], lowest[bus])
                    sums[parent] += sums[bus]
                    if lowest[bus] > found[parent]:
                        losses[entry - 1] = _loss(sums[bus])
    return losses


def small_cuts(network: Network, most: int) -> dict[int, list[Cut]]:
    """By size up to `most`, the costliest first. Groups of buses grow while their boundary stays small."""
    links, table = _links(network), _bus_table(network)
    boundaries = [frozenset(row for _, row in bus_links) for bus_links in links]
    groups = {boundary: (frozenset([bus]), table[bus]) for bus, boundary in enumerate(boundaries) if boundary}
    cuts: dict[frozenset[int], float] = {}
    for _ in range(MAX_GROUP):
        cuts |= {
            boundary: _loss(sums)
            for boundary, (_, sums) in groups.items()
            if len(boundary) <= most and boundary not in cuts
        }
        promising = heapq.nlargest(
            WIDTH, groups.items(), key=lambda item: (_loss(item[1][1]) + 1e-3) / len(item[0]) ** 3
        )
        groups = {}
        for boundary, (buses, sums) in promising:
            for other in {other for bus in buses for other, row in links[bus] if row in boundary}:
                if 0 < len(grown := boundary ^ boundaries[other]) <= most + 4 and grown not in groups:
                    groups[grown] = buses | {other}, sums + table[other]
    by_size = defaultdict(list)
    for boundary, loss in sorted(cuts.items(), key=lambda item: (-item[1], sorted(item[0]))):
        by_size[len(boundary)].append(Cut(loss, boundary))
    return by_size
