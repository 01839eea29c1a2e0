"""What a case's tables ask of its power flow: who is alive, who regulates and who picks up."""

from functools import cached_property

import numpy as np

from pyomo_slpas._util.arrays import Complexes, complexes, sum_by
from pyomo_slpas.grid.case import Case, edited
from pyomo_slpas.grid.columns import Bus, BusType
from pyomo_slpas.grid.flow.pickup import Pickup, cannot_run
from pyomo_slpas.grid.flow.regulators import Regulators, device_sharing
from pyomo_slpas.grid.flow.sharing import Sharing
from pyomo_slpas.grid.network import Network


def alive(case: Case) -> Network:
    """With the dark buses out of service."""
    network = Network(case)
    while (dark := cannot_run(network)).any():  # and then those that only a DC line from there had served
        network = Network(edited(network.case, "bus", dark, Bus.TYPE, BusType.ISOLATED))
    return network


class Schedule:
    def __init__(self, network: Network, pickup: str, *, reactive_limits: bool = True) -> None:
        self.network, self.pickup = network, Pickup.of(network, is_shared=pickup == "shared")
        self.regulators = (Regulators.of if reactive_limits else Regulators.without_limits)(network)

    @cached_property
    def devices(self) -> Sharing:
        return device_sharing(self.network)

    @cached_property
    def fixed_supply(self) -> Complexes:
        """By bus, what does not adjust itself."""
        network = self.network
        picking_up = sum_by(network.gen_bus, self.pickup.sharing.base, network.size)
        return network.generation + network.dc_injection - complexes(picking_up, self.regulators.filed)

    def fits(self, base: "Schedule") -> bool:
        """Whether it has the base's references, and of its outputs some or all, which serve the same buses."""
        regulating, units = self.regulators.regulating, self.pickup.units
        return bool(
            np.array_equal(self.network.angle_reference, base.network.angle_reference)
            and (base.regulators.regulating & (self.regulators.target == base.regulators.target))[regulating].all()
            and (base.pickup.units & (self.pickup.sharing.group == base.pickup.sharing.group))[units].all()
            and self.network.island_sum(regulating)[self.network.in_service].all()
        )
