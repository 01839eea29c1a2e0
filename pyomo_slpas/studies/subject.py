"""What a study is about, and the same packed for a worker."""

import pickle
from typing import Any, NamedTuple

from pyomo.core.base.block import BlockData

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.shedding.building import model_of, posed
from pyomo_slpas.shedding.formulation.catalog import Formulation, Recipe
from pyomo_slpas.shedding.formulation.model import blueprint_of, model_for, unshared
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.shedding.standing import fixed_outside_bounds, overruled


class Subject(NamedTuple):
    """There is a `model` only where a modeler has had a hand in it. Otherwise one is built when a remedy needs it."""

    recipe: Recipe
    scenario: Scenario
    model: Any = None

    @classmethod
    def of(
        cls, source: Any, formulation: Formulation, vmin: float | None, vmax: float | None, settings: dict[str, Any]
    ) -> "Subject":
        if isinstance(source, BlockData):
            return cls._of_model(model_of(source, formulation, vmin, vmax, settings))
        return cls.posing(*posed(source, formulation, vmin, vmax, **settings))

    @classmethod
    def posing(cls, recipe: Recipe, scenario: Scenario) -> "Subject":
        return cls._of_model(unshared(model_for(recipe, scenario))) if recipe.own else cls(recipe, scenario)

    @classmethod
    def _of_model(cls, model: Any) -> "Subject":
        (blueprint := blueprint_of(model)).adopt_parameters()
        return cls(blueprint.recipe, blueprint.scenario, model)

    @property
    def is_modelers(self) -> bool:
        return self.model is not None and blueprint_of(self.model).is_shared

    @property
    def warnings(self) -> tuple[str, ...]:
        return () if self.model is None else overruled(fixed_outside_bounds(blueprint_of(self.model)))

    def packed(self) -> bytes:
        """By value, since pieces and rules may come from a script."""
        import cloudpickle

        content: tuple[Any, Any] = self.recipe, self.scenario
        if self.is_modelers:
            content = self.model.model() or self.model, self.model
        elif self.model is not None:  # the pieces will make their edits again
            blueprint = blueprint_of(self.model)
            content = self.recipe, Scenario.of(blueprint.first_case, blueprint.first_policy)
        try:
            return cloudpickle.dumps(content)
        except (pickle.PicklingError, TypeError, RecursionError) as error:
            raise InputError(f"a study works on a copy of the model, which cannot be made: {error}") from None

    @classmethod
    def unpacked(cls, packed: bytes) -> "Subject":
        first, second = pickle.loads(packed)
        return cls.posing(first, second) if isinstance(first, Recipe) else cls._of_model(second)

    def private(self) -> "Subject":
        """A modeler's own model stays as it is."""
        return Subject.unpacked(self.packed()) if self.is_modelers else self
