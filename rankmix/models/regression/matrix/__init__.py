"""The model matrix of `worths_by`.

covariates.py   the offers of each row, and their covariates
contrasts.py    which of a formula's columns are fitted, and what is reported of them
scaling.py      the scale on which they are fitted
checks.py       terms that no estimate could tell apart, by `residuals.py`
typical.py      the offers by which results show each item's worth
design.py       all of that, learned from one table
"""
