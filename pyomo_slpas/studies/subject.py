"""What a study is about, and the same packed for a worker."""

import pickle
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case
from pyomo_slpas.shedding.building import model_of
from pyomo_slpas.shedding.formulation.catalog import Formulation
from pyomo_slpas.shedding.formulation.model import blueprint_of
from pyomo_slpas.shedding.request import Request
from pyomo_slpas.shedding.standing import fixed_outside_bounds, overruled

AS_PIECES = "give the case, with your additions as pieces"


class Subject(NamedTuple):
    """A `model` is a modeler's own. Without one, a study builds those that it needs."""

    request: Request
    model: Any = None

    @classmethod
    def of(
        cls, source: Any, formulation: Formulation, vmin: float | None, vmax: float | None, settings: dict[str, Any]
    ) -> "Subject":
        if isinstance(source, BlockData):
            return cls._of_model(model_of(source, formulation, vmin, vmax, settings))
        return cls(Request.of(source, formulation, vmin, vmax, **settings))

    @classmethod
    def _of_model(cls, model: Any) -> "Subject":
        (blueprint := blueprint_of(model)).adopt_parameters()
        scenario = blueprint.scenario.anew()
        if scenario.policy.emergency and not scenario.policy.normal:
            raise InputError(f"the model of an undamaged grid holds its normal limits; for emergency ones, {AS_PIECES}")
        return cls(Request(blueprint.recipe, scenario.case, scenario.policy), model)

    def on(self, case: Case) -> "Subject":
        return Subject(self.request._replace(case=case))

    def without_a_model(self, what: str) -> "Subject":
        if self.model is not None:
            raise InputError(f"{what} changes the grid itself, which your model cannot follow; {AS_PIECES}")
        return self

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.model is None else overruled(fixed_outside_bounds(blueprint_of(self.model)))

    def packed(self) -> bytes:
        """By value, since pieces and rules may come from a script."""
        import cloudpickle

        try:
            return cloudpickle.dumps(self.request if self.model is None else (self.model.model(), self.model))
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise InputError(f"a study works on a copy of the model, which cannot be made: {error}") from None

    @classmethod
    def unpacked(cls, packed: bytes) -> "Subject":
        content = pickle.loads(packed)
        return cls(content) if isinstance(content, Request) else cls._of_model(content[1])

    def private(self) -> "Subject":
        """A modeler's own model stays as it is."""
        return self if self.model is None else Subject.unpacked(self.packed())
