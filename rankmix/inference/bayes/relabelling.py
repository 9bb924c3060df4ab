"""One numbering of the components for all draws.

The posterior is the same under any permutation of the components, so their labels may switch within a chain
and differ between chains. A component is known by its judges: each draw is matched to the running mean of
its chain's memberships, and then each chain to the first.
"""

from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from rankmix.inference.bayes.state import Draw
from rankmix.inference.mixture.labels import by_falling_weight, matching, relabelled
from rankmix.inference.mixture.parameters import Mixtures, join, stack
from rankmix.inference.mixture.problem import Problem


class Moments(NamedTuple):
    """The posterior means of the memberships, and of their squares."""

    mean: Float[np.ndarray, "rows components"]
    mean_square: Float[np.ndarray, "rows components"]


class Pooled(NamedTuple):
    draws: Mixtures  # with leading axes of chain and draw
    stats: dict[str, np.ndarray]
    moments: Moments  # with a row for each unit


class ChainRecord:
    """A chain's relabelled draws. Of the memberships it keeps only sums, as they grow with the judges."""

    def __init__(self, k: int, n_components: int, counts: Float[np.ndarray, " units"]) -> None:
        self.k = k
        self.counts = counts
        self.n_draws = 0
        self.mixtures: list[Mixtures] = []
        self.stats: list[dict[str, np.ndarray]] = []
        self.membership_sum = np.zeros((n_components, len(counts)))
        self.membership_square_sum = np.zeros((n_components, len(counts)))

    @property
    def member_counts(self) -> Float[np.ndarray, "components units"]:
        """Each component's expected judges, summed over the draws."""
        return self.membership_sum * self.counts

    def add(self, block: Draw) -> None:
        membership = block.membership
        n_draws, n_components, _ = membership.shape
        orders = np.broadcast_to(np.arange(n_components), (n_draws, n_components))
        if self.k > 1 and n_draws:
            reference = self.member_counts if self.n_draws else membership[0] * self.counts
            orders = np.array([matching(reference, drawn * self.counts, self.k) for drawn in membership])
            membership = membership[np.arange(n_draws)[:, None], orders]
        self.membership_sum += membership.sum(0)
        self.membership_square_sum += np.einsum("dkn,dkn->kn", membership, membership)
        self.mixtures.append(relabelled(block.mixture, orders))
        self.stats.append(block.stats)
        self.n_draws += n_draws


def pool_chains(records: list[ChainRecord], problem: Problem) -> Pooled:
    """The chains under one numbering, which is by falling mean weight."""
    first = records[0]
    draws = stack([join(record.mixtures) for record in records])
    orders = np.array([matching(first.member_counts, record.member_counts, first.k) for record in records])
    weights_by_chain = np.take_along_axis(problem.mean_weights(draws).mean(1), orders, 1)
    orders = orders[:, by_falling_weight(weights_by_chain.mean(0), first.k)]

    sums = [
        (record.membership_sum[order], record.membership_square_sum[order])
        for record, order in zip(records, orders, strict=True)
    ]
    mean, mean_square = np.mean(sums, axis=0).swapaxes(1, 2) / first.n_draws
    stats = stack([join(record.stats) for record in records])
    return Pooled(relabelled(draws, orders[:, None]), stats, Moments(mean, mean_square))
