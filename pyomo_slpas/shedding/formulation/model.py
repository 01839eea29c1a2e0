"""Builds a load-shedding model from pieces, and keeps it in step with its scenario."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

from pyomo.core import ConcreteModel, Objective, Param, Reals, minimize, value

from pyomo_slpas._util.errors import InputError
from pyomo_slpas.grid.case import Case
from pyomo_slpas.plugin.listeners import listen
from pyomo_slpas.plugin.verdict import Verdict
from pyomo_slpas.shedding.before import Outset
from pyomo_slpas.shedding.formulation.adoption import adopted, with_constants
from pyomo_slpas.shedding.formulation.builder import Builder, rows_of
from pyomo_slpas.shedding.formulation.catalog import Recipe
from pyomo_slpas.shedding.formulation.injections import number
from pyomo_slpas.shedding.formulation.places import Places
from pyomo_slpas.shedding.formulation.posed import Posed
from pyomo_slpas.shedding.formulation.solution import Solution
from pyomo_slpas.shedding.formulation.sync import Setting, Sync
from pyomo_slpas.shedding.formulation.unloaded import Unloaded
from pyomo_slpas.shedding.scenario import Scenario
from pyomo_slpas.templates.algebra import Total
from pyomo_slpas.templates.deferred import Definition, is_same
from pyomo_slpas.templates.internals import define, definition_of


def model_for(recipe: Recipe, scenario: Scenario) -> Any:
    model = ConcreteModel()
    model._slpas = Blueprint(model, recipe, scenario)
    return model


def unshared(model: Any) -> Any:
    """For a model that was just built, and that no modeler will get."""
    blueprint_of(model).is_shared = False
    return model


def add_injection(model: Any, bus: int, p: Any = 0.0, q: Any = 0.0) -> None:
    """Inject `p` and `q` at a bus: numbers or expressions, in per unit. The plan's audit counts them."""
    blueprint = blueprint_of(model)
    blueprint.injections.add(model, blueprint.scenario.case, bus, p, q)
    blueprint.injections.follow(blueprint.scenario.dead)
    for balance, injected in ((model.p_balance[bus], p), (model.q_balance[bus], q)):
        low, body, high = balance.to_bounded_expression()
        rest = body - injected
        blueprint.posed.replace(balance, rest == high if balance.equality else (low, rest, high))


def blueprint_of(model: Any) -> "Blueprint":
    blueprint = getattr(model, "_slpas", None)
    if not isinstance(blueprint, Blueprint):
        inner = [each.block.name for each in blueprints_in(model)][:1] if hasattr(model, "block_data_objects") else []
        hint = "".join(f"; pass a block that was, such as '{name}'" for name in inner)
        raise InputError(f"this model was not made by build_model{hint}")
    return blueprint


def blueprints_in(model: Any) -> list["Blueprint"]:
    """Of the model itself and its active blocks, at any depth."""
    found = (getattr(block, "_slpas", None) for block in model.block_data_objects(active=True))
    return [each for each in found if isinstance(each, Blueprint)]


def grids_in(model: Any) -> list["Blueprint"]:
    """Those in the blocks of a model that is no grid itself."""
    return [] if isinstance(getattr(model, "_slpas", None), Blueprint) else blueprints_in(model)


@listen
def note_verdict(model: Any, verdict: Verdict) -> None:
    for blueprint in blueprints_in(model):
        blueprint.verdict = verdict.sealed()


