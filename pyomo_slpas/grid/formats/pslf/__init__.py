"""PSLF's `.epc` files."""
