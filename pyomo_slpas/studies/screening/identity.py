"""What makes one screen the same as another, so that a resume never mixes two."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var

from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.corrections import has_mended_angles
from pyomo_slpas.grid.folding import losses
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.model import blueprint_of
from pyomo_slpas.solver.options import FIELDS, Options
from pyomo_slpas.studies.contingencies import Selection
from pyomo_slpas.studies.screening.store import ELEMENTS, Superseded

CASE, SETTINGS = "case data or limits", "formulation settings"


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hashed.update((part + 0.0).astype("<f8").tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()


def identity_of(model: Any, options: Options, selection: Selection) -> dict[str, Any]:
    """It is made of what the user gave, not of how the model is posed, so it holds across releases."""
    blueprint = blueprint_of(model)
    case, policy = blueprint.scenario.case, blueprint.scenario.policy
    chosen = {name: value for name, value in dataclasses.asdict(options).items() if value != FIELDS[name].default}
    chosen.pop("max_cpu_time", None)
    weights, details = dataclasses.asdict(policy.weights), case.details
    # These count only where they are used, so that older stores keep their identity.
    switching = [weights.pop("tap"), policy.steps, policy.max_shed_buses, policy.controls]
    switching += [details.tap_positions, details.shift_positions, details.shunt_positions]
    switching *= policy.needs_a_search
    return {
        ELEMENTS: _further_elements(case),
        CASE: digest(case.base_mva, case.bus, case.gen, case.branch, case.dcline),
        SETTINGS: digest(blueprint.recipe.names, weights, policy.rating, policy.priority, policy.cap, *switching),
        "model changes": digest(list(_modelers_changes(model))),
        "solver options": chosen,
        "contingencies": digest(selection.description),
    }


def short_name(identity: dict[str, Any]) -> str:
    return digest({part: value for part, value in identity.items() if part != ELEMENTS or value})[:24]


def _further_elements(case: Case) -> str | None:
    details = case.details
    if not (len(details.load) or len(details.branch) or len(details.gen)):
        return None
    return digest(details.load, details.branch, details.gen, details.inner_buses)


def superseded_parts(case: Case) -> Superseded:
    """How a store from before cases had further elements may differ, and whether its rows are of another grid."""
    network = Network(case)
    is_read_anew = bool(losses(network) or network.dc_on.any() or network.load_on.any() or case.details.inner_buses)
    is_read_anew |= network.is_slack.sum() > len(set(network.island[network.is_slack]))
    may_differ = is_read_anew or _further_elements(case) or has_mended_angles(case)
    return Superseded((CASE, SETTINGS) if may_differ else (), bool(is_read_anew))


def _modelers_changes(model: Any) -> Iterator[str]:
    blueprint = blueprint_of(model)
    yield from blueprint.sync.edits()
    for bus, _, *injected in blueprint.injections.listed:
        yield f"{bus} {[_spelt(part) for part in injected]}"
    yield from (f"{type(piece).__qualname__} {_settings(piece)}" for piece in blueprint.recipe.own)
    yield from map(_spelt, blueprint.own_costs)
    yield from (f"tap {row} {[_spelt(part) for part in tap]}" for row, tap in blueprint.taps.items())
    built_in = {id(component) for component in blueprint.components}
    for component in (model.model() or model).component_objects((Constraint, Objective, Var), active=True):
        if id(component) not in built_in:
            for member in component.values():
                if component.ctype is Var:
                    yield f"{member.name} {member.bounds} {member.value if member.fixed else ''}"
                elif member.active and member.expr is not blueprint.cost:
                    yield f"{member.name} {getattr(member, 'sense', '')} {_spelt(member.expr)}"


def _settings(piece: Any) -> str:
    """Its plain attributes, which may steer its choices without showing in any constraint."""

    def plain(value: Any) -> Any:
        if isinstance(value, Mapping):
            return [(repr(key), plain(item)) for key, item in value.items()]
        if isinstance(value, list | tuple | set | frozenset | range | np.ndarray):
            items = [plain(item) for item in value]
            return sorted(items, key=repr) if isinstance(value, set | frozenset) else items
        return str(value) if isinstance(value, str | numbers.Number | None) else type(value).__name__

    return repr(plain(vars(piece)))


def _spelt(expression: Any) -> str:
    return str(expression.to_string(compute_values=True) if hasattr(expression, "to_string") else expression)
