"""Walks templates into a graph: each operation once, for all the rows that are in use."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import groupby
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.util import IncompatibleModelError

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.nlp.graph import CODES, ONE, Terms
from pyomo_slpas.nlp.walker import Walker
from pyomo_slpas.templates.algebra import Applied, Formula, Numbers, Parts, Product, Quotient, Sum, Taken, Template
from pyomo_slpas.templates.deferred import DeferredExpressionData, Definition


class TemplateWalker:
    def __init__(self, walker: Walker) -> None:
        self._walker, self._graph = walker, walker.graph
        self._seen: dict[Template, tuple[Terms, Mask]] = {}  # with the rows that are left to walk

    def terms(self, parts: Sequence[Any]) -> Terms:
        """Of Pyomo's expressions and of definitions, in any mixture."""
        if deferred := [part for part in parts if part.__class__ is DeferredExpressionData]:
            self._walker.named += [(part, part.definition) for part in deferred]
            parts = [part.definition if part.__class__ is DeferredExpressionData else part for part in parts]
        templates = [part.template if part.__class__ is Definition else None for part in parts]
        places: dict[Template | None, list[int]] = defaultdict(list)
        for template, run in groupby(range(len(parts)), templates.__getitem__):
            places[template] += run
        terms = _zeros(len(parts))
        if plain := places.pop(None, None):
            _put(terms, np.array(plain), Terms.of([self._walker.term(parts[place]) for place in plain]))
        for template, chosen in places.items():
            assert template is not None
            _put(terms, np.array(chosen), self._rows(template, np.array([parts[place].row for place in chosen])))
        return terms

    def _rows(self, template: Template, rows: Ints) -> Terms:
        """What adds no node to the graph is not remembered."""
        if isinstance(template, Numbers):
            return _zeros(len(rows))._replace(coefficients=template.values[rows])
        if isinstance(template, Formula):
            return self._rows(template.result, rows)
        if isinstance(template, Taken):
            return self._rows(template.source, template.rows[rows])
        if isinstance(template, Product) and isinstance(template.left, Numbers):
            return self._multiples(template.left.values[rows], template.right, rows)
        if template not in self._seen:
            self._seen[template] = _zeros(template.size), np.ones(template.size, dtype=bool)
        terms, is_left = self._seen[template]
        if np.count_nonzero(is_left[rows]):
            is_wanted = np.zeros(template.size, dtype=bool)
            is_wanted[rows] = True
            new = (is_wanted & is_left).nonzero()[0]
            _put(terms, new, self._walked(template, new))
            is_left[new] = False
        return terms.at(rows)

    def _walked(self, template: Template, rows: Ints) -> Terms:
        graph = self._graph
        if isinstance(template, Parts):
            parts = list(map(template.parts.__getitem__, rows.tolist()))
            leaves = self._walker.leaves(parts)
            return self.terms(parts) if leaves is None else Terms.of(leaves)
        if isinstance(template, Product):
            return self._products(self._rows(template.left, rows), template.right, rows)
        if isinstance(template, Quotient):
            return self._products(self._reciprocals(self._rows(template.bottom, rows)), template.top, rows)
        if isinstance(template, Applied):
            arguments = graph.nodes_of(self._rows(template.argument, rows))
            return graph.terms_of(graph.applications(CODES[template.name], arguments))
        assert isinstance(template, Sum)
        return self._sums(template, rows)

    def _multiples(self, coefficients: Floats, template: Template, rows: Ints) -> Terms:
        """What is multiplied by 0 is not walked, unless it is shared."""
        if template.is_shared or len(counting := coefficients.nonzero()[0]) == len(rows):
            terms = self._rows(template, rows)
        else:
            _put(terms := _zeros(len(rows)), counting, self._rows(template, rows[counting]))
        return Terms(terms.nodes, coefficients * terms.coefficients, terms.factors)

    def _products(self, left: Terms, template: Template, rows: Ints) -> Terms:
        right, counts = self._multiples(left.coefficients, template, rows), left.coefficients != 0
        nodes = self._graph.products(left.nodes * counts, right.nodes)
        return Terms(nodes, right.coefficients, self._graph.products(left.factors * counts, right.factors))

    def _reciprocals(self, terms: Terms) -> Terms:
        if not terms.coefficients.all():
            raise IncompatibleModelError("divides by zero")
        for nodes in (terms.nodes, terms.factors):
            nodes[nodes != ONE] = self._graph.applications(CODES["reciprocal"], nodes[nodes != ONE])
        return terms._replace(coefficients=1 / terms.coefficients)

    def _sums(self, template: Sum, rows: Ints) -> Terms:
        places = np.full(template.size, -1)
        places[rows] = np.arange(len(rows))
        owners, addends = [np.zeros(0, dtype=np.intp)], [_zeros(0)]
        for targets, addend in template.addends:
            found = places[targets]
            wanted = (found >= 0).nonzero()[0]
            owners.append(found[wanted])
            addends.append(self._rows(addend, wanted))
        terms = Terms(*map(np.concatenate, zip(*addends, strict=True)))
        counting = np.flatnonzero(terms.coefficients)
        return self._graph.terms_of(
            self._graph.linears(len(rows), np.concatenate(owners)[counting], terms.at(counting))
        )


def _zeros(count: int) -> Terms:
    return Terms(np.zeros(count, dtype=np.intp), np.zeros(count), np.zeros(count, dtype=np.intp))  # ONE is node 0


def _put(terms: Terms, rows: Ints, new: Terms) -> None:
    terms.nodes[rows], terms.coefficients[rows], terms.factors[rows] = new
