"""Screening, the attack search, and comparison with other solvers."""
