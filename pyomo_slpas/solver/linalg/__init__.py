"""Factorisations and sparse structure."""
