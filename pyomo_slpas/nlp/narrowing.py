"""The part of a tape that some of its nodes depend on, as a tape of its own."""

import numpy as np

from pyomo_slpas._util.arrays import Ints, Mask
from pyomo_slpas.nlp.graph import INPUT, LINEAR, ONE, VARIABLE, Graph
from pyomo_slpas.nlp.stages import Stage
from pyomo_slpas.nlp.tape import Tape


def narrowed_tape(tape: Tape, roots: Ints, columns: Ints) -> tuple[Tape, Ints]:
    """With the roots' places on it. `columns` are all variables in them. Each constant keeps its present value."""
    is_needed, graph, copies = _needed(tape, roots), Graph(), np.full(len(tape.values), ONE)
    constants = np.flatnonzero(is_needed[: tape.variables.start])[1:]  # every graph begins with ONE
    copies[constants] = graph.leaves(INPUT, len(constants))
    copies[tape.variables.start + columns] = variables = graph.leaves(VARIABLE, len(columns))
    for stage, operation in zip(tape.stages, tape.operations, strict=True):
        if (kept := is_needed[stage.nodes]).any():
            copies[stage.nodes][kept] = _copied(stage, operation, kept, graph, copies)
    narrow = Tape(graph, list(variables))
    narrow.values[narrow.place[copies[constants]]] = tape.values[constants]
    narrow.update_constants()
    return narrow, narrow.place[copies[roots]]


def _needed(tape: Tape, roots: Ints) -> Mask:
    is_needed = np.zeros(len(tape.values), dtype=bool)
    is_needed[ONE] = is_needed[roots] = True
    for stage in reversed(tape.stages):
        kept = is_needed[stage.nodes]
        is_needed[stage.children[kept.take(stage.parents)]] = True
        for arguments in stage.arguments:
            is_needed[arguments[kept]] = True
    return is_needed


def _copied(stage: Stage, operation: int, kept: Mask, graph: Graph, copies: Ints) -> Ints:
    if operation != LINEAR:
        return graph.applications(operation, *(copies[arguments[kept]] for arguments in stage.arguments))
    edges, sums = np.flatnonzero(kept.take(stage.parents)), np.flatnonzero(kept)
    terms = graph.terms_of(copies[stage.children[edges]])._replace(coefficients=stage.partials[edges])
    return graph.linears(len(sums), sums.searchsorted(stage.parents[edges]), terms)
