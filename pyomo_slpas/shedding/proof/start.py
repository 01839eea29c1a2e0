"""A relaxation's point as a start for a local solver."""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.shedding.formulation.model import Blueprint
from pyomo_slpas.shedding.proof.conic import Relaxation
from pyomo_slpas.shedding.proof.lifting import Lifted


def set_start(blueprint: Blueprint, lifted: Lifted, relaxation: Relaxation, x: Floats) -> None:
    vm, va = (blueprint.families[name].members for name in ("vm", "va"))
    angles, island = _angles(relaxation, x)
    turns = {island[node]: va[row].value - angles[node] for row, node in lifted.nodes.items() if va[row].fixed}
    values = [(variable, x[lifted.columns[id(variable)]]) for variable in lifted.variables]
    for row, node in lifted.nodes.items():
        values += [(vm[row], max(x[node], 0) ** 0.5), (va[row], angles[node] + turns.get(island[node], 0.0))]
    for variable, value in values:
        if not variable.fixed:
            variable.set_value(float(value), skip_validation=True)


def _angles(relaxation: Relaxation, x: Floats) -> tuple[Floats, Any]:
    """And the islands. Differences need not add up around a loop, so they are fitted, weighted by admittance."""
    first, second, products, impedances = np.array(list(relaxation.products(x))).reshape(-1, 4).T
    picks = sparse.eye(len(x), format="csr")
    across = picks[first.real.astype(int)] - picks[second.real.astype(int)]
    weighted = across.T @ sparse.diags(1 / impedances.real)
    island = connected_components(matrix := weighted @ across, directed=False)[1]
    anchors = np.zeros(len(x))
    anchors[np.unique(island, return_index=True)[1]] = 1
    return spsolve((matrix + sparse.diags(anchors)).tocsc(), weighted @ np.angle(products)), island
