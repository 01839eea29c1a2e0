"""The buses whose units or DC terminals hold a voltage, with their reactive limits."""

from typing import NamedTuple

import numpy as np

from pyomo_slpas._util.arrays import Floats, Ints, Mask, sum_by
from pyomo_slpas.grid.audit import terminal_limits
from pyomo_slpas.grid.columns import DcLine, Gen
from pyomo_slpas.grid.flow.sharing import Sharing
from pyomo_slpas.grid.network import Network
from pyomo_slpas.grid.regulation import regulation, share_weights

WIDEST = 1e4  # p.u.: stands for an endless range, as a weight


class Regulators(NamedTuple):
    """By bus, in p.u. Those with one `target` share its need by `weight`."""

    regulating: Mask
    target: Ints  # the bus that is held, which for its node is one and the same
    held: Mask
    set_point: Floats  # where held; elsewhere the file's voltage
    weight: Floats
    low: Floats
    high: Floats
    filed: Floats  # the output in the case's tables

    @classmethod
    def of(cls, network: Network) -> "Regulators":
        control = regulation(network, network.buses_of(network.regulates))
        holder = np.arange(network.size)
        holder[network.node[control.held]] = np.flatnonzero(control.held)
        target = np.where(control.regulating, holder[network.node[control.target]], control.target)
        buses, _, numbers = _devices(network)
        sums = (sum_by(buses, values, network.size) for values in numbers)
        return cls(control.regulating, target, control.held, control.set_point, share_weights(network), *sums)

    @classmethod
    def without_limits(cls, network: Network) -> "Regulators":
        """As in the paper's model."""
        control, endless = regulation(network), np.full(network.size, np.inf)
        regulating = control.alone | (control.share > 0)
        filed = cls.of(network).filed * regulating
        weight = share_weights(network)
        return cls(regulating, control.target, control.held, control.set_point, weight, -endless, endless, filed)

    def sharing(self) -> Sharing:
        """By bus."""
        weight = self.weight * self.regulating
        return Sharing(self.target, np.zeros(len(weight)), weight, self.low, self.high, self.regulating)

    def all_of(self, condition: Mask) -> Mask:
        """The held buses whose regulators all meet a condition."""
        return self.held & (sum_by(self.target, self.regulating & ~condition, len(self.held)) == 0)

    def limits_reached(self, outputs: Floats, tolerance: float) -> tuple[Mask, Mask]:
        """The buses at their lower limit, and those at their upper one. Without a range, a bus is at both."""
        low, high = (self.regulating & (abs(outputs - limit) <= tolerance) for limit in (self.low, self.high))
        return low, high


def _devices(network: Network) -> tuple[Ints, Mask, Floats]:
    """The units and then the terminals: their buses, whether they regulate, and if so their limits and outputs."""
    case, regulates = network.case, np.append(network.regulates, network.dc_regulates)
    numbers = case.gen[:, [Gen.QMIN, Gen.QMAX, Gen.QG]].T
    if len(case.dcline):
        of_ends = np.reshape([*terminal_limits(case), case.dcline[:, [DcLine.QF, DcLine.QT]].T], (3, -1))
        numbers = np.hstack([numbers, of_ends])
    numbers = np.where(regulates, numbers / case.base_mva, 0.0)
    numbers[0] = np.minimum(numbers[0], numbers[1])
    return np.append(network.gen_bus, network.dc_ends), regulates, numbers


def device_sharing(network: Network) -> Sharing:
    """Of the units and then the terminals. At a bus, those that regulate share by their ranges."""
    buses, regulates, (low, high, _) = _devices(network)
    return Sharing(buses, np.zeros(len(buses)), np.minimum(high - low, WIDEST), low, high, regulates)
