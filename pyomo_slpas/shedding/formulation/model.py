"""Builds a load-shedding model from pieces, and keeps it in step with its scenario."""

from collections.abc import Mapping, Sequence
from typing import Any

from pyomo.core import ConcreteModel, Objective, Param, Reals, value

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas._util.errors import InputError
from pyomo_slpas._util.runtime import bulk_work
from pyomo_slpas.grid.case import with_voltage_limits
from pyomo_slpas.grid.reader import read_case
from pyomo_slpas.plugin.outcome import Outcome
from pyomo_slpas.shedding.formulation import sync
from pyomo_slpas.shedding.formulation.adoption import adopted
from pyomo_slpas.shedding.formulation.builder import Ledger, total
from pyomo_slpas.shedding.formulation.catalog import make_pieces, piece_names
from pyomo_slpas.shedding.policy import make_policy
from pyomo_slpas.shedding.scenario import Scenario


def build_model(
    case: Any,
    formulation: str | Sequence[str] = "basic",
    vmin: float | None = None,
    vmax: float | None = None,
    *,
    priorities: Any = None,
    caps: Mapping[int, float] | None = None,
    weights: Mapping[str, float] | None = None,
    rating: str = "A",
) -> Any:
    """A plain `ConcreteModel`, in per unit, whose optimum is the least shedding.

    `formulation` is "basic", "operational", or a list of those and of pieces. `vmin` and `vmax`
    replace the file's limits. `priorities` and `caps` map bus numbers to a load's weight and to the
    largest share of it that may go; `priorities` may also be the path of a CSV file with both.
    """
    case = with_voltage_limits(read_case(case), vmin, vmax)
    scenario = Scenario.of(case, make_policy(case, priorities, caps, weights, rating))
    if not scenario.asked.in_service.any():
        raise InputError(f"{case.path or case.name}: every bus is of type 4, so there is nothing to restore")
    return model_for(piece_names(formulation), scenario)


def model_for(names: list[str], scenario: Scenario) -> Any:
    model = ConcreteModel()
    with bulk_work():
        model._slpas = Blueprint(model, names, scenario)
    return model


def add_injection(model: Any, bus: int, p: Any = 0.0, q: Any = 0.0) -> None:
    """Inject `p` and `q` at a bus: numbers or expressions, in per unit. The plan's audit counts them."""
    blueprint = blueprint_of(model)
    if bus not in model.buses:
        raise InputError(f"{blueprint.scenario.case.name}: there is no bus {bus!r} in service")
    for balance, injected in ((model.p_balance[bus], p), (model.q_balance[bus], q)):
        balance.set_value(balance.body - injected == 0)
    blueprint.injections.append((bus, p, q))


def blueprint_of(model: Any) -> "Blueprint":
    blueprint = getattr(model, "_slpas", None)
    if not isinstance(blueprint, Blueprint):
        raise InputError("this model was not made by build_model")
    return blueprint


class Blueprint:
    """What a model was built from. It lives on the model, so that it is cloned and pickled with it."""

    def __init__(self, model: Any, names: list[str], scenario: Scenario) -> None:
        self.names = names
        self.pieces = make_pieces(names)
        self.outcome: Outcome | None = None  # of the last solve by slpas
        self.injections: list[tuple[int, Any, Any]] = []
        ledger = Ledger(model, scenario)
        for piece in self.pieces:
            piece.declare(ledger)
        buses = scenario.asked.in_service
        ledger.constraints("p_balance", "bus", buses, lambda bus: total(ledger.p[bus]) == 0)
        ledger.constraints("q_balance", "bus", buses, lambda bus: total(ledger.q[bus]) == 0)
        self._lost_cost = model.lost_cost = Param(mutable=True, initialize=0.0, within=Reals)
        self.cost = total([*ledger.cost, model.lost_cost])
        model.objective = Objective(expr=self.cost)
        self.families = ledger.families
        self._impedance_scale, self._scale_applied = model.impedance_scale, 1.0
        self.applied: dict[str, Floats] = {}
        self.apply(scenario)

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"outcome": None}

    def decided(self, scenario: Scenario) -> Scenario:
        for piece in self.pieces:
            scenario = piece.decide(scenario)
        return scenario

    def apply(self, scenario: Scenario) -> list[Any]:
        """Set the model to this scenario. Returns the parameters, variables and constraints that changed."""
        self.scenario = scenario = self.decided(scenario)
        self._lost_cost.set_value(sum(piece.lost_cost(scenario) for piece in self.pieces))
        wanted = (setting for piece in self.pieces for setting in piece.settings(scenario))
        return [self._lost_cost, *sync.apply(wanted, self.families, self.applied)]

    def adopt_parameters(self) -> None:
        """Bring the scenario up to date with the parameters and bounds that the modeler has changed."""
        scale = value(self._impedance_scale)
        self.scenario = adopted(self.scenario, self.families, self.applied, scale / self._scale_applied)
        self._scale_applied = scale
