"""A piece with a new kind of action: capacitor banks, each switched in whole or not at all.

pyomo solve --solver=slpas models/capacitor_banks.py    # the relaxation; slpas.restore(model) switches
"""

import pyomo.environ as pyo

import pyomo_slpas as slpas


class CapacitorBanks(slpas.Piece):
    def __init__(self, mvar):
        self.mvar = mvar  # by bus

    def declare(self, build):
        model = build.model
        model.bank_on = pyo.Var(list(self.mvar), bounds=(0, 1), initialize=0)
        for bus, mvar in self.mvar.items():
            size = mvar / build.case.base_mva
            build.add_injection(bus, q=size * model.bank_on[bus] * model.vm[bus] ** 2)
            build.add_cost(0.01 * size * model.bank_on[bus])

    def decide(self, choices):
        for on in choices.model.bank_on.values():
            choices.fix(on, round(on.value))

    def report(self, reading):
        for bus, on in reading.model.bank_on.items():
            if on.value > 0.5:
                reading.add_action("switch_in_capacitor", bus, mvar=self.mvar[bus])


case = slpas.read_case("case57").scale_impedance(2.0)
model = slpas.build_model(case, ["operational", CapacitorBanks({31: 4, 42: 6, 53: 6})], vmin=0.93, vmax=1.07)
