"""A fitted mixture applied to new judges, and under `worths_by` to new items."""
