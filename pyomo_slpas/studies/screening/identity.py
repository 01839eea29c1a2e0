"""What makes one screen the same as another, so that a resume never mixes two."""

import dataclasses
import hashlib
import json
import numbers
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
from pyomo.core import Constraint, Objective, Var, minimize

from pyomo_slpas.grid.case import Case
from pyomo_slpas.grid.damage import lost_branches
from pyomo_slpas.shedding.formulation.model import blueprint_of, blueprints_in
from pyomo_slpas.solver.options import FIELDS, Options
from pyomo_slpas.studies.contingencies import Selection
from pyomo_slpas.studies.engine import Engine
from pyomo_slpas.studies.screening.fingerprint import Fingerprints


def digest(*parts: Any) -> str:
    hashed = hashlib.sha256()
    for part in parts:
        is_array = isinstance(part, np.ndarray)
        hashed.update((part + 0.0).astype("<f8").tobytes() if is_array else json.dumps(part, sort_keys=True).encode())
    return hashed.hexdigest()


def identity_of(engine: Engine, options: Options, selection: Selection) -> dict[str, Any]:
    """By part, under the name that a refusal gives it."""
    case, policy, model, prints = engine.case, engine.base.policy, engine.model, Fingerprints()
    chosen = {name: value for name, value in dataclasses.asdict(options).items() if value != FIELDS[name].default}
    chosen.pop("max_cpu_time", None)
    settings: list[Any] = [engine.recipe.names, dataclasses.asdict(policy.weights), policy.rating, policy.pickup]
    settings += [policy.priority, policy.cap, policy.steps, policy.max_shed_buses, policy.controls]
    settings += [policy.max_switchings, repr(policy.emergency), np.flatnonzero(lost_branches(case)).tolist()]
    return {
        "case data or limits": digest(*_numbers(case), policy.baseline.spanned(case)),
        "formulation settings": digest(*settings),
        "model changes": digest([] if model is None else list(_modelers_changes(model, prints))),
        "constraints or objectives": digest([] if model is None else list(_rewritten(model, prints))),
        "solver options": chosen,
        "contingencies": digest(selection.description),
    }


def _numbers(case: Case) -> Iterator[Any]:
    details = case.details
    yield from (case.base_mva, case.bus, case.gen, case.branch, case.dcline, details.load, details.branch, details.gen)
    yield details.inner_buses, details.holds_every_reference, details.references_are_stiff
    yield details.tap_positions, details.shift_positions, details.shunt_positions
    yield from (details.rating_shares, details.held_set_points, details.capability, repr(details.shunts))


def _modelers_changes(model: Any, prints: Fingerprints) -> Iterator[Any]:
    blueprint = blueprint_of(model)
    yield from blueprint.sync.edits()
    yield from ([int(bus), prints.of(p), prints.of(q)] for bus, _, p, q in blueprint.injections.listed)
    yield from (f"{type(piece).__qualname__} {_settings(piece)}" for piece in blueprint.recipe.own)
    yield from map(prints.of, blueprint.own_costs)
    yield from ([int(row), *map(prints.of, tap)] for row, tap in blueprint.taps.items())
    built_in = {id(component) for component in blueprint.components}
    for component in (model.model() or model).component_objects((Constraint, Objective, Var), active=True):
        for member in component.values() if id(component) not in built_in else ():
            if component.ctype is Var:
                yield member.name, *map(prints.of, (*member.bounds, member.value if member.fixed else None))
            elif member.active and component.ctype is Constraint:
                yield prints.of_constraint(member)
            elif member.active and not blueprint.is_the_cost(member):
                yield int(member.sense), prints.of(member.expr)


def _rewritten(model: Any, prints: Fingerprints) -> Iterator[Any]:
    """What the modeler has made of any grid's built-in parts."""
    for blueprint in blueprints_in(model.model() or model):
        objective = blueprint.objective
        if objective.parent_block() is None or not objective.active or objective.sense != minimize:
            yield f"objective {objective.parent_block() is None} {objective.active} {int(objective.sense)}"
        yield from (f"no {name}" for name, each in blueprint.families.items() if each.component.parent_block() is None)
        yield from ([row.name, *prints.of_constraint(row)] for row in blueprint.posed.rewritten())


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
