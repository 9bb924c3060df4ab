"""The information criteria, each of which is -2 log-likelihood plus a penalty. `Fit` computes them."""

PENALISED = ("bic", "aic", "icl", "mdl")


def points_per_score(criterion: str) -> int:
    """A criterion's own units in one unit of log-likelihood."""
    return 2 if criterion in PENALISED else 1
