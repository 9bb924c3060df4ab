"""`worths_by`: log worths that a formula sets, from covariates of the items and of the judges.

matrix/         the model matrix, learned from one table
family.py       the family that wraps a plain one, with `parameters.py`, `priors.py` and `rows.py`
routes.py       the way to its likelihood: `pairs.py` or `likelihoods.py`, over a matrix of `tables.py`
separation.py   coefficients without a finite estimate, and their penalty
"""
