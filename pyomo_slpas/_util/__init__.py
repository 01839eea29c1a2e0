"""Helpers that know nothing of grids or solvers."""
