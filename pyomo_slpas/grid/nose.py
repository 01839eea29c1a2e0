"""Tells the two branches of the nose curve apart. On the lower one, more load raises the voltage."""

import numpy as np

from pyomo_slpas._util.arrays import Complexes, Floats, Mask, complexes
from pyomo_slpas._util.lu import SingularError, SparseLU
from pyomo_slpas.grid.columns import Bus
from pyomo_slpas.grid.flow.equations import Equations, Outputs
from pyomo_slpas.grid.network import Network

COLLAPSED = 0.1  # p.u.: at 0 every power balance holds, as in a short circuit
SUSPECT = 0.85  # p.u.: above it, a negative slope is more likely a series capacitor's doing
AT_THE_NOSE = 1e3  # p.u. of voltage a p.u. of power: beyond it, rounding decides the sign


def on_lower_branch(network: Network, currents: Complexes | None, held: Mask, among: Mask | None = None) -> Mask:
    """The buses whose low voltage would fall further if every bus were given power, and also if all flows were eased.

    The first alone misleads where power flows toward the reference. `among` are whole islands.
    """
    bus, live = network.case.bus, network.in_service if among is None else among
    suspects = live & ~held & (bus[:, Bus.VM] < SUSPECT)
    if not suspects.any():
        return suspects
    ones, drawn = live.astype(float), network.demand - network.generation - network.dc_injection
    given, eased = voltage_slopes(network, currents, held, live, [complexes(ones, ones), live * drawn])
    return suspects & (given < 0) & (eased <= 0) & (np.abs(given).max() < AT_THE_NOSE * 2 * live.sum())


def voltage_slopes(
    network: Network, currents: Complexes | None, held: Mask, live: Mask, supplies: list[Complexes]
) -> list[Floats]:
    """By bus, how its voltage changes with a little of each of these supplies. All are 0 exactly at the nose."""
    bus, ties = network.case.bus, np.zeros(np.count_nonzero(network.is_short & network.branch_on), dtype=bool)
    is_held = np.concatenate([network.angle_reference, ties, held, ties])
    equations, factors = Equations(network, Outputs(*[np.flatnonzero(is_held)] * 2)), SparseLU()
    state = equations.state(bus[:, Bus.VM], bus[:, Bus.VA], currents)
    idle = ~equations.by_equation(live) | equations.undetermined
    try:
        factors.factor(equations.jacobian(state, is_held, np.ones(is_held.sum()), idle), check=False)
    except SingularError:
        return [np.zeros(network.size) for _ in supplies]
    sides = (np.concatenate([supply.real, ties, supply.imag, ties]) for supply in supplies)
    return [equations.parts(factors.solve(side) * ~is_held)[0] for side in sides]
