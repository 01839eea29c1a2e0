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
        buses, *numbers = _devices(network)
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
        """Its members are the regulating buses, in their order."""
        rows = np.flatnonzero(self.regulating)
        everyone = np.ones(len(rows), dtype=bool)
        return Sharing(
            self.target[rows], np.zeros(len(rows)), self.weight[rows], self.low[rows], self.high[rows], everyone
        )

    def all_of(self, condition: Mask) -> Mask:
        """The held buses whose regulators all meet a condition."""
        return self.held & (sum_by(self.target, self.regulating & ~condition, len(self.held)) == 0)

    def limits_reached(self, outputs: Floats, tolerance: float) -> tuple[Mask, Mask]:
        """The buses at their lower limit, and those at their upper one. Without a range, a bus is at both."""
        low, high = (self.regulating & (abs(outputs - limit) <= tolerance) for limit in (self.low, self.high))
        return low, high


def _devices(network: Network) -> tuple[Ints, Floats, Floats, Floats]:
    """The units that regulate, and then the terminals: their buses, their limits and their outputs."""
    case, units, ends = network.case, network.regulates, network.dc_regulates
    of_units = (case.gen[units, column] for column in (Gen.QMIN, Gen.QMAX, Gen.QG))
    of_ends = (table[ends] for table in (*terminal_limits(case), case.dcline[:, [DcLine.QF, DcLine.QT]].T))
    low, high, outputs = (np.append(*both) / case.base_mva for both in zip(of_units, of_ends, strict=True))
    return np.append(network.gen_bus[units], network.dc_ends[ends]), np.minimum(low, high), high, outputs


def device_outputs(network: Network, by_bus: Floats) -> Floats:
    """Of the units that regulate, and then of the terminals. At a bus they share by their ranges."""
    buses, low, high, _ = _devices(network)
    ranges, everyone = np.minimum(high - low, WIDEST), np.ones(len(buses), dtype=bool)
    return Sharing(buses, np.zeros(len(buses)), ranges, low, high, everyone).split(by_bus[buses])[0]
