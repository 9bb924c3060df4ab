"""Completion of top-k rows under families in which the next item depends only on the set already placed.

With q(j | S) for the probability that item j follows the set S, two recursions run from the full set down:

    P(item i has rank r | S)  =  q(i | S)  if r = |S| + 1,  else  sum_j q(j | S) P(item i has rank r | S + j)
    best(S)                   =  max_j q(j | S) best(S + j)

A set is an integer with a bit for each item. Under a mixture the second recursion gives only a bound, from
which the best completion follows by branch and bound.
"""

from collections.abc import Iterator
from functools import cached_property, partial

import jax
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.inference.mixture.completion.branch_and_bound import Chain, best_completions
from rankmix.inference.mixture.completion.method import Method, choose_rows, place_shares
from rankmix.kernels.axes import Ranks
from rankmix.kernels.subsets import item_bits
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.parameters import Values


@partial(jax.jit, static_argnums=0)
def _next_log_probs(
    family: StepwiseFamily, centers: Int[Array, "components items"], values: Float[Array, "components values"]
) -> Float[Array, "components sets items"]:
    def of_component(component: tuple[Ranks, Values]) -> Float[Array, "sets items"]:
        center, own_values = component
        return family.next_log_probs(center, family.bind(own_values, len(center)))

    return lax.map(of_component, (centers, values))


def _placed_sets(ranks: Int[np.ndarray, "rows items"]) -> Int[np.ndarray, " rows"]:
    return (ranks > 0) @ item_bits(ranks.shape[1])


def _sets_by_falling_size(m: int) -> Iterator[tuple[int, Int[np.ndarray, " sets"]]]:
    """Each size below m, with the sets of that size."""
    sizes = np.bitwise_count(np.arange(2**m))
    for size in reversed(range(m)):
        yield size, np.flatnonzero(sizes == size)


class BySubsets(Method):
    @cached_property
    def _next_probs(self) -> Float[np.ndarray, "components sets items"]:
        """q(j | S)."""
        return np.exp(np.asarray(_next_log_probs(self.family, self.centers, self.values)))

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        stated = self.rows.dense()
        placed = _placed_sets(stated)
        probabilities = place_shares(stated) * (stated > 0)[:, :, None]
        for next_probs, responsibility in zip(self._next_probs, self.responsibilities.T, strict=True):
            probabilities += responsibility[:, None, None] * _later_rank_probs(next_probs)[placed]
        return probabilities

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        ranks = self.rows.dense()[rows]
        placed = _placed_sets(ranks)
        lengths = (ranks > 0).sum(1)
        for n_placed in range(lengths.min(), self.rows.m):
            open_draws = np.flatnonzero(lengths <= n_placed)
            items = choose_rows(
                self._next_probs[labels[open_draws], placed[open_draws]], rng.random(len(open_draws))
            )
            ranks[open_draws, items] = n_placed + 1
            placed[open_draws] |= 1 << items
        return ranks

    def best(self) -> Int[np.ndarray, "rows items"]:
        m = self.rows.m
        chain = Chain(
            next_probs=np.ascontiguousarray(self._next_probs.transpose(1, 2, 0)),
            after=np.arange(2**m)[:, None] | item_bits(m),
            continuations=np.ascontiguousarray(_best_continuations(self._next_probs).T),
        )
        stated = self.rows.dense()
        best, is_unproven = best_completions(chain, _placed_sets(stated), stated, self.responsibilities)
        if is_unproven.any():
            self.doubt_best(is_unproven.sum())
        return best


def _later_rank_probs(next_probs: Float[np.ndarray, "sets items"]) -> Float[np.ndarray, "sets items ranks"]:
    """P(item i has rank r | S) under one component, which is 0 for the items of S."""
    n_sets, m = next_probs.shape
    later = np.zeros((n_sets, m, m))
    for size, sets in _sets_by_falling_size(m):
        later[sets] = sum(next_probs[sets, item, None, None] * later[sets | 1 << item] for item in range(m))
        later[sets, :, size] = next_probs[sets]
    return later


def _best_continuations(
    next_probs: Float[np.ndarray, "components sets items"],
) -> Float[np.ndarray, "components sets"]:
    """best(S): the probability of the likeliest way to go on."""
    n_components, n_sets, m = next_probs.shape
    best = np.ones((n_components, n_sets))
    for _, sets in _sets_by_falling_size(m):
        best[:, sets] = (next_probs[:, sets] * best[:, sets[:, None] | item_bits(m)]).max(-1)
    return best
