"""The grid as a transport network. It knows capacities but no voltages, so no AC plan sheds less than it does."""

from collections.abc import Collection
from typing import Any

import numpy as np
from scipy.sparse import csr_matrix
from scipy.sparse.csgraph import dijkstra, maximum_flow

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.grid.case import branch_rows
from pyomo_slpas.grid.columns import DcLine, Gen
from pyomo_slpas.grid.ratings import ratings
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.studies.contingencies import BRANCH, Element

UNITS = 10**7  # of the whole load, since the flows are whole numbers
HIGHEST_VOLTAGE = 1.1  # p.u., for a limit on a current


class Transport:
    """A damaged element goes by its place in the list. Arcs run from a source, through the buses, to a sink."""

    def __init__(self, base: Scenario, kept: frozenset[str], damaged: list[Element]) -> None:
        network, case, size = base.asked, base.case, base.asked.size
        load = network.demand.real * network.in_service * case.base_mva
        self._source, self._sink, self._mw = size, size + 1, float(np.maximum(load, 0).sum() or 1) / UNITS
        limits = ratings(case, base.policy.rating) * (HIGHEST_VOLTAGE if len(case.details.rating_shares) else 1)
        limits = np.where(network.branch_on | base.ties, limits if "rating" in kept else np.inf, 0)
        outputs = np.where(network.gen_on, np.maximum(case.gen[:, Gen.PMAX], 0) if "active" in kept else np.inf, 0)
        of_branches, of_units = np.full(len(limits), -1), np.full(len(outputs), -1)
        for place, (kind, row) in enumerate(damaged):
            (of_branches if kind == BRANCH else of_units)[branch_rows(case, [row]) if kind == BRANCH else row - 1] = (
                place
            )
        buses, sent = np.arange(size), abs(case.dcline[:, DcLine.PF]) * network.dc_on
        arcs: list[tuple[Any, ...]] = [
            (network.from_bus, network.to_bus, limits, of_branches),
            (network.to_bus, network.from_bus, limits, of_branches),
            (self._source, network.gen_bus, outputs, of_units),
            (self._source, buses, np.maximum(-load, 0), -1),
            (buses, self._sink, np.maximum(load, 0), -1),
            *((*ends, sent, -1) for ends in (network.dc_ends, network.dc_ends[::-1])),
        ]
        start, end, capacities, owners = map(
            np.concatenate, zip(*(np.broadcast_arrays(*each) for each in arcs), strict=True)
        )
        chosen = capacities > 0
        self._start, self._end, self._owners = start[chosen], end[chosen], owners[chosen]
        self._capacities = np.ceil(np.minimum(capacities[chosen] / self._mw, 2 * UNITS)).astype(np.int64)
        self._known: dict[frozenset[int], float] = {}

    def _graph(self, done: Collection[int]) -> csr_matrix:
        on = np.isin(self._owners, [-1, *done])
        graph = csr_matrix((self._capacities[on], (self._start[on], self._end[on])), shape=(self._sink + 1,) * 2)
        graph.data = np.minimum(graph.data, 2 * UNITS).astype(np.int32)
        return graph

    def shed(self, done: frozenset[int]) -> float:
        """In MW, once these are repaired."""
        if done not in self._known:
            served = maximum_flow(self._graph(done), self._source, self._sink).flow_value
            self._known[done] = max(UNITS - served, 0) * self._mw
        return self._known[done]

    def bundles(self, done: frozenset[int], hours: Floats) -> set[frozenset[int]]:
        """The quickest repairs that open a way from spare supply to each load that lacks any, and each first one."""
        graph, size = self._graph(done), self._sink + 1
        start, end = ((graph - maximum_flow(graph, self._source, self._sink).flow) > 0).nonzero()
        broken = np.flatnonzero(~np.isin(self._owners, [-1, *done]))
        broken = broken[np.argsort(-hours[self._owners[broken]], kind="stable")]
        owners = dict(
            zip(
                zip(self._start[broken].tolist(), self._end[broken].tolist(), strict=True),
                self._owners[broken].tolist(),
                strict=True,
            )
        )
        owners |= {arc: -1 for arc in zip(start.tolist(), end.tolist(), strict=True) if self._sink not in arc}
        free = hours.min() / size / 2
        lengths = np.append(hours, free)[list(owners.values())]
        paths = csr_matrix((lengths, np.reshape(list(owners), (-1, 2)).T), shape=(size, size))
        distances, parents = dijkstra(paths, indices=self._source, return_predecessors=True)
        found = {
            frozenset([each]) for each in self._owners[broken[distances[self._start[broken]] < hours.min()]].tolist()
        }
        for bus in start[(end == self._sink) & np.isfinite(distances[start])].tolist():
            path = set()
            while bus != self._source:
                path.add(owners[parents[bus], bus])
                bus = parents[bus]
            found.add(frozenset(path - {-1}))
        return found - {frozenset()}
