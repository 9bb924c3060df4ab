"""The reasons why a bootstrap's intervals may cover less often than they say."""

import numpy as np
import pandas as pd

from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.monte_carlo.marginal_start import hides_much
from rankmix.inference.mixture.penalty import AUTO_STRENGTH
from rankmix.inference.uncertainty.refits import Refit

_LARGE_BIAS = 1.0  # in standard errors
_FEW_JUDGES = 10  # in a component
_UNSURE_SHARE = 0.25  # the mean probability that a judge's likeliest component is not theirs
_ROUNDING = 1e-9  # of 2 / (1 - level), which is often meant to be whole


def doubts_of_fit(fit: Fit, fitter: Fitter, table: pd.DataFrame) -> list[str]:
    """Those that lie in the estimate. `table` has each parameter's bias."""
    doubts = []
    if not fit.converged:
        doubts.append("The fit had not converged, so the intervals may surround the wrong estimate.")
    names = table["parameter"].str.split("[").str[0]  # "worth" for "worth[item]"
    biased = names[table["bias"].abs() > _LARGE_BIAS].unique()
    if len(biased):
        doubts.append(
            f"The estimate of {', '.join(biased)} is biased by more than its standard error, because there "
            "are few judges for so many items. The intervals allow for the bias that resamples show, and "
            "may still miss; rankmix.sample_posterior allows for all of it."
        )
    if fit.weights.min() * fit.n_effective < _FEW_JUDGES:
        doubts.append(
            f"A component has fewer than {_FEW_JUDGES} judges, which is too few to resample, so its "
            "intervals may be too narrow."
        )
    judges = fit.internal_judges
    if (
        np.average(1 - fit.membership[judges.first_row].max(1), weights=judges.weighted_counts)
        > _UNSURE_SHARE
    ):
        doubts.append(
            "The components overlap so much that other optima may fit as well, and the intervals may be too "
            "narrow; restarts=True and rankmix.sample_posterior look further."
        )
    if fit.method == "sem" and any(hides_much(question, fit.family) for question in fitter.problem.questions):
        doubts.append(
            "The rows hide most of each ranking, so SEM-Gibbs moves a refit only part of the way, and the "
            "intervals may be too narrow."
        )
    return doubts


def doubts_of_refits(fit: Fit, refits: list[Refit], level: float) -> list[str]:
    """Those that lie in the resamples."""
    doubts = []
    count = len(refits)
    # The refits cut the line into count + 1 equally likely parts, and each tail needs one.
    if count + 1 < 2 / (1 - level) - _ROUNDING:
        doubts.append(f"{count} resamples are too few for {100 * level:g}% intervals; raise replicates.")
    stopped = sum(not refit.converged for refit in refits)
    by_chance = count * (1 - level) if fit.method == "sem" else 0  # a test for trends has false alarms
    if stopped > by_chance:
        doubts.append(
            f"{stopped} of the {count} refits had not converged, so the intervals may be too narrow."
        )
    if fit.internal_penalty_setting == "auto" and (penalized := sum(refit.penalized for refit in refits)):
        doubts.append(
            f"In {penalized} of the {count} resamples some worth had no finite estimate, as happens with a "
            f"rare item, and got a weak penalty of {AUTO_STRENGTH:g}. The intervals of such items rest on it."
        )
    if separated := sum(refit.separated for refit in refits):
        doubts.append(
            f"In {separated} of the {count} resamples some slope of groups_by had no finite estimate, as "
            "happens with a rare category or a small component, so the intervals of such slopes may be far "
            "too narrow on one side."
        )
    return doubts
