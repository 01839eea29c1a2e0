"""A graph compiled to stages: values, exact sparse gradients, and the adjoints for a Hessian."""

import itertools
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, sum_by
from pyomo_slpas._util.scipy_internals import accumulate
from pyomo_slpas._util.sparse import distinct_pairs, ranges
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
    accumulate_strongly,
)

CARE = (False, True)  # a second pass, in which 0 times anything is 0, follows one that leaves an infinity or a NaN


@dataclass(slots=True)
class _ChainRule:
    """Each of a stage's gradient entries is a sum of earlier ones, times the partials of their edges."""

    targets: Ints
    sources: Ints
    edges: Ints
    partials: Floats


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
        self.starts[stage.nodes.start + 1 : stage.nodes.stop + 1] = entries.start + counts.cumsum()
        if entries.stop > len(self.columns):  # doubling keeps deep graphs linear
            self.columns = np.resize(self.columns, 2 * entries.stop)
        self.columns[entries] = columns
        return _ChainRule((places + start).astype(np.int32), sources.astype(np.int32), edges, np.zeros(0))

    def entries(self, nodes: Ints) -> tuple[Ints, Ints]:
        """The gradient entries of these nodes, and for each, the position of its node in the list."""
        firsts = self.starts.take(nodes)
        counts = self.starts[1:].take(nodes) - firsts
        return ranges(firsts, counts), np.arange(len(nodes)).repeat(counts)

    @np.errstate(all="ignore")
    def update_constants(self) -> None:
        """Work out all that depends on the inputs alone."""
        for is_careful in CARE:
            for stage in self._constant_stages:
                if stage.curved is None:
                    stage.differentiate(self.values)
                    self.values[stage.nodes] = 0
                stage.evaluate(self.values, is_careful=is_careful)
            if np.isfinite(self.values[: self.variables.start]).all():
                break
        for stage, rule in zip(self.stages, self._rules, strict=True):
            if stage.curved is None:
                stage.differentiate(self.values)
                rule.partials = stage.partials.take(rule.edges)

    @np.errstate(all="ignore")  # a point outside a domain gives NaN, which solvers expect
    def evaluate(self, point: Floats) -> None:
        values, results = self.values, self.values[self.variables.stop :]
        values[self.variables] = point
        for is_careful in CARE:
            results.fill(0)
            for stage in self.stages:
                stage.evaluate(values, is_careful=is_careful)
            if np.isfinite(results).all():
                return

    @np.errstate(all="ignore")
    def differentiate(self) -> None:
        gradients, results = self.gradients, self.gradients[self.starts[self.variables.stop] :]
        for is_careful in CARE:
            results.fill(0)
            for stage, rule in zip(self.stages, self._rules, strict=True):
                if stage.curved is not None:
                    stage.differentiate(self.values)
                    rule.partials = stage.partials.take(rule.edges)
                add = accumulate_strongly if is_careful and stage.has_zeros else accumulate
                add(rule.targets, rule.sources, rule.partials, gradients, gradients)
            if np.isfinite(results).all():
                return

    def adjoints(self, roots: Ints, weights: Floats) -> Floats:
        """The derivative of the weighted sum of the roots with respect to each node, from the first curved one on."""
        for is_careful in CARE:
            adjoints = sum_by(roots, weights, len(self.values))
            for stage in self._above_curves:
                stage.pull_back(adjoints, is_careful=is_careful)
            if np.isfinite(adjoints).all():
                break
        return adjoints

    @cached_property
    def _above_curves(self) -> list[Stage]:
        first = min(stage.nodes.start for stage in self.stages if stage.curved is not None)
        return [stage for stage in reversed(self.stages) if stage.children.max(initial=0) >= first]
