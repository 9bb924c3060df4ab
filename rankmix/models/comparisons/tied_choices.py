"""The Plackett-Luce likelihood of rows in which a tie is an unknown order, such as choices of best and worst.

A row is a series of blocks. Whatever the order within the earlier ones, a block T comes ahead of later items
of total worth r with the probability f(T), where f of no items is 1, and

    f(S) = the sum over i in S of worth[i] f(S without i) / (the worth of S + r)

A row's probability is the product over its blocks. The last one has r = 0 and f = 1, so the best of any
number shown is a single choice. Another block of t items takes t 2**(t - 1) steps, and not t!.
"""

from dataclasses import dataclass, field
from functools import cache
from itertools import combinations
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import CHUNK_CELLS
from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.models.comparisons.arithmetic import DIRECT
from rankmix.models.comparisons.bands import bands, shown_counts
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Route, Tally, Weights
from rankmix.models.likelihoods.choices import ChoosesByWorth
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows
from rankmix.planning import likelihoods as planner

MAX_BLOCK = 14  # of tied items with others behind them


class Blocks(NamedTuple):
    """Those of one size that have items behind them."""

    items: Int[AnyArray, "blocks size"]
    last_slot: Int[AnyArray, " blocks"]  # among the slots of all the bands
    row: Int[AnyArray, " blocks"]


def tied_choice_route(family: Family, rows: Rows) -> Route | None:
    if not (isinstance(family, ChoosesByWorth) and rows.kinds.tied) or rows.kinds.gapped:
        return None
    # Under "top" every row lists all the items here. That serves the few which a choice shows at once.
    if not rows.subset and rows.m > MAX_BLOCK + 2:
        return None
    lists = rows.sparse
    sizes = lists.block_sizes()
    is_followed = lists.ranks + sizes <= np.repeat(shown_counts(rows), lists.lengths)
    n_by_size = np.bincount(sizes[is_followed & lists.opens_block()])
    if len(n_by_size) > MAX_BLOCK + 1:
        return None
    cost = planner.tied_choice_cost(shown_counts(rows).sum(), dict(enumerate(n_by_size)), rows.m)
    return Route(cost, lambda: TiedChoiceLikelihood.of(family, rows))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TiedChoiceLikelihood(Likelihood):
    bands: tuple[Int[AnyArray, "_rows _slots"], ...]  # each row's items, and then m as padding
    blocks: tuple[Blocks, ...]
    n_rows: int = field(metadata=STATIC)

    @classmethod
    def of(cls, family: Family, rows: Rows) -> "TiedChoiceLikelihood":
        padded = []
        ends = []  # of the blocks: their sizes, last slots and rows
        n_slots = 0
        for members, (items, places) in bands(rows):
            padded.append(np.where(places > 0, items, rows.m))
            row, slot = np.nonzero(places[:, 1:] > places[:, :-1])
            ends.append([slot + 2 - places[row, slot], n_slots + row * places.shape[1] + slot, members[row]])
            n_slots += places.size
        sizes, last_slots, owners = np.hstack(ends).astype(np.int32)
        all_items = np.concatenate([band.ravel() for band in padded])
        blocks = []
        for size in np.unique(sizes):
            own = last_slots[sizes == size]
            blocks.append(Blocks(all_items[own[:, None] - np.arange(size)], own, owners[sizes == size]))
        return cls(family, rows.m, tuple(padded), tuple(blocks), len(rows))

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        worths = jnp.append(jnp.exp(params["log_worth"]), 0)
        behind = jnp.concatenate([jax.vmap(DIRECT.total_after)(worths[band]).ravel() for band in self.bands])
        log_probs = jnp.zeros(self.n_rows)
        for items, last_slot, row in self.blocks:
            log_probs = log_probs.at[row].add(_in_chunks(worths[items.T], behind[last_slot]))
        return log_probs

    def tally(self, weights: Weights) -> Tally:
        """A list of each item alone, weighted by its wins, which is all that a family of choices asks for."""
        wins = jnp.zeros(self.m)
        for blocks in self.blocks:
            wins = wins.at[blocks.items].add(weights[blocks.row, None])
        items = jnp.arange(self.m, dtype=jnp.int32)[:, None]
        return Tally(Listing(items, jnp.ones_like(items)), wins)

    @property
    def cost(self) -> float:
        n_by_size = {blocks.items.shape[1]: len(blocks.row) for blocks in self.blocks}
        return planner.tied_choice_cost(sum(band.size for band in self.bands), n_by_size, self.m)


def _in_chunks(
    worths: Float[Array, "size blocks"], behind: Float[Array, " blocks"]
) -> Float[Array, " blocks"]:
    """To bound memory, also under differentiation."""
    size, n_blocks = worths.shape
    n_chunks = -(-n_blocks * size * 2**size // CHUNK_CELLS)
    if n_chunks == 1 or size == 1:
        return _log_prob_ahead(worths, behind)
    stacked = jnp.pad(jnp.vstack([worths, behind]), ((0, 0), (0, -n_blocks % n_chunks)), constant_values=1)
    chunks = stacked.reshape(size + 1, n_chunks, -1).swapaxes(0, 1)
    by_chunk = lax.map(jax.checkpoint(lambda chunk: _log_prob_ahead(chunk[:-1], chunk[-1])), chunks)
    return by_chunk.ravel()[:n_blocks]


def _log_prob_ahead(
    worths: Float[Array, "size blocks"], behind: Float[Array, " blocks"]
) -> Float[Array, " blocks"]:
    """log f. The recursion is on f over the product of its items' own f, which cannot underflow."""
    with_behind = worths + behind
    ratios = jnp.ones_like(worths)
    offered = with_behind
    for members, without_member in _subsets(len(worths)):
        # Python's sums, since XLA reduces a short axis several times more slowly than it adds.
        total = sum(
            with_behind[one] * ratios[rest] for one, rest in zip(members.T, without_member.T, strict=True)
        )
        offered = offered[without_member[:, 0]] + worths[members[:, 0]]
        ratios = total / offered
    return sum(jnp.log(worths / with_behind), start=jnp.log(ratios[0]))


@cache
def _subsets(size: int) -> list[tuple[Int[np.ndarray, "sets members"], Int[np.ndarray, "sets members"]]]:
    """For the sets of 2, 3, ... items: their members, and the number of the set that each leaves behind."""
    levels = []
    for count in range(2, size + 1):
        number_of = {members: number for number, members in enumerate(combinations(range(size), count - 1))}
        sets = list(combinations(range(size), count))
        smaller = [[number_of[members[:j] + members[j + 1 :]] for j in range(count)] for members in sets]
        levels.append((np.array(sets, np.int32), np.array(smaller, np.int32)))
    return levels
