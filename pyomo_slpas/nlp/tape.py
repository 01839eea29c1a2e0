"""A graph compiled to stages: values, exact sparse gradients, and the adjoints for a Hessian."""

import itertools
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas._util.sparse import distinct_pairs, ranges
from pyomo_slpas._util.triplets import Triplets
from pyomo_slpas.nlp.functions import FUNCTIONS
from pyomo_slpas.nlp.graph import GATE, LINEAR, OPERATIONS, POWER, PRODUCT, Graph
from pyomo_slpas.nlp.stages import (
    ConstantProductStage,
    FunctionStage,
    GateStage,
    LinearStage,
    PowerStage,
    ProductStage,
    SingleArgumentStage,
    Stage,
)


class _ChainRule(NamedTuple):
    """A stage's gradient entries are `matrix` times the earlier ones, with the partials as values."""

    entries: slice
    matrix: Triplets
    edges: Ints


class Tape:
    """Nodes are renumbered, constants first and then by depth; `place` maps the graph's numbers.

    Node k's gradient is `gradients[starts[k]:starts[k + 1]]`, for the variables in `columns` there.
    """

    def __init__(self, graph: Graph, variable_nodes: list[int]) -> None:
        nodes, depths = np.asarray(graph.nodes).reshape(-1, 3), np.asarray(graph.depths)
        rank = np.where(depths > 0, depths - depths.min(), -depths) * len(OPERATIONS) + nodes[:, 0]
        rank[variable_nodes] = (1 - depths.min()) * len(OPERATIONS)
        order = np.lexsort((np.arange(len(rank)), rank))
        first = int(np.count_nonzero(depths <= 0))
        self.variables = slice(first, first + len(variable_nodes))
        order[self.variables] = variable_nodes
        self.place = np.empty_like(order)
        self.place[order] = np.arange(len(order))
        self.values = np.zeros(len(order))
        self.values[self.place[list(graph.numbers.values())]] = list(graph.numbers)
        terms = np.asarray(graph.terms).reshape(-1, 3)
        cuts = [0, *(np.flatnonzero(np.diff(rank[order])) + 1).tolist(), len(order)]
        stages = [
            self._stage(slice(start, stop), nodes[order[start:stop]], terms)
            for start, stop in itertools.pairwise(cuts)
            if nodes[order[start], 0] >= LINEAR
        ]
        self._constant_stages = [stage for stage in stages if stage.nodes.start < first]
        self.stages = stages[len(self._constant_stages) :]
        self.operations = [int(nodes[order[stage.nodes.start], 0]) for stage in self.stages]
        self.starts = np.zeros(len(order) + 1, dtype=np.intp)
        self.starts[first : self.variables.stop + 1] = np.arange(len(variable_nodes) + 1)
        self.columns = np.arange(len(variable_nodes))
        self._rules = [self._chain_rule(stage) for stage in self.stages]
        self.gradients = np.ones(self.starts[-1])

    def _stage(self, span: slice, nodes: Ints, terms: Floats) -> Stage:
        operation, first, second = nodes[0, 0], nodes[:, 1], nodes[:, 2]
        if operation == LINEAR:
            chosen = terms[ranges(first, second - first)]
            varying, factors = chosen[:, 0].astype(np.intp), chosen[:, 2].astype(np.intp)
            children, factors = np.where(varying, varying, factors), np.where(varying, factors, 0)
            return LinearStage(span, second - first, self.place[children], chosen[:, 1].copy(), self.place[factors])
        if operation in (PRODUCT, GATE):
            is_constant = span.start < self.variables.start
            kind = GateStage if operation == GATE else ConstantProductStage if is_constant else ProductStage
            return kind(span, self.place[first], self.place[second])
        if operation == POWER:
            return PowerStage(span, self.place[first], self.place[second])
        return FunctionStage(span, self.place[first], FUNCTIONS[OPERATIONS[operation]])

    def _chain_rule(self, stage: Stage) -> _ChainRule:
        sources, edges = self.entries(stage.children)
        width = self.variables.stop - self.variables.start
        parents, columns, places = stage.parents.take(edges), self.columns.take(sources), np.arange(len(edges))
        if not isinstance(stage, SingleArgumentStage):  # with one argument, a node has that one's entries
            parents, columns, places = distinct_pairs(parents, columns, (stage.size, width))
        start = int(self.starts[stage.nodes.start])
        entries = slice(start, start + len(columns))
        counts = np.bincount(parents, minlength=stage.size)
        self.starts[stage.nodes.start + 1 : stage.nodes.stop + 1] = entries.start + np.cumsum(counts)
        if entries.stop > len(self.columns):  # doubling keeps deep graphs linear
            self.columns = np.resize(self.columns, 2 * entries.stop)
        self.columns[entries] = columns
        return _ChainRule(entries, Triplets((len(columns), entries.start), places, sources, np.zeros(0)), edges)

    def entries(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The gradient entries of these nodes, and for each, the position of its node in the list."""
        counts = self.starts[nodes + 1] - self.starts[nodes]
        return ranges(self.starts[nodes], counts), np.repeat(np.arange(len(nodes)), counts)

    def update_constants(self) -> None:
        """Work out all that depends on the inputs alone."""
        for stage in self._constant_stages:
            if stage.curved is None:
                stage.differentiate(self.values)
            stage.evaluate(self.values)
        for stage, rule in zip(self.stages, self._rules, strict=True):
            if stage.curved is None:
                stage.differentiate(self.values)
                rule.matrix.values = stage.partials.take(rule.edges)

    def evaluate(self, point: Floats) -> None:
        self.values[self.variables] = point
        for stage in self.stages:
            stage.evaluate(self.values)

    def differentiate(self) -> None:
        for stage, rule in zip(self.stages, self._rules, strict=True):
            if stage.curved is not None:
                stage.differentiate(self.values)
                rule.matrix.values = stage.partials.take(rule.edges)
            self.gradients[rule.entries] = stage.times(rule.matrix, self.gradients[: rule.entries.start])

    def adjoints(self, roots: Ints, weights: Floats) -> Floats:
        """The derivative of the weighted sum of the roots with respect to each node, from the first curved one on."""
        adjoints = sum_by(roots, weights, len(self.values))
        for stage in self._above_curves:
            adjoints[: stage.nodes.start] += stage.pulled_back(adjoints[stage.nodes])
        return adjoints

    @cached_property
    def _above_curves(self) -> list[Stage]:
        first = min(stage.nodes.start for stage in self.stages if stage.curved is not None)
        return [stage for stage in reversed(self.stages) if stage.children.max(initial=0) >= first]
