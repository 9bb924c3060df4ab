"""rankmix.unfold: one map of judges and items."""
