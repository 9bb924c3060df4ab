"""Local optima of a mixture's likelihood, and what a method must offer for the search to find them."""

from typing import NamedTuple, Protocol

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.parameters import Mixtures, take
from rankmix.inference.mixture.starts import Starter, component_orders
from rankmix.planning.search import Rounds

# Two optima are equally likely if their log-likelihoods differ by less than this sum.
_SAME_LOGLIK = 0.05
_SAME_SHARE = 1e-6  # of the log-likelihood, which a search may compute in single precision
_MOST_TIED = 3  # a symmetry gives a few rivals, and an open order any number that group the judges alike


class Optima(NamedTuple):
    mixtures: Mixtures
    loglik: Float[np.ndarray, " mixtures"]  # with the penalty, if there is one

    def distinct(self) -> "Optima":
        """The best first, and each only once. Of different ones that tie, a few are kept."""
        outlines = outlines_of(self.mixtures)
        kept: list[int] = []
        tied: list[int] = []
        for number in np.argsort(-self.loglik, kind="stable"):
            if not (tied and are_same(self.loglik[tied[0]], self.loglik[number])):
                tied = []
            if len(tied) < _MOST_TIED and all(outlines[other] != outlines[number] for other in tied):
                tied.append(number)
                kept.append(number)
        return take(self, kept)


def outlines_of(mixtures: Mixtures) -> list[tuple[bytes, ...]]:
    """What tells mixtures apart, whatever the order of their components."""
    return [tuple(sorted(order.tobytes() for order in own)) for own in component_orders(mixtures)]


def tolerance(loglik: float) -> float:
    return _SAME_LOGLIK + _SAME_SHARE * abs(loglik)


def are_same(loglik: float, others: float | np.ndarray) -> np.ndarray:
    return np.isfinite(loglik) & (np.abs(others - loglik) <= tolerance(loglik))


class Climber(Protocol):
    """A way from some mixtures to the optima near them."""

    batch: int  # the mixtures that it takes at once
    rounds: Rounds

    def fresh(self, starter: Starter) -> Mixtures:
        """A batch with which to begin."""

    def restarts(self, starter: Starter, optima: Mixtures) -> Mixtures:
        """A batch made from one start's optima, of which the best comes first."""

    def climb(self, mixtures: Mixtures, known: Optima | None, rng: np.random.Generator) -> Optima:
        """`known` has the optima that the mixtures were made from. Only a new best need be converged."""
