"""Pyomo's solver contract: options, results and duals."""
