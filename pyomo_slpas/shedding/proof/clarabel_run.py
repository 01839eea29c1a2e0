"""One solve by Clarabel, which the clock or Ctrl-C may cut short."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from pyomo_slpas._util.arrays import Floats
from pyomo_slpas.shedding.proof.checker import Program, order_of


def primal_and_dual(program: Program, box: Floats, gap: float, must_stop: Callable[[], bool]) -> tuple[Floats, Floats]:
    """Its last iterate, whatever it makes of that. `box` has the lower and upper bounds of the first columns."""
    import clarabel

    kinds = {
        "zero": clarabel.ZeroConeT,
        "nonnegative": clarabel.NonnegativeConeT,
        "second_order": clarabel.SecondOrderConeT,
    }
    cones = [
        kinds[cone.kind](cone.size) if cone.kind in kinds else clarabel.PSDTriangleConeT(order_of(cone))
        for cone in program.cones
    ]
    (low, high), size = box, len(program.cost)
    is_fixed, picks = low == high, sparse.eye(len(low), size, format="csr")
    has_low, has_high = np.isfinite(low) & ~is_fixed, np.isfinite(high) & ~is_fixed
    matrix = sparse.vstack([program.matrix, picks[is_fixed], -picks[has_low], picks[has_high]], format="csc")
    offsets = np.concatenate([program.offsets, low[is_fixed], -low[has_low], high[has_high]])
    cones += [clarabel.ZeroConeT(int(is_fixed.sum())), clarabel.NonnegativeConeT(int(has_low.sum() + has_high.sum()))]
    settings = clarabel.DefaultSettings()
    settings.verbose = settings.chordal_decomposition_enable = False
    settings.tol_gap_abs = settings.tol_gap_rel = gap
    settings.tol_feas = gap / 100
    solver = clarabel.DefaultSolver(sparse.csc_matrix((size, size)), program.cost, matrix, offsets, cones, settings)
    solver.set_termination_callback(lambda _: must_stop())
    solution = solver.solve()
    return np.array(solution.x), np.array(solution.z)[: len(program.offsets)]