class Blueprint:
    """What a model was built from. It lives on the model, so that it is cloned and pickled with it."""

    def __init__(self, model: Any, recipe: Recipe, scenario: Scenario) -> None:
        self.recipe, self.first_case, self.first_policy = recipe, scenario.case, scenario.policy
        self.built_in, self.own_pieces = recipe.pieces(scenario)
        self.pieces = [*self.built_in, *self.own_pieces]
        self.verdict: Verdict | None = None  # of the last solve by slpas
        self.is_shared = True  # with a modeler
        self._prepared: Scenario | None = None  # the last one that no piece would change
        build = Builder(model, scenario)
        self.families, self.injections, self.taps = build.families, build.injections, build.taps
        self.sync, self.unloaded = Sync(self.families), Unloaded()
        self._places: Places | None = None
        for piece in self.built_in:
            piece.declare(build)
        built_in_terms = len(build.cost)
        if self.own_pieces:  # which may read and edit the numbers, as a modeler may after the build
            scenario = self.prepared(scenario)
            self.sync.apply(self._settings(scenario), ())
        for own in self.own_pieces:
            own.declare(build)
        self.own_costs = build.cost[built_in_terms:]
        for piece in self.built_in:
            piece.finish(build)
        self.lost_cost = model.lost_cost = Param(mutable=True, initialize=0.0, within=Reals)
        self._cost: Any = Definition(Total([*build.cost, model.lost_cost]), 0)  # in a copy, the expression itself
        self.objective = model.objective = Objective(expr=0.0)
        define(self.objective, self._cost)
        self.posed = Posed(self.families.values())
        self._impedance_scale, self._scale_applied = model.impedance_scale, 1.0
        self.apply(self._with_constants(scenario) if self.own_pieces else scenario)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"verdict": None, "_places": None, "_cost": self.cost}

    @property
    def cost(self) -> Any:
        """The built-in objective's expression, which is made only now."""
        return self._cost.for_pyomo() if isinstance(self._cost, Definition) else self._cost

    def is_the_cost(self, owner: Any) -> bool:
        """Whether an objective, or any other owner of an expression, has just that one."""
        return is_same(self._cost, definition_of(owner))

    @property
    def block(self) -> Any:
        """Asked of a component, since a block's rule moves them all to another block."""
        return self.lost_cost.parent_block()

    @property
    def components(self) -> list[Any]:
        """The variables, parameters and constraints that follow the scenario."""
        stopped = self.injections.stopped
        return [family.component for family in self.families.values()] + [stopped] * (stopped is not None)

    @property
    def may_have_edits(self) -> bool:
        return self.is_shared or bool(self.own_pieces)

    @property
    def reads_by_family(self) -> bool:
        """Whether a plan needs no values but `Solution.values`: no modeler's code, expression or dial reads any."""
        return not (self.own_pieces or self.injections.listed or self.taps or self.scenario.policy.needs_a_search)

    def places_in(self, nlp: Any) -> Places:
        variables = nlp.get_pyomo_variables()
        if self._places is None or self._places.variables is not variables:
            self._places = Places(self.families, variables, nlp.get_pyomo_constraints())
        return self._places

    def keeps(self, limits: str) -> bool:
        return limits in self.recipe.kept

    def scenario_for(self, case: Case) -> Scenario:
        """Before any choice."""
        return self._with_constants(Scenario.of(case, self.scenario.policy))

    def _with_constants(self, scenario: Scenario) -> Scenario:
        """The injections and taps that a modeler gave as numbers or parameters are there before any action."""
        case = with_constants(scenario.case, self.injections.listed, self.taps)
        return scenario if case is scenario.outset.case else replace(scenario, outset=Outset(case, scenario.policy))

    def severity_expression(self) -> Any:
        """The cost, with what the modeler has added to the built-in objective while that is the active one."""
        objective = self.objective
        in_force = objective.parent_block() is not None and objective.active and objective.sense == minimize
        extended = in_force and any(term is self.lost_cost or term is self.cost for term in _terms(objective.expr))
        return objective.expr if extended else self.cost

    def cost_of_the_actions(self) -> float:
        """Under another objective, nothing keeps a unit from moving up and down at once."""
        self.unloaded.load()
        solution, replaced = Solution(self), []
        try:
            for name, least in [each for piece in self.built_in for each in piece.least_moves(solution)]:
                for row in rows_of(least != solution.values(name)):
                    if (variable := self.families[name].members[row]) is not None:
                        replaced.append((variable, variable.value))
                        variable.set_value(float(least[row]), skip_validation=True)
            return number(self.severity_expression())
        finally:
            for variable, before in replaced:
                variable.set_value(before, skip_validation=True)

    def prepared(self, scenario: Scenario) -> Scenario:
        """What one piece switches off may leave something for another."""
        while scenario is not self._prepared:
            before = scenario
            for piece in self.built_in:
                scenario = piece.prepare(scenario)
            self._prepared = scenario if scenario is before else None
        return scenario

    def apply(self, scenario: Scenario) -> list[Any]:
        """Set the model to this scenario. Returns the parameters, variables and constraints that changed."""
        self.scenario = scenario = self.prepared(scenario)
        if (lost := sum(piece.lost_cost(scenario) for piece in self.built_in)) != self.lost_cost.value:
            self.lost_cost.set_value(lost)
        changed = self.sync.apply(self._settings(scenario), scenario.held)
        return [self.lost_cost, *changed, *self.injections.follow(scenario.dead)]

    def _settings(self, scenario: Scenario) -> Iterator[Setting]:
        """Of the components that the model has so far."""
        return (each for piece in self.built_in for each in piece.settings(scenario) if each.name in self.families)

    def adopt_parameters(self) -> None:
        """Bring the scenario up to date with the parameters and bounds that the modeler has changed."""
        if not self.may_have_edits:
            return
        scale = value(self._impedance_scale)
        scenario = adopted(self.scenario, self.families, self.sync.adopting(), scale / self._scale_applied)
        self.scenario = self._with_constants(scenario)
        self._scale_applied = scale


def _terms(expression: Any) -> list[Any]:
    return [expression, *expression.args] if hasattr(expression, "getname") and expression.getname() == "sum" else []
