"""rankmix.consensus: one ranking for all the judges."""
