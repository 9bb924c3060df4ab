"""Rows that compare a few items: what their families share, their likelihoods, and their replicates."""
