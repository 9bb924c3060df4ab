"""The Plackett-Luce likelihood of many strict lists, with one logarithm for several places.

A list is a series of choices, each with probability worth / remaining worth. Autodiff of their product is
ten times as slow as the closed form of its gradient, so that is written out:

    d log P / d log worth[i] = (1 if i is chosen) - the sum, over the choices open to i, of its share in them
"""

from dataclasses import dataclass, field

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Route, Tally, Weights
from rankmix.models.observed import reads_lists
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows
from rankmix.planning import likelihoods as planner

MAX_WIDTH = 40  # the loop over places is unrolled
_PLACES_PER_LOG = 10  # within the bounds of the worths, such a product cannot underflow in double precision
_CHUNK_CELLS = 100_000  # so that a chunk stays in the processor's cache


class ChoosesByWorth(Family):
    """Each place goes to a remaining item in proportion to exp(params["log_worth"])."""


def choice_route(family: Family, rows: Rows) -> Route | None:
    if not (isinstance(family, ChoosesByWorth) and reads_lists(family, rows.kinds, rows.m)):
        return None
    if len(rows) < planner.FEWEST_CHOICE_ROWS or _width(rows) > MAX_WIDTH:
        return None
    cost = planner.choice_cost(len(rows), _width(rows), rows.m)
    return Route(cost, lambda: ChoiceLikelihood.of(family, rows))


def _width(rows: Rows) -> int:
    """The most items that take part in a row's choices."""
    return rows.longest if rows.subset else rows.m


def _padded_worths(log_worths: Float[Array, " items"]) -> Float[Array, " items+1"]:
    """Padding is an extra item without worth."""
    return jnp.append(jnp.exp(log_worths), 0)


def _chunk_log_probs(
    worths: Array, items: Int[Array, "places rows"], lengths: Int[Array, " rows"]
) -> Float[Array, " rows"]:
    """From the last place to the first, so that the remaining worth is a running sum."""
    remaining = jnp.zeros(())
    product = jnp.ones(())
    log_probs = jnp.zeros(())
    for place in reversed(range(len(items))):
        worth = worths.at[items[place]].get(mode="promise_in_bounds")
        remaining += worth
        product *= jnp.where(place < lengths, worth / remaining, 1)
        if place % _PLACES_PER_LOG == 0:
            log_probs += jnp.log(product)
            product = jnp.ones(())
    return log_probs


def _all_log_probs(log_worths: Array, items: Array, lengths: Array) -> Float[Array, "chunks rows"]:
    worths = _padded_worths(log_worths)
    return lax.map(lambda chunk: _chunk_log_probs(worths, *chunk), (items, lengths))


def _gradient(
    inputs: tuple[Array, Array, Array], weights: Float[Array, "chunks rows"]
) -> tuple[Array, None, None]:
    """Of the weighted sum of `_all_log_probs`, in the log worths."""
    log_worths, all_items, all_lengths = inputs
    worths = _padded_worths(log_worths)
    width = all_items.shape[1]
    up_to = np.tri(width)  # a product with it is a running sum over the places

    def add(total: Array, chunk: tuple[Array, Array, Array]) -> tuple[Array, None]:
        items, lengths, weight = chunk
        worth = worths.at[items].get(mode="promise_in_bounds")
        is_chosen = np.arange(width)[:, None] < lengths
        remaining = jnp.where(is_chosen, up_to.T @ worth, 1)
        wins = weight * is_chosen
        shares = worth * (up_to @ (wins / remaining))
        return total.at[items].add(wins - shares, mode="promise_in_bounds"), None

    total, _ = lax.scan(add, jnp.zeros_like(worths), (all_items, all_lengths, weights))
    return total[:-1], None, None


_log_probs = jax.custom_vjp(_all_log_probs)
_log_probs.defvjp(lambda *inputs: (_all_log_probs(*inputs), inputs), _gradient)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ChoiceLikelihood(Likelihood):
    items: Int[AnyArray, "chunks places rows"]  # those chosen, then those passed over, then m as padding
    lengths: Int[AnyArray, "chunks rows"]
    n_rows: int = field(metadata=STATIC)

    @classmethod
    def of(cls, family: Family, rows: Rows) -> "ChoiceLikelihood":
        n_rows, m = len(rows), rows.m
        width = _width(rows)
        n_chunks = -(-n_rows * width // _CHUNK_CELLS)
        chunk_rows = -(-n_rows // n_chunks)
        items = np.full((n_chunks * chunk_rows, width), m, np.min_scalar_type(m))
        for members, entries in rows.sparse.by_length(width):
            passes_over_some = not rows.subset and entries.shape[1] < m
            slots = rows.slots(members, whole=passes_over_some)
            items[members, : slots.shape[1]] = slots
        lengths = np.pad(rows.sparse.lengths.astype(np.int8), (0, len(items) - n_rows))
        by_place = items.reshape(n_chunks, chunk_rows, width).swapaxes(1, 2).copy()
        return cls(family, m, by_place, lengths.reshape(n_chunks, chunk_rows), n_rows)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        return _log_probs(params["log_worth"], self.items, self.lengths).reshape(-1)[: self.n_rows]

    def tally(self, weights: Weights) -> Tally:
        width = self.items.shape[1]
        items = jnp.minimum(self.items, self.m - 1).swapaxes(1, 2).reshape(-1, width)[: self.n_rows]
        lengths = self.lengths.reshape(-1, 1)[: self.n_rows]
        places = np.arange(1, width + 1, dtype=np.int8)
        return Tally(Listing(items, places * (places <= lengths)), weights)

    @property
    def cost(self) -> float:
        return planner.choice_cost(self.n_rows, self.items.shape[1], self.m)
