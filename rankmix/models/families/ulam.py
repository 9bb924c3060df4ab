"""Mallows under the Ulam distance: the least number of items to move.

    d = m - the length of the longest run of items, not necessarily adjacent, that is in the centre's order

The Robinson-Schensted correspondence pairs each ranking with two Young tableaux of one shape, whose
first row is as long as that run. So rankings are counted, and drawn, by shape.

Patience sorting deals the items, best first, each onto the first pile whose top comes later in the centre,
or else onto a new pile. It ends with as many piles as that run is long. After a top-k list, all that matters
is the *word* that the pile tops (1) and the unlisted items (0) spell in the centre's order: dealing an item
turns its 0 into a 1, and deletes the next 1. There are fewer than 2**(m + 1) words, so one table, which no
row or parameter changes, counts the completions of every list by distance:

    P(list) = the sum over d of count[word, d] * exp(-theta * d) / Z
"""

from functools import cache, lru_cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.special import gammaln

from rankmix.kernels.arrays import choose, constant, order_of
from rankmix.kernels.axes import AnyArray, Key, Ranks, Scalar
from rankmix.kernels.subsets import item_bits
from rankmix.models.bases.mallows import TabledMallows, log_z_from_counts
from rankmix.models.parameters import Params
from rankmix.models.protocols import ScoresLists
from rankmix.models.rows import Kinds, Listing

_MAX_LIST_ITEMS = 16  # the table of words then takes 18 MB, in every program that reads it


