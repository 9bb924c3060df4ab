"""The work behind standard errors and intervals of ranks. Costs are estimated nanoseconds."""

import numpy as np
from jaxtyping import Float, Int

from rankmix.planning.likelihoods import GRADIENT_SCORINGS
from rankmix.planning.simulation import proposal_cost

MAX_PARAMETERS = 20_000  # their covariance takes 3.2 GB, and three such tables are held at once
BATCH_CELLS = 2e7  # of the judges' scores

_FEWEST_SPREAD_PARAMETERS = 1000
_MOST_TWICE_KEPT_PARAMETERS = 6000  # more come only from the items' own effects


def keeps_both_covariances(n_parameters: int) -> bool:
    """Whether the model's covariance fits in memory beside the sandwich."""
    return n_parameters <= _MOST_TWICE_KEPT_PARAMETERS


def spreads_inverse(n_parameters: int) -> bool:
    """Whether the matrices are large enough to gain from BLAS's own threads."""
    return n_parameters >= _FEWEST_SPREAD_PARAMETERS


# The derivatives.

_FEWEST_OFFER_VALUES = 30  # with fewer, differences take less time than compiling a program for the offers
_CELLS_PER_OFFER_PAIR = 2  # an entry of a sparse matrix, with its indices
_DIFFERENCE_CELLS = 4e6
_MOST_DIFFERENCES = 32


def prefers_offers(n_values: int, n_directions: int) -> bool:
    """Whether derivatives along so many directions among the offers beat differences in each value."""
    return n_values >= _FEWEST_OFFER_VALUES and n_directions < n_values


def offer_cells(lengths: Int[np.ndarray, " rows"]) -> Float[np.ndarray, " rows"]:
    return float(_CELLS_PER_OFFER_PAIR) * lengths**2


def differences_at_once(n_rows: int, n_values: int) -> int:
    return int(np.clip(_DIFFERENCE_CELLS / (2 * (n_rows + n_values)), 1, _MOST_DIFFERENCES))


def difference_scorings(n_values: int) -> int:
    """What one component's differences amount to."""
    return 3 if n_values == 1 else int(2 * n_values * (1 + GRADIENT_SCORINGS))


_SWEEP_BUDGET = 2e9
_FEWEST_SWEEPS = 20
_MOST_SWEEPS = 200


def scoring_sweeps(n_rows: int, m: int) -> int:
    """The length of a chain whose mean is a simulated score."""
    return int(np.clip(_SWEEP_BUDGET / (n_rows * proposal_cost(m)), _FEWEST_SWEEPS, _MOST_SWEEPS))


# A summary shows the errors that come at once.

MOST_SIMULATED_PARAMETERS = 500
_SUMMARY_BUDGET = 5e9
_PER_PRODUCT = 0.05  # a multiplication within a product of matrices


def shows_errors(derivatives: float, n_judges: int, n_scores: int, n_parameters: int) -> bool:
    """Given the cost of the derivatives, and how many scores each judge has."""
    products = n_judges * n_scores**2 + n_parameters**3
    return derivatives + _PER_PRODUCT * products <= _SUMMARY_BUDGET


# Intervals of ranks.

_POPULATION_CELLS = 1e7
_FEWEST_POPULATION_JUDGES = 100
_MOST_POPULATION_JUDGES = 10_000
POPULATION_DRAWS = 400  # of a posterior


def rank_refits(is_exact: bool) -> int:
    """Forty resamples are the fewest that give 95% intervals, and SEM-Gibbs can afford no more."""
    return 200 if is_exact else 40


def population_judges(n_components: int, m: int) -> int:
    """The rankings to simulate from each of so many components, for their mean ranks."""
    affordable = _POPULATION_CELLS / (n_components * m)
    return int(np.clip(affordable, _FEWEST_POPULATION_JUDGES, _MOST_POPULATION_JUDGES))
