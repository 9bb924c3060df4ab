"""The steps behind `rankmix.compare` and `rankmix.select`."""
