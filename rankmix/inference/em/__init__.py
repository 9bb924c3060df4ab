"""EM on the exact likelihood, and the search among its local optima."""
