"""What each way of estimating the probabilities of one question's rows takes, and what it gives."""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from rankmix.models.family import Family
from rankmix.models.rows import Rows


class ScoringTask(NamedTuple):
    """Distinct rows, to be scored under each of some components."""

    family: Family
    rows: Rows
    counts: Float[np.ndarray, " rows"]
    centers: Int[np.ndarray, "components items"]
    values: Float[np.ndarray, "components values"]
    budget: float  # the planner's, which it turns into numbers of draws
    rng: np.random.Generator


class Scores(NamedTuple):
    log_probs: Float[np.ndarray, "components rows"]
    variance: Float[np.ndarray, "#components rows"]  # of each estimate; one row of zeros if they are exact
