"""rankmix.unfold: one map of judges and items. Start at `fit.py`, which states the method."""
