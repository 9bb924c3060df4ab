"""Checks of a result: convergence, leave-one-out cross-validation, and export to ArviZ."""
