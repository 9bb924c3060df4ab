"""How a fit is to be searched for, and what either algorithm hands back."""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from rankmix.data.errors import check_choice, check_whole
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.problem import Problem


@dataclass(frozen=True)
class Options:
    """As `rankmix.fit` documents them."""

    method: str = "auto"
    seed: int = 0
    starts: int | None = None
    max_iter: int | None = None
    tol: float | None = None
    burn_in: int | None = None
    penalty: PenaltyRule = field(default_factory=PenaltyRule)

    def __post_init__(self) -> None:
        check_choice("method", self.method, ("auto", "em", "sem"))
        check_whole("seed", self.seed, 0)
        for name, minimum in (("starts", 1), ("max_iter", 1), ("burn_in", 0)):
            if getattr(self, name) is not None:
                check_whole(name, getattr(self, name), minimum)
        if self.tol is not None and not (isinstance(self.tol, int | float) and 0 <= self.tol < 1):
            raise ValueError(f"tol must be a number from 0 to below 1, not {self.tol!r}")


class Estimate(NamedTuple):
    """An algorithm's mixture, with its components in no particular order."""

    problem: Problem  # with the penalty that it came to need
    mixture: Mixtures
    evaluation: Evaluation
    converged: bool
    n_starts: int
    n_agreeing: int
    trace: np.ndarray
    notes: list[str]
    kept_iterations: Mixtures | None = None  # of SEM-Gibbs, by run
