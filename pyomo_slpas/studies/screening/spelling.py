"""A modeler's expressions as text that does not depend on how this release poses the branch flows."""

import operator
from functools import cached_property
from typing import Any

import numpy as np
from pyomo.core import Expression, cos, sin

from pyomo_slpas.grid.columns import Branch
from pyomo_slpas.grid.network import turns_ratios
from pyomo_slpas.shedding.formulation.builder import total
from pyomo_slpas.shedding.formulation.flows import Flow
from pyomo_slpas.shedding.formulation.model import Blueprint, blueprints_in
from pyomo_slpas.templates.deferred import DEFERRED


class Speller:
    """`has_met_a_balance` says that the terms of a power balance were spelt, for which no release keeps a form."""

    def __init__(self, top: Any) -> None:
        self._blueprints = blueprints_in(top)
        self.has_met_a_balance = False
        self.named: list[Any] = []  # whole expressions that were spelt by their name alone

    def __call__(self, expression: Any) -> str:
        if not hasattr(expression, "to_string"):
            return str(expression)
        if not expression.is_named_expression_type():
            expression = self._with_stored_flows(expression)
        elif id(expression) not in self._flows:
            self.named.append(expression)
        return str(expression.to_string(compute_values=True))

    def _with_stored_flows(self, node: Any) -> Any:
        if not (hasattr(node, "is_expression_type") and node.is_expression_type()):
            return node
        if id(node) in self._flows:
            return _stored_flow(*self._flows[id(node)])
        self.has_met_a_balance |= id(node) in self._balance_terms
        arguments = tuple(map(self._with_stored_flows, node.args))
        return node if all(map(operator.is_, arguments, node.args)) else node.create_node_with_local_data(arguments)

    @cached_property
    def _flows(self) -> dict[int, tuple[Blueprint, str, int]]:
        return {
            id(member): (blueprint, name, row)
            for blueprint in self._blueprints
            for name in Flow._fields
            if name in blueprint.families
            for row, member in enumerate(blueprint.families[name].members)
            if member is not None
        }

    @cached_property
    def _balance_terms(self) -> set[int]:
        families = (each.families[name] for each in self._blueprints for name in ("p_balance", "q_balance"))
        seen = (each for family in families for each in family.component.values() if each.__class__ not in DEFERRED)
        return {id(term) for balance in seen for term in getattr(balance.body, "args", ())}


def _stored_flow(blueprint: Blueprint, name: str, row: int) -> Any:
    """The form that format 1 of the store has digests of, to the last digit and bracket. It is never solved."""
    network, is_from = blueprint.scenario.asked, name.endswith("from")
    branch, ratio = blueprint.first_case.branch[[row]], turns_ratios(blueprint.first_case)[[row]]
    impedance = branch[:, Branch.R] + 1j * branch[:, Branch.X]
    series, charging = np.conj(1 / np.where(impedance == 0, 1, impedance)), -branch[:, Branch.B] / 2
    squared, turned, sign = (abs(ratio) ** 2, ratio, 1.0) if is_from else (1.0, np.conj(ratio), -1.0)
    own, shunt = (series / squared if is_from else series).item(), (charging / squared).item()
    across = (-series / turned).item()
    vm, va, status = (blueprint.families[each].members for each in ("vm", "va", "branch_status"))
    start, end = network.from_bus[row], network.to_bus[row]
    on = status[row] / blueprint.block.impedance_scale
    both, angle = on * vm[start] * vm[end], va[start] - va[end]
    if name.startswith("p"):
        by_square, by_cos, by_sin = [own.real * on], across.real, -sign * across.imag
    else:
        by_square, by_cos, by_sin = [own.imag * on], across.imag, sign * across.real
        by_square += [shunt * status[row]] if shunt else []
    near = total(by_square) * vm[start if is_from else end] ** 2
    flow = Expression(expr=total([near, by_cos * (both * cos(angle)), by_sin * (both * sin(angle))]))
    flow.construct()
    return flow
