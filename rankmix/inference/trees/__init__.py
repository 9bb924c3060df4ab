"""Trees and forests that predict rankings from covariates. Start at `tree.py`, which states the method."""
