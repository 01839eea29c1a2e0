"""Walks templates into a graph: each operation once, for all the rows that are in use."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import compress, groupby
from operator import attrgetter
from typing import Any

import numpy as np
from pyomo.contrib.solver.common.util import IncompatibleModelError

from pyomo_slpas._util.arrays import Floats, Ints, Mask
from pyomo_slpas.nlp.graph import CODES, Terms
from pyomo_slpas.nlp.walker import Walker
from pyomo_slpas.templates.algebra import (
    Applied,
    Formula,
    Numbers,
    Parts,
    Product,
    Quotient,
    Sum,
    Taken,
    Template,
    is_every_row,
)
from pyomo_slpas.templates.deferred import Definition
from pyomo_slpas.templates.internals import is_deferred

EVERY = slice(None)  # most templates are wanted whole, and then nothing has to be picked or put back
Rows = Ints | slice


class TemplateWalker:
    """Terms are shared, so none may be changed in place."""

    def __init__(self, walker: Walker) -> None:
        self._walker, self._graph = walker, walker.graph
        self._seen: dict[Template, Terms] = {}
        self._left: dict[Template, Mask] = {}  # the rows to walk, of those that were wanted in part

    def terms(self, definitions: Sequence[Definition]) -> Terms:
        rows = np.fromiter(map(attrgetter("row"), definitions), np.intp, len(definitions))
        runs: dict[Template, list[Ints]] = defaultdict(list)
        start = 0
        for template, run in groupby(map(attrgetter("template"), definitions)):
            runs[template].append(np.arange(start, start := start + len(list(run))))
        terms = _zeros(len(rows))
        for template, listed in runs.items():
            wanted = rows[places := np.concatenate(listed)]
            _put(terms, places, self._rows(template, EVERY if is_every_row(wanted, template.size) else wanted))
        return terms

    def _parts(self, parts: Sequence[Any]) -> Terms:
        kinds = set(map(type, parts))
        if not any(map(is_deferred, kinds)):
            return self._walker.terms(parts, kinds)
        if len(kinds) == 1:
            definitions = list(map(attrgetter("definition"), parts))
            self._walker.named += zip(parts, definitions, strict=True)
            return self.terms(definitions)
        terms, waits = _zeros(len(parts)), np.array([is_deferred(type(part)) for part in parts])
        for chosen in (~waits, waits):
            _put(terms, chosen.nonzero()[0], self._parts(list(compress(parts, chosen))))
        return terms

    def _rows(self, template: Template, rows: Rows) -> Terms:
        """What adds no node to the graph is not remembered."""
        if (terms := self._seen.get(template)) is None:
            if isinstance(template, Taken):
                return self._rows(template.source, template.rows[rows])
            if isinstance(template, Product) and isinstance(template.left, Numbers):
                return self._multiples(template.left.values[rows], template.right, rows)
            if isinstance(template, Numbers):
                return Terms(none := np.zeros(len(values := template.values[rows]), dtype=np.intp), values, none)
            if isinstance(template, Formula):
                return self._rows(template.result, rows)
            if isinstance(rows, slice):
                return self._seen.setdefault(template, self._walked(template, EVERY))
            terms = self._seen[template] = _zeros(template.size)
            self._left[template] = np.ones(template.size, dtype=bool)
        if (is_left := self._left.get(template)) is not None and np.count_nonzero(is_left[rows]):
            is_wanted = np.zeros(template.size, dtype=bool)
            is_wanted[rows] = True
            new = (is_wanted & is_left).nonzero()[0]
            _put(terms, new, self._walked(template, new))
            is_left[new] = False
        return terms if isinstance(rows, slice) else terms.at(rows)

    def _walked(self, template: Template, rows: Rows) -> Terms:
        graph = self._graph
        if isinstance(template, Parts):
            parts = template.parts
            return self._parts(parts if isinstance(rows, slice) else list(map(parts.__getitem__, rows.tolist())))
        if isinstance(template, Product):
            return self._products(self._rows(template.left, rows), template.right, rows)
        if isinstance(template, Quotient):
            return self._products(self._reciprocals(self._rows(template.bottom, rows)), template.top, rows)
        if isinstance(template, Applied):
            arguments = graph.nodes_of(self._rows(template.argument, rows))
            return graph.terms_of(graph.applications(CODES[template.name], arguments))
        assert isinstance(template, Sum)
        return self._sums(template, rows)

    def _multiples(self, coefficients: Floats, template: Template, rows: Rows) -> Terms:
        """What is multiplied by 0 is not walked, unless it is shared."""
        if template.is_shared or np.count_nonzero(coefficients) == len(coefficients):
            terms = self._rows(template, rows)
        else:
            terms, counting = _zeros(len(coefficients)), coefficients.nonzero()[0]
            _put(terms, counting, self._rows(template, counting if isinstance(rows, slice) else rows[counting]))
        return Terms(terms.nodes, coefficients * terms.coefficients, terms.factors)

    def _products(self, left: Terms, template: Template, rows: Rows) -> Terms:
        right, counts = self._multiples(left.coefficients, template, rows), left.coefficients != 0
        nodes = self._graph.products(left.nodes * counts, right.nodes)
        return Terms(nodes, right.coefficients, self._graph.products(left.factors * counts, right.factors))

    def _reciprocals(self, terms: Terms) -> Terms:
        if not terms.coefficients.all():
            raise IncompatibleModelError("divides by zero")
        nodes, factors = terms.nodes.copy(), terms.factors.copy()
        for each in (nodes, factors):
            if len(places := each.nonzero()[0]):
                each[places] = self._graph.applications(CODES["reciprocal"], each[places])
        return Terms(nodes, 1 / terms.coefficients, factors)

    def _sums(self, template: Sum, rows: Rows) -> Terms:
        owners, addends = [np.zeros(0, dtype=np.intp)], [_zeros(0)]
        if isinstance(rows, slice):
            owners += [targets for targets, _ in template.addends]
            addends += [self._rows(addend, EVERY) for _, addend in template.addends]
        else:
            places = np.full(template.size, -1)
            places[rows] = np.arange(len(rows))
            for targets, addend in template.addends:
                found = places[targets]
                wanted = (found >= 0).nonzero()[0]
                owners.append(found[wanted])
                addends.append(self._rows(addend, EVERY if len(wanted) == len(targets) else wanted))
        terms = Terms(*map(np.concatenate, zip(*addends, strict=True)))
        counting, count = terms.coefficients.nonzero()[0], template.size if isinstance(rows, slice) else len(rows)
        return self._graph.terms_of(self._graph.linears(count, np.concatenate(owners)[counting], terms.at(counting)))


def _zeros(count: int) -> Terms:
    return Terms(np.zeros(count, dtype=np.intp), np.zeros(count), np.zeros(count, dtype=np.intp))  # ONE is node 0


def _put(terms: Terms, rows: Ints, new: Terms) -> None:
    terms.nodes[rows], terms.coefficients[rows], terms.factors[rows] = new
