"""The Kemeny median and mean of pair counts."""
