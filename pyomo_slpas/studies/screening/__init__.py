"""Screens: every contingency of a list, on workers, with a store to resume from."""
