"""The floor: a plain Newton power flow, on the solver's own evaluator and LU."""

import time

import numpy as np

import pyomo_slpas as slpas
from pyomo_slpas._util.lu import SingularError, SparseLU


class PowerFlow:
    def __init__(self, case):
        self.model = model = slpas.build_model(case, "basic", vmin=0, vmax=10)
        for variable in (model.shed, model.gen_up, model.gen_down):
            variable.fix(0)
        self.nlp = nlp = slpas.NumpyNLP(model)
        column_of = {id(variable): column for column, variable in enumerate(nlp.get_pyomo_variables())}
        unknown = {"p_balance": model.va, "q_balance": model.vm}
        self._order = [
            column_of[id(unknown[row.parent_component().name][row.index()])] for row in nlp.get_pyomo_constraints()
        ]

    def solve(self):
        """Whether it converged within MATPOWER's 10 steps, and the seconds."""
        began, x, lu = time.perf_counter(), self.nlp.init_primals().copy(), SparseLU()
        for _ in range(11):
            self.nlp.set_primals(x)
            mismatch = self.nlp.evaluate_constraints()
            if not 1e-8 < np.abs(mismatch).max() < np.inf:
                break
            try:
                lu.factor(self.nlp.evaluate_jacobian().tocsc()[:, self._order], check=False)
            except SingularError:
                break
            x[self._order] -= lu.solve(mismatch)
        return np.abs(mismatch).max() <= 1e-8, time.perf_counter() - began
