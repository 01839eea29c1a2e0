"""The built-in constraints as they were posed, to tell which of them a modeler has rewritten since."""

from collections.abc import Iterable, Iterator
from typing import Any

from pyomo.core import Constraint

from pyomo_slpas.shedding.formulation.builder import Family
from pyomo_slpas.templates.deferred import is_same
from pyomo_slpas.templates.internals import definition_of


class Posed:
    def __init__(self, families: Iterable[Family]) -> None:
        constraints = (family for family in families if family.component.ctype is Constraint)
        rows = [family.members[row] for family in constraints for row in family.rows.tolist()]
        self._definitions = dict(zip(rows, map(definition_of, rows), strict=True))

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no templates, so it keeps the expressions, and None for what has been rewritten."""
        return {"_definitions": {row: row.expr if self._is_kept(row) else None for row in self._definitions}}

    def _is_kept(self, row: Any) -> bool:
        return is_same(self._definitions[row], definition_of(row))

    def replace(self, row: Any, relation: Any) -> None:
        """A change that is the formulation's own."""
        was_kept = row in self._definitions and self._is_kept(row)
        row.set_value(relation)
        if was_kept:
            self._definitions[row] = row.expr

    def rewritten(self) -> Iterator[Any]:
        return (row for row in self._definitions if not self._is_kept(row))
