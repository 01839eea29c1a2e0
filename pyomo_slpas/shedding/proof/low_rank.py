"""The semidefinite relaxation of a large grid as an NLP in W = V V*, where V has a few columns (Burer and Monteiro).

Its multipliers are a dual point. They count only once the checker has factored the matrix that they give.
"""

import numpy as np
from scipy import sparse

from pyomo_slpas._util.arrays import Floats, sum_by
from pyomo_slpas.shedding.proof.checker import Forms
from pyomo_slpas.shedding.proof.conic import Relaxation

NUDGE = 1e-3  # the further columns of V start this far from 0, where they would stay


class LowRank:
    """An NLP. Its variables are V's real and imaginary parts by column, and then the program's plain columns.

    Its rows are the program's linear ones, each |V|², and base² - column for each square.
    """

    def __init__(self, relaxation: Relaxation, rank: int, start: dict[int, complex]) -> None:
        program, forms = relaxation.program, relaxation.forms
        x = np.array([start.get(column, 0j) for column in range(len(program.cost))])
        self._program = program
        self._plain = np.setdiff1d(np.arange(len(x)), forms.columns)
        self._linear, self._squares = relaxation.linear_rows, relaxation.square_rows
        size = 2 * len(forms.nodes)
        shifts = np.repeat(np.arange(rank) * size, len(forms.columns))
        columns, one, other = (np.tile(part, rank) for part in forms[1:4])
        factors = np.tile(forms.factors, rank)
        self._forms, self._parts = Forms(forms.nodes, columns, one + shifts, other + shifts, factors), rank * size
        nudges = NUDGE * np.random.default_rng(0).standard_normal((rank - 1) * size)
        self._start = np.concatenate([x[forms.nodes].real, x[forms.nodes].imag, nudges, x[self._plain].real])
        self._box = relaxation.box
        values = -program.matrix
        # A square's cone is (1 + column, 1 - column, 2 base).
        picks = sparse.eye(len(x), format="csr")[forms.nodes]
        self._rows = sparse.vstack([values[self._linear], picks, -values[self._squares]], format="csr")
        self._offsets = np.append(program.offsets[self._linear], np.zeros(len(forms.nodes) + len(self._squares)))
        self._bases, self._base_offsets = values[self._squares + 2] / 2, program.offsets[self._squares + 2] / 2
        self._first_square = len(self._offsets) - len(self._squares)
        self._to_rows = sparse.eye(len(self._offsets), len(self._squares), -self._first_square, format="csr")
        equations = np.where(self._linear < relaxation.equations, 0, np.inf)
        low, high = self._box[:, forms.nodes]
        self._low = np.concatenate([np.zeros(len(equations)), low, np.full(len(self._squares), -np.inf)])
        self._high = np.concatenate([equations, high, np.zeros(len(self._squares))])
        self._weight = 1.0
        self.set_primals(self._start)
        held = values[self._squares].indices
        is_plain = np.isin(held, self._plain)
        self._start[self._parts + np.searchsorted(self._plain, held[is_plain])] = self._base_values[is_plain] ** 2

    def columns_at(self, point: Floats) -> Floats:
        forms = self._forms
        x = sum_by(forms.columns, forms.factors * point[forms.one] * point[forms.other], len(self._program.cost))
        x[self._plain] = point[self._parts :]
        return x

    def dual_point(self, x: Floats, multipliers: Floats) -> tuple[Floats, Floats]:
        """For the program's rows, and the slopes that the bounds of each |V|² take up."""
        linear, nodes, squares = np.split(multipliers, [len(self._linear), self._first_square])
        dual, bases = np.zeros(len(self._program.offsets)), self._bases @ x + self._base_offsets
        dual[self._linear] = -linear
        for row, part in enumerate(((bases**2 + 1) / 2, (bases**2 - 1) / 2, -bases)):
            dual[self._squares + row] = np.maximum(squares, 0) * part
        return dual, -nodes

    def n_primals(self) -> int:
        return len(self._start)

    def n_constraints(self) -> int:
        return len(self._offsets)

    def init_primals(self) -> Floats:
        return self._start

    def primals_lb(self) -> Floats:
        return np.append(np.full(self._parts, -np.inf), self._box[0, self._plain])

    def primals_ub(self) -> Floats:
        return np.append(np.full(self._parts, np.inf), self._box[1, self._plain])

    def constraints_lb(self) -> Floats:
        return self._low

    def constraints_ub(self) -> Floats:
        return self._high

    def get_obj_scaling(self) -> None:
        return None

    get_primals_scaling = get_constraints_scaling = get_obj_scaling

    def set_primals(self, point: Floats) -> None:
        self._point, self._x = point, self.columns_at(point)
        self._base_values = self._bases @ self._x + self._base_offsets

    def set_duals(self, multipliers: Floats) -> None:
        self._multipliers = multipliers

    def set_obj_factor(self, factor: float) -> None:
        self._weight = factor

    def evaluate_objective(self) -> float:
        return float(self._program.cost @ self._x + self._program.constant)

    def evaluate_constraints(self) -> Floats:
        return self._rows @ self._x + self._offsets + self._to_rows @ self._base_values**2

    def evaluate_grad_objective(self) -> Floats:
        return self._program.cost @ self._slopes()

    def evaluate_jacobian(self) -> sparse.coo_matrix:
        return (self._rows_in_columns() @ self._slopes()).tocoo()

    def evaluate_hessian_lag(self) -> sparse.coo_matrix:
        forms, shape = self._forms, (len(self._start),) * 2
        slope = self._weight * self._program.cost + self._rows_in_columns().T @ self._multipliers
        half = sparse.coo_matrix((slope[forms.columns] * forms.factors, (forms.one, forms.other)), shape=shape)
        bases = self._bases @ self._slopes()
        return (half + half.T + bases.T @ sparse.diags(2 * self._multipliers[self._first_square :]) @ bases).tocoo()

    def _rows_in_columns(self) -> sparse.csr_matrix:
        return self._rows + self._to_rows @ sparse.diags(2 * self._base_values) @ self._bases

    def _slopes(self) -> sparse.csr_matrix:
        """Of the program's columns."""
        forms, point, plain = self._forms, self._point, self._plain
        values = np.concatenate(
            [forms.factors * point[forms.other], forms.factors * point[forms.one], np.ones(len(plain))]
        )
        rows = np.concatenate([forms.columns, forms.columns, plain])
        columns = np.concatenate([forms.one, forms.other, self._parts + np.arange(len(plain))])
        return sparse.csr_matrix((values, (rows, columns)), shape=(len(self._x), len(point)))
