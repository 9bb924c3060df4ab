"""What reading a question gives."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.sparse import SparseRows
from rankmix.io.values.account import Account


class Answers(NamedTuple):
    rows: SparseRows
    items: tuple[str, ...]
    partial: str | None = None  # Where the format says what an unranked item means.


class Reading(NamedTuple):
    """Everything that was read for one question."""

    answers: Answers
    counts: np.ndarray
    covariates: pd.DataFrame | None
    account: Account
