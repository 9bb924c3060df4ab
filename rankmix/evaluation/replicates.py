"""What the Monte Carlo tests share: how many data sets to simulate, and p-values from them.

Under the hypothesis, the observed statistic and R simulated ones are exchangeable, so

    p = (the number of those R + 1 statistics that are at least the observed one) / (R + 1)
"""

import numpy as np
from jaxtyping import Float

from rankmix.data.errors import check_whole

MAX_ITEMS = 300  # each data set keeps a table of all pairs of items
_MAX_RANKS = 1e8  # in one data set
_USUAL_RANKS = 2e7  # in all the data sets together, by default
# These count the observed data set too. With a multiple of 20, a p-value can be exactly 0.05.
_DATA_SET_MULTIPLE = 20
_FEWEST_DATA_SETS = 40
_MOST_DATA_SETS = 500
USUAL_REPLICATES = _MOST_DATA_SETS - 1
# A permutation only adds up scores that are known already, so there can be more of them.
_USUAL_SCORES = 2e9
_SCORES_PER_DRAW = 100  # as much work as drawing one count
_FEWEST_PERMUTATIONS = 200
_MOST_PERMUTATIONS = 2000
_TIE_TOLERANCE = 1e-9  # statistics that differ by a smaller share differ only by rounding


def replicate_count(
    replicates: int | None, n_judges: int, sizes: list[int], n_ranks: list[int] | None = None
) -> int:
    """The number asked for, or a default that falls with the size of a data set.

    `n_ranks` is that size by question, where it is not the judges times the question's number of items.
    """
    n_ranks = n_ranks or [n_judges * m for m in sizes]
    if max(sizes) > MAX_ITEMS or max(n_ranks) > _MAX_RANKS:
        raise ValueError(
            f"simulated checks take up to {MAX_ITEMS} items and {_MAX_RANKS:,.0f} ranks, and there are "
            f"{max(sizes):,} items and {max(n_ranks):,} ranks; check a sample, or compare held-out "
            "likelihoods"
        )
    if replicates is not None:
        return check_whole("replicates", replicates, 2)
    affordable = _USUAL_RANKS / sum(n_ranks)
    rounded = affordable // _DATA_SET_MULTIPLE * _DATA_SET_MULTIPLE
    return int(np.clip(rounded, _FEWEST_DATA_SETS, _MOST_DATA_SETS)) - 1


def permutation_count(replicates: int | None, n_scores: int, n_draws: int) -> int:
    """The number asked for, or a default that falls with what each permutation draws and adds up."""
    if replicates is not None:
        return check_whole("replicates", replicates, 2)
    affordable = _USUAL_SCORES / (n_scores + _SCORES_PER_DRAW * n_draws)
    rounded = affordable // _FEWEST_PERMUTATIONS * _FEWEST_PERMUTATIONS
    return int(np.clip(rounded, _FEWEST_PERMUTATIONS, _MOST_PERMUTATIONS)) - 1


def p_values(statistics: Float[np.ndarray, " data_sets"]) -> Float[np.ndarray, " data_sets"]:
    """For each of some exchangeable statistics, the share that are at least as large."""
    n_smaller = np.searchsorted(np.sort(statistics), statistics - _TIE_TOLERANCE * np.abs(statistics))
    return (len(statistics) - n_smaller) / len(statistics)


def p_of_smallest(separate: Float[np.ndarray, "statistics data_sets"]) -> float:
    """The p-value of the first data set's smallest p-value, which allows for having looked at them all."""
    # Among replicates that are equally extreme on their best statistic, the worst one decides.
    tie_break = separate.max(0) / (2 * separate.shape[1])
    return float(p_values(-separate.min(0) - tie_break)[0])