class Ulam(TabledMallows, ScoresLists):
    name = "ulam"
    max_items = 60  # which have nearly a million shapes

    def distance(self, ranks: Ranks, center: Ranks) -> Array:
        """Patience sorting makes as many piles as the longest run has items."""
        m = len(ranks)
        empty = m + 1

        def deal(pile_tops: Array, rank: Array) -> tuple[Array, None]:
            return jnp.where(np.arange(m) == (pile_tops < rank).sum(), rank, pile_tops), None

        pile_tops, _ = lax.scan(deal, jnp.full(m, empty, ranks.dtype), ranks[order_of(center)])
        return (pile_tops == empty).sum()

    def typical_theta(self, m: int) -> float:
        return float(np.log(m)) / 2

    def prepare(self, params: Params, m: int) -> Params:
        return {**params, "log_z": log_z_from_counts(params["theta"], _log_counts(m))}

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return m <= _MAX_LIST_ITEMS and kinds.strict_top

    def log_prob_list(self, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
        m = len(center)
        word = _word_after(row, center)
        completions = _completions(m)
        scaled = (constant(completions.counts)[word] * jnp.exp(-params["theta"] * np.arange(m))).sum()
        least_distance = constant(completions.least_distance)[word]
        return jnp.log(scaled) - params["theta"] * least_distance - params["log_z"]

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        """Draw a shape and two uniformly random tableaux of it, and undo the correspondence."""
        m = len(center)
        shape_key, insertion_key, recording_key = jax.random.split(key, 3)
        shapes = _shapes(m)
        log_weights = constant(shapes.log_counts) + params["theta"] * shapes.row_lengths[:, 0]
        index = jax.random.choice(shape_key, len(log_weights), p=jnp.exp(log_weights - log_weights.max()))
        shape = jnp.asarray(shapes.row_lengths)[index].astype(jnp.int32)
        entries = jnp.arange(m, 0, -1, dtype=jnp.int32)
        tableau = jnp.full((m, m), m + 1, jnp.int32).at[_random_corners(insertion_key, shape)].set(entries)
        _, last_first = lax.scan(_uninsert, tableau, _random_corners(recording_key, shape))
        return last_first[::-1][center - 1]


# Top-k lists. A word is a number: its letters from the lowest bit up, and then a 1 that marks its end.


def _word_after(row: Listing, center: Ranks) -> Int[Array, ""]:
    """Deal the list. Sets are bit masks of places in the centre."""
    m = len(center)
    dealt = jnp.where(row.places > 0, 1 << (center[row.items] - 1), 0).astype(jnp.int32)
    tops = jnp.zeros((), jnp.int32)
    for bit in dealt:
        tops = (tops | bit) - _next_one(tops, bit)
    bits = item_bits(m + 1)
    letters = tops | ~dealt.sum(dtype=jnp.int32)
    positions = lax.population_count(letters & (bits - 1))
    is_one = ((tops | 2**m) & bits) > 0
    return jnp.where(is_one, 1 << positions, 0).sum(dtype=jnp.int32)


def _next_one(ones: Int[AnyArray, "*words"], bit: Int[AnyArray, ""]) -> Int[AnyArray, "*words"]:
    """The lowest of the bits `ones` from `bit` up. It is 0 if there is none, or if `bit` is 0."""
    later = ones & -bit
    return later & -later


class _Completions(NamedTuple):
    least_distance: Int[np.ndarray, " words"]
    counts: Float[np.ndarray, "words distances"]  # from the least distance on, so that no sum underflows


@lru_cache(maxsize=2)
def _completions(m: int) -> _Completions:
    """A word's counts are the sum of those of the words that one more item leads to."""
    words = np.arange(1, 2 ** (m + 1))
    lengths = np.log2(words).astype(int)
    ends = 1 << lengths
    n_unlisted = lengths - np.bitwise_count(words - ends)
    counts = np.zeros((2 ** (m + 1), m + 1))
    counts[words[n_unlisted == 0], m - lengths[n_unlisted == 0]] = 1
    for n in range(1, m + 1):
        for bit in item_bits(m):
            can_deal = (n_unlisted == n) & (bit < ends) & (words & bit == 0)
            before = words[can_deal]
            covered = _next_one(before - ends[can_deal], bit)
            turned = before | bit
            below = covered - 1  # all bits, if the item starts a new pile
            counts[before] += counts[(turned & below) | ((turned >> 1) & ~below)]
    least_distance = (counts > 0).argmax(1)
    distances = least_distance[:, None] + np.arange(m)
    from_least = np.take_along_axis(np.pad(counts, ((0, 0), (0, m))), distances, axis=1)
    return _Completions(least_distance.astype(np.int32), from_least)


# The normaliser and the sampler.


class _Shapes(NamedTuple):
    row_lengths: Int[np.ndarray, "shapes items"]
    log_counts: Float[np.ndarray, " shapes"]  # of the rankings that have each


@lru_cache(maxsize=2)
def _shapes(m: int) -> _Shapes:
    """All partitions of m, grown a row at a time. The hook length formula counts each one's tableaux."""
    row_lengths = []
    log_counts = []
    growing = np.arange(1, m + 1, dtype=np.int8)[:, None]
    logs = np.log(np.maximum(np.arange(2 * m), 1))
    while len(growing):
        n_rows = growing.shape[1]
        cells_left = m - growing.sum(1)
        finished = growing[cells_left == 0]
        hooks = finished + np.arange(n_rows - 1, -1, -1)  # of the first column
        log_tableaux = gammaln(m + 1) - gammaln(hooks + 1).sum(1)
        for row in range(n_rows - 1):
            log_tableaux += logs[hooks[:, row, None] - hooks[:, row + 1 :]].sum(1)
        row_lengths.append(np.pad(finished, ((0, 0), (0, m - n_rows))))
        log_counts.append(2 * log_tableaux)
        longest_next = np.minimum(cells_left, growing[:, -1])
        first_of_each = np.repeat(longest_next.cumsum() - longest_next, longest_next)
        next_lengths = np.arange(longest_next.sum()) - first_of_each + 1
        growing = np.column_stack([np.repeat(growing, longest_next, axis=0), next_lengths.astype(np.int8)])
    return _Shapes(np.concatenate(row_lengths), np.concatenate(log_counts))


@cache
def _log_counts(m: int) -> Float[np.ndarray, " distances"]:
    shapes = _shapes(m)
    return np.log(np.bincount(m - shapes.row_lengths[:, 0], np.exp(shapes.log_counts)))


def _random_corners(key: Key, shape: Int[Array, " items"]) -> tuple[Array, Array]:
    """The row and column of m, m - 1, ..., 1 in a uniformly random tableau of the shape."""
    m = len(shape)

    def remove(shape: Array, uniform: Array) -> tuple[Array, tuple[Array, Array]]:
        hooks = (shape + np.arange(m - 1, -1, -1)).astype(float)
        gaps = hooks[:, None] - hooks[None, :] + np.eye(m) / 2
        row = choose(jnp.log(hooks) + jnp.log(jnp.abs(1 - 1 / gaps)).sum(-1), uniform)
        return shape.at[row].add(-1), (row, shape[row] - 1)

    _, corners = lax.scan(remove, shape, jax.random.uniform(key, (m,)))
    return corners


def _uninsert(tableau: Int[Array, "items items"], corner: tuple[Array, Array]) -> tuple[Array, Array]:
    """Take out a corner's entry, and bump it up through the rows. Gives the entry that leaves the top."""
    corner_row, _ = corner

    def bump(step: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        cells, entry = state
        row = corner_row - 1 - step
        column = (cells[row] < entry).sum() - 1
        return cells.at[row, column].set(entry), cells[row, column]

    return lax.fori_loop(0, corner_row, bump, (tableau.at[corner].set(len(tableau) + 1), tableau[corner]))
