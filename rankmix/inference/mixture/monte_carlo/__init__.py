"""Simulation of what the rows leave unobserved, where summing over it is out of reach."""
