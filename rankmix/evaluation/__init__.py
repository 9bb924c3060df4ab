"""Comparison, goodness of fit, validity indices and simulation."""
