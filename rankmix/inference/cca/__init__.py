"""rankmix.cca: fuzzy clusters around Kemeny medians."""
