"""The rankings that agree with a partial order, which are its linear extensions."""
