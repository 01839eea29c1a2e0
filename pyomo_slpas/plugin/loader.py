"""Values, duals and bound multipliers, with the signs that Pyomo and Ipopt use."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from pyomo.common.collections import ComponentMap
from pyomo.contrib.solver.common.solution_loader import SolutionLoader
from pyomo.contrib.solver.common.util import NoDualsError, NoReducedCostsError, NoSolutionError
from pyomo.core.base.suffix import Suffix
from pyomo.core.staleflag import StaleFlagManager

if TYPE_CHECKING:
    from pyomo_slpas.plugin.outcome import Outcome

SUFFIXES = ("dual", "rc", "ipopt_zL_out", "ipopt_zU_out")


class Loader(SolutionLoader):
    def __init__(self, model: Any, outcome: "Outcome | None") -> None:
        self._pyomo_model, self._outcome = model, outcome

    def get_number_of_solutions(self) -> int:
        return int(self._outcome is not None)

    def _solved(self, error: type[Exception]) -> "Outcome":
        if self._outcome is None:
            raise error()
        return self._outcome

    def load_vars(self, vars_to_load: Sequence[Any] | None = None) -> None:
        if vars_to_load is not None:
            super().load_vars(vars_to_load)
            return
        self._solved(NoSolutionError).load()
        StaleFlagManager.mark_all_as_stale(delayed=True)

    def get_vars(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        outcome = self._solved(NoSolutionError)
        values = ComponentMap(zip(outcome.variables, outcome.result.x.tolist(), strict=True))
        if vars_to_load is None:
            return values
        return ComponentMap((variable, values.get(variable, variable.value)) for variable in vars_to_load)

    def get_duals(self, cons_to_load: Sequence[Any] | None = None) -> dict[Any, float]:
        outcome = self._solved(NoDualsError)
        duals = dict(
            zip(outcome.constraints, (0.0 - outcome.sense * outcome.result.multipliers).tolist(), strict=False)
        )
        return (
            duals if cons_to_load is None else {constraint: duals.get(constraint, 0.0) for constraint in cons_to_load}
        )

    def get_reduced_costs(self, vars_to_load: Sequence[Any] | None = None) -> Any:
        outcome = self._solved(NoReducedCostsError)
        costs = ComponentMap(
            zip(outcome.variables, (outcome.sense * outcome.result.reduced_costs).tolist(), strict=True)
        )
        return costs if vars_to_load is None else ComponentMap((each, costs.get(each, 0.0)) for each in vars_to_load)

    def suffix_values(self, name: str) -> Any:
        if name in ("dual", "rc"):
            return self.get_duals() if name == "dual" else self.get_reduced_costs()
        outcome = self._solved(NoReducedCostsError)
        bounds, pick = (outcome.nlp.primals_lb(), max) if name == "ipopt_zL_out" else (outcome.nlp.primals_ub(), min)
        triples = zip(outcome.variables, outcome.result.reduced_costs.tolist(), bounds, strict=True)
        return ComponentMap(
            (each, outcome.sense * pick(cost, 0.0)) for each, cost, bound in triples if math.isfinite(bound)
        )

    def load_import_suffixes(self) -> None:
        filled = set()
        for suffix in self._pyomo_model.component_objects(Suffix, active=True, descend_into=True):
            if suffix.import_enabled():
                suffix.clear()
                if suffix.local_name in SUFFIXES and suffix.local_name not in filled:
                    suffix.update(self.suffix_values(suffix.local_name))
                    filled.add(suffix.local_name)
