"""SEM-Gibbs, for rows whose exact likelihood is out of reach.

`algorithm.py` has the equations and one iteration, and `fit.py` the way from the starts to the estimate.
"""
