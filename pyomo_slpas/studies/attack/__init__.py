"""The search for the worst few outages."""

from pyomo_slpas.studies.attack.run import Attack

__all__ = ["Attack"]  # pickled results name it here
