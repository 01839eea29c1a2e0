"""Spreads the states of a study over this process, local ones or a Dask cluster."""
