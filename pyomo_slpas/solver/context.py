"""What all methods of a solve share."""

from collections.abc import Callable
from typing import NamedTuple

from pyomo_slpas.solver.budget import Budget
from pyomo_slpas.solver.log import Log
from pyomo_slpas.solver.options import Options


class Context(NamedTuple):
    options: Options
    budget: Budget
    log: Log

    @classmethod
    def of(cls, options: Options, write: Callable[[str], object] | None = None) -> "Context":
        """Its clock starts now."""
        return cls(options, Budget(options.max_cpu_time), Log(write))
