"""Selecting from a study's dataset without xarray, whose import takes longer than a query."""
