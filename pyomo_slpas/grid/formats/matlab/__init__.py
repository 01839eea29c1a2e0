"""Reads the subset of MATLAB that case files use. Nothing is ever executed."""
