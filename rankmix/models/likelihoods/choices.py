"""The Plackett-Luce likelihood of many strict lists, with one logarithm for several places.

A list is a series of choices, each with probability worth / remaining worth. Autodiff of their product is
ten times as slow as the closed form of its gradient, so that is written out.
"""

from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Params
from rankmix.models.rows import Listing, Rows

MAX_WIDTH = 40  # the loop over places is unrolled
_PLACES_PER_LOG = 10  # within the bounds of the worths, such a product cannot underflow in double precision
_CHUNK_CELLS = 100_000


def _chunk_log_probs(worths: Array, items: Array, lengths: Array) -> Array:
    remaining, product, total = jnp.zeros(()), jnp.ones(()), jnp.zeros(())
    for place in reversed(range(len(items))):
        worth = worths.at[items[place]].get(mode="promise_in_bounds")
        remaining += worth
        product *= jnp.where(place < lengths, worth / remaining, 1)
        if place % _PLACES_PER_LOG == 0:
            product, total = jnp.ones(()), total + jnp.log(product)
    return total


def _with_padding(log_worths: Array) -> Array:
    return jnp.append(jnp.exp(log_worths), 0)


def _all_log_probs(log_worths: Array, items: Array, lengths: Array) -> Array:
    worths = _with_padding(log_worths)
    return lax.map(lambda chunk: _chunk_log_probs(worths, *chunk), (items, lengths))


def _gradient(inputs: tuple[Array, Array, Array], weights: Array) -> tuple[Array, None, None]:
    """Each item's wins, less the shares that it had of the choices in which it took part."""
    worths, width = _with_padding(inputs[0]), inputs[1].shape[1]

    def add(total: Array, chunk: tuple[Array, Array, Array]) -> tuple[Array, None]:
        items, lengths, weight = chunk
        worth, chosen = worths.at[items].get(mode="promise_in_bounds"), np.arange(width)[:, None] < lengths
        remaining = jnp.where(chosen, np.tri(width).T @ worth, 1)
        excess: Array = chosen * weight - worth * (np.tri(width) @ (chosen * weight / remaining))
        return total.at[items].add(excess, mode="promise_in_bounds"), None

    return lax.scan(add, jnp.zeros_like(worths), (*inputs[1:], weights))[0][:-1], None, None


_log_probs = jax.custom_vjp(_all_log_probs)
_log_probs.defvjp(lambda *inputs: (_all_log_probs(*inputs), inputs), _gradient)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChoiceLikelihood(Likelihood):
    items: Any  # (chunks, places, rows): those chosen, then those passed over, then m as padding
    lengths: Any  # (chunks, rows)
    n_rows: int = field(metadata=STATIC)

    @classmethod
    def of(cls, family: Family, rows: Rows) -> "ChoiceLikelihood":
        n, m, width, lists = len(rows), rows.m, choice_width(rows), rows.sparse
        chunks = -(-n * width // _CHUNK_CELLS)
        size = -(-n // chunks)
        items = np.full((chunks * size, width), m, np.min_scalar_type(m))
        for members, entries in lists.by_length(width):
            length = entries.shape[1]
            slots = rows.slots(members, whole=not rows.subset and length < m)
            items[members, : slots.shape[1]] = slots
        lengths = np.pad(lists.lengths.astype(np.int8), (0, len(items) - n)).reshape(chunks, size)
        return cls(family, m, items.reshape(chunks, size, width).swapaxes(1, 2).copy(), lengths, n)

    @property
    def cost(self) -> float:
        return choice_cost(self.n_rows, self.items.shape[1], self.m)

    def log_prob(self, center: Array, params: Params) -> Array:
        return _log_probs(params["log_worth"], self.items, self.lengths).reshape(-1)[: self.n_rows]

    def tally(self, weights: Array) -> tuple[Listing, Array]:
        width = self.items.shape[1]
        items = jnp.minimum(self.items, self.m - 1).swapaxes(1, 2).reshape(-1, width)[: self.n_rows]
        places = np.arange(1, width + 1, dtype=np.int8)
        return Listing(items, places * (places <= self.lengths.reshape(-1, 1)[: self.n_rows])), weights


def choice_width(rows: Rows) -> int:
    """The most items that take part in a row's choices."""
    return rows.longest if rows.subset else rows.m


def choice_cost(n: int, width: int, m: int) -> float:
    return n * (10.0 + 3 * width) + 20 * m
