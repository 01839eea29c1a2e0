"""What makes one screen the same as another, so that a resume never mixes two."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var, minimize

from pyomo_slpas._util.runtime import bulk_work
from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.corrections import has_mended_angles
from pyomo_slpas.grid.folding import losses
from pyomo_slpas.grid.network import Network
from pyomo_slpas.shedding.formulation.model import blueprint_of, blueprints_in
from pyomo_slpas.solver.options import FIELDS, Options
from pyomo_slpas.studies.contingencies import Selection
from pyomo_slpas.studies.screening.spelling import Speller
from pyomo_slpas.studies.screening.store import ELEMENTS, Superseded

CASE, SETTINGS, CHANGES = "case data or limits", "formulation settings", "model changes"
REWRITTEN = "constraints or objectives"  # a part that the first release did not have


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hashed.update((part + 0.0).astype("<f8").tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()


@bulk_work()
def identity_of(model: Any, options: Options, selection: Selection) -> tuple[dict[str, Any], Superseded]:
    """It is made of what the user gave, not of how the model is posed, so it holds across releases."""
    blueprint, spelt = blueprint_of(model), Speller(model.model() or model)
    case, policy = blueprint.scenario.case, blueprint.scenario.policy
    chosen = {name: value for name, value in dataclasses.asdict(options).items() if value != FIELDS[name].default}
    chosen.pop("max_cpu_time", None)
    weights, details = dataclasses.asdict(policy.weights), case.details
    # These count only where they are used, so that older stores keep their identity.
    switching = [weights.pop("tap"), policy.steps, policy.max_shed_buses, policy.controls]
    switching += [details.tap_positions, details.shift_positions, details.shunt_positions]
    switching *= policy.needs_a_search
    changes, rewritten = list(_modelers_changes(model, spelt)), list(_rewritten(model, spelt))
    identity = {
        ELEMENTS: _further_elements(case),
        CASE: digest(case.base_mva, case.bus, case.gen, case.branch, case.dcline),
        SETTINGS: digest(blueprint.recipe.names, weights, policy.rating, policy.priority, policy.cap, *switching),
        CHANGES: digest(changes),
        REWRITTEN: digest(rewritten) if rewritten else None,
        "solver options": chosen,
        "contingencies": digest(selection.description),
    }
    return identity, _superseded_parts(case, spelt)


def short_name(identity: dict[str, Any]) -> str:
    return digest({part: value for part, value in identity.items() if value or part not in (ELEMENTS, REWRITTEN)})[:24]


def _further_elements(case: Case) -> str | None:
    details = case.details
    if not (len(details.load) or len(details.branch) or len(details.gen)):
        return None
    return digest(details.load, details.branch, details.gen, details.inner_buses)


def _superseded_parts(case: Case, spelt: Speller) -> Superseded:
    """How a store from before cases had further elements may differ, and whether its rows are of another grid."""
    network = Network(case)
    is_read_anew = bool(losses(network) or network.dc_on.any() or network.load_on.any() or case.details.inner_buses)
    is_read_anew |= network.is_slack.sum() > len(set(network.island[network.is_slack]))
    if is_read_anew or _further_elements(case) or has_mended_angles(case):
        return Superseded((CASE, SETTINGS, CHANGES), bool(is_read_anew))
    return Superseded((CHANGES,) if spelt.has_met_a_balance else ())


def _modelers_changes(model: Any, spelt: Speller) -> Iterator[str]:
    blueprint = blueprint_of(model)
    yield from blueprint.sync.edits()
    for bus, _, *injected in blueprint.injections.listed:
        yield f"{bus} {[spelt(part) for part in injected]}"
    yield from (f"{type(piece).__qualname__} {_settings(piece)}" for piece in blueprint.recipe.own)
    yield from map(spelt, blueprint.own_costs)
    yield from (f"tap {row} {[spelt(part) for part in tap]}" for row, tap in blueprint.taps.items())
    built_in = {id(component) for component in blueprint.components}
    for component in (model.model() or model).component_objects((Constraint, Objective, Var), active=True):
        if id(component) not in built_in:
            for member in component.values():
                if component.ctype is Var:
                    yield f"{member.name} {member.bounds} {member.value if member.fixed else ''}"
                elif member.active and not blueprint.is_the_cost(member):
                    yield f"{member.name} {getattr(member, 'sense', '')} {spelt(member.expr)}"


def _rewritten(model: Any, spelt: Speller) -> Iterator[str]:
    """What the modeler has made of any grid's built-in parts, and what the names among the changes stand for."""
    for blueprint in blueprints_in(model.model() or model):
        objective = blueprint.objective
        if objective.parent_block() is None or not objective.active or objective.sense != minimize:
            yield f"objective {objective.parent_block() is None} {objective.active} {int(objective.sense)}"
        yield from (f"no {name}" for name, each in blueprint.families.items() if each.component.parent_block() is None)
        yield from (f"{row.name} {spelt(row.expr)}" for row in blueprint.posed.rewritten())
    for named in spelt.named:  # which grows where one name stands for another
        yield f"{named.name} {spelt(named.expr)}"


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
