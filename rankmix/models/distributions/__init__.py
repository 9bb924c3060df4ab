"""Families at fixed parameters, as NumPyro distributions."""
