"""The exact ISR likelihood of top-k lists, for up to 14 items.

Let v(a, b) be the probability that a comparison puts a ahead of b. In a sort that ends with the row's list on
top, call the first unranked item of the list so far its *head*. On being presented,

    a ranked item     passes the presented ranked items that are ahead of it, and stops at the next one that
                      is presented, or else at the head
    an unranked item  passes all the presented ranked items, and then stops at the head and replaces it, or
                      passes it too. Where it goes from there does not matter.

So a *state* is the set presented and the head, and the head can be forgotten once the last ranked item is in.
With a step's weight the product of its v,

    rest(all presented) = 1
    rest(state)         = the sum over its steps of weight * rest(next state)
    P(row)              = rest(none presented) / m!

Items are named by *slot*: the ranked ones in the row's order, and then the others. All lists of one length
then have the same steps, and differ only in v, so a chunk of them takes each step together.

Every sort compares neighbours in the list exactly once, so their v stand outside the sum. What is left has a
term with at most one wrong comparison. It cannot underflow, and the recursion needs no logarithms.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import lru_cache, partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int
from scipy.special import gammaln

from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.kernels.subsets import item_bits
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import STATIC, Likelihood, Route, Tally, Weights
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows
from rankmix.planning import likelihoods as planner

MAX_ITEMS = 14  # the steps of all lengths then take 100 MB, and each further item more than doubles that
# A batch of steps for a chunk of rows stays in the processor's cache.
CHUNK_ROWS = 32
_BATCH_STEPS = 64
# Numbers of states.
_ALL_PRESENTED = 0
_NONE_PRESENTED = 1
_NO_STATE = np.iinfo(np.int32).max
_CERTAIN = 0  # the entry of the table of factors for an empty set, which is 1


class SortsByInsertion(Family):
    """The model above, in which `params["theta"]` is the logit of a right comparison."""


def sums_top_lists(family: Family, m: int) -> bool:
    return isinstance(family, SortsByInsertion) and m <= MAX_ITEMS


def top_list_route(family: Family, rows: Rows) -> Route | None:
    """The route for strict top-k lists and complete rankings, if the rows are such."""
    if not (sums_top_lists(family, rows.m) and rows.kinds.strict_top) or rows.sparse.lengths.min() == 0:
        return None
    cost = planner.top_list_cost(np.bincount(_list_lengths(rows)), rows.m, CHUNK_ROWS)
    return Route(cost, lambda: TopListLikelihood.of(family, rows, cost))


def _list_lengths(rows: Rows) -> Int[np.ndarray, " rows"]:
    """A list that leaves out one item is complete."""
    lengths = rows.sparse.lengths
    return np.where(lengths == rows.m - 1, rows.m, lengths)


class _Steps(NamedTuple):
    state: Int[AnyArray, "*steps"]
    next_state: Int[AnyArray, "*steps"]
    # The weight is the product of three entries of the table of factors.
    early_passes: Int[AnyArray, "*steps"]
    late_passes: Int[AnyArray, "*steps"]
    last_comparison: Int[AnyArray, "*steps"]  # at the stop, or at the head


class _Chunk(NamedTuple):
    """Rows of one length, whose steps are the batches from `start` to `stop`."""

    items: Int[AnyArray, "*chunks slots rows"]
    length: Int[AnyArray, "*chunks"]
    start: Int[AnyArray, "*chunks"]
    stop: Int[AnyArray, "*chunks"]


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class TopListLikelihood(Likelihood):
    chunks: _Chunk
    steps: _Steps  # (batches, steps), for one length after another
    position: Int[AnyArray, " rows"]  # of each row among those of all chunks
    n_states: int = field(metadata=STATIC)
    planned_cost: float = field(metadata=STATIC)

    @classmethod
    def of(cls, family: Family, rows: Rows, cost: float) -> "TopListLikelihood":
        m = rows.m
        lengths = _list_lengths(rows)
        ranks = rows.dense()
        items = np.argsort(np.where(ranks > 0, ranks, m + 1), axis=1).astype(np.int32)
        position = np.zeros(len(rows), np.int32)
        chunks: list[_Chunk] = []
        steps: list[_Steps] = []
        for length in np.unique(lengths):
            start = sum(len(earlier.state) for earlier in steps)
            steps.append(_batched_steps(m, int(length)))
            stop = start + len(steps[-1].state)
            members = np.flatnonzero(lengths == length)
            position[members] = len(chunks) * CHUNK_ROWS + np.arange(len(members))
            padded = np.pad(members, (0, -len(members) % CHUNK_ROWS), mode="edge")
            for chunk in padded.reshape(-1, CHUNK_ROWS):
                chunks.append(_Chunk(items[chunk].T, *np.array([length, start, stop], np.int32)))
        all_chunks = _Chunk(*map(np.stack, zip(*chunks, strict=True)))
        all_steps = _Steps(*map(np.concatenate, zip(*steps, strict=True)))
        n_states = int(all_steps.state[all_steps.state != _NO_STATE].max()) + 1
        return cls(family, m, all_chunks, all_steps, position, n_states, cost)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        return _differentiated_forward(TopListLikelihood._log_prob_at, params["theta"], (self, center))

    def _log_prob_at(self, center: Ranks, theta: Scalar) -> Float[Array, " rows"]:
        by_chunk = lax.map(lambda chunk: self._chunk_log_prob(chunk, center, theta), self.chunks)
        return by_chunk.ravel()[self.position]

    def _chunk_log_prob(self, chunk: _Chunk, center: Ranks, theta: Scalar) -> Float[Array, " rows"]:
        m = self.m
        in_center = jnp.asarray(center)[chunk.items]
        is_right = in_center[:, None] < in_center[None, :]
        slots = np.arange(m)
        are_neighbours = ((slots[:, None] + 1 == slots) & (slots < chunk.length))[..., None]
        log_verdicts = jnp.where(is_right, jax.nn.log_sigmoid(theta), jax.nn.log_sigmoid(-theta))
        of_neighbours = jnp.where(are_neighbours, log_verdicts, 0).sum((0, 1))
        total = self._rest(chunk, jnp.where(are_neighbours, 0, log_verdicts))
        return of_neighbours + jnp.log(total) - gammaln(m + 1)

    def _rest(self, chunk: _Chunk, log_verdicts: Float[Array, "slots slots rows"]) -> Float[Array, " rows"]:
        """rest(none presented)."""
        is_member = (_factor_sets(self.m)[:, None] & item_bits(self.m)) > 0
        factors = jnp.exp(jnp.tensordot(is_member.astype(float), log_verdicts, 1)).reshape(-1, CHUNK_ROWS)

        def take_batch(number: Array, rest: Float[Array, "states rows"]) -> Float[Array, "states rows"]:
            step = _Steps(*(jnp.asarray(column)[number] for column in self.steps))
            weight = factors[step.early_passes] * factors[step.late_passes] * factors[step.last_comparison]
            return rest.at[step.state].add(weight * rest[step.next_state], mode="drop")

        rest = jnp.zeros((self.n_states, CHUNK_ROWS), factors.dtype).at[_ALL_PRESENTED].set(1)
        return lax.fori_loop(chunk.start, chunk.stop, take_batch, rest)[_NONE_PRESENTED]

    def tally(self, weights: Weights) -> Tally:
        chunk, row = jnp.divmod(self.position, CHUNK_ROWS)
        places = np.arange(1, self.m + 1)
        is_listed = places <= jnp.asarray(self.chunks.length)[chunk, None]
        return Tally(Listing(jnp.asarray(self.chunks.items)[chunk, :, row], places * is_listed), weights)

    @property
    def cost(self) -> float:
        return self.planned_cost

    @property
    def slope_cost(self) -> float:
        return planner.top_list_slope_cost(self.cost)


@partial(jax.custom_jvp, nondiff_argnums=(0,))
def _differentiated_forward(function: Callable[..., Array], theta: Scalar, fixed: tuple) -> Array:
    """`function(*fixed, theta)`. A gradient carries the slope in theta along, and stores no step."""
    return function(*fixed, theta)


@_differentiated_forward.defjvp
def _with_slope(function: Callable[..., Array], primals: tuple, tangents: tuple) -> tuple[Array, Array]:
    theta, fixed = primals
    value, slope = jax.jvp(partial(function, *fixed), (theta,), (jnp.ones_like(theta),))
    return value, slope * tangents[0]


# The steps, which depend only on the number of items and the length of the list.


def _factor_sets(m: int) -> Int[np.ndarray, " sets"]:
    """For each of these sets and each slot b, the table of factors has the product of v(a, b) over the set.

    All sets would outnumber the steps, so these lie within the early half of the slots, or the late half.
    """
    half = m // 2
    return np.union1d(np.arange(2**half), np.arange(2 ** (m - half)) << half)


@lru_cache(maxsize=MAX_ITEMS)
def _batched_steps(m: int, length: int) -> _Steps:
    """In batches that never mix sizes of the set presented, the largest first. Padding adds to no state."""
    steps, n_presented = _all_steps(m, length)
    padding = np.array(_Steps(_NO_STATE, _ALL_PRESENTED, _CERTAIN, _CERTAIN, _CERTAIN))
    table = np.stack(steps, axis=1)
    parts = []
    for size in reversed(range(m)):
        of_size = table[n_presented == size]
        parts += [of_size, np.tile(padding, (-len(of_size) % _BATCH_STEPS, 1))]
    return _Steps(*np.concatenate(parts).astype(np.int32).T.reshape(len(steps), -1, _BATCH_STEPS))


def _all_steps(m: int, length: int) -> tuple[_Steps, Int[np.ndarray, " steps"]]:
    """Every step, with the number of items presented before it. Sets are bit masks; slot m is no item."""
    bits = item_bits(m + 1)
    is_presented = (np.arange(2**m)[:, None] & bits[:m]) > 0
    is_unranked = np.arange(m) >= length
    needs_head = ~is_presented[:, length - 1]

    can_be_head = is_presented & is_unranked & needs_head[:, None]
    is_state = np.column_stack([can_be_head, ~can_be_head.any(1)])  # by set and head
    # The first state has none presented. The last has all, and its number wraps round to 0.
    number = np.cumsum(is_state).reshape(is_state.shape) % is_state.sum()

    presented, head, newcomer = np.nonzero(is_state[:, :, None] & ~is_presented[:, None, :])
    grown = presented | bits[newcomer]
    ranked = presented & (2**length - 1)
    passed = ranked & (bits[newcomer] - 1)
    ranked_behind = ranked - passed
    first_behind = np.bitwise_count((ranked_behind & -ranked_behind) - 1)
    stop = np.where(ranked_behind > 0, first_behind, head)
    next_head = np.where(needs_head[grown], np.where(is_unranked[newcomer], newcomer, head), m)

    def factor(sets_ahead: np.ndarray, slot_behind: np.ndarray) -> np.ndarray:
        entry = np.searchsorted(_factor_sets(m), sets_ahead) * m + slot_behind
        return np.where(slot_behind < m, entry, _CERTAIN)

    passed_early = passed & (2 ** (m // 2) - 1)
    stops = _Steps(
        state=number[presented, head],
        next_state=number[grown, next_head],
        early_passes=factor(passed_early, newcomer),
        late_passes=factor(passed - passed_early, newcomer),
        last_comparison=factor(bits[newcomer], stop),
    )
    passes_head = stops._replace(next_state=number[grown, head], last_comparison=factor(bits[head], newcomer))
    meets_head = is_unranked[newcomer] & (head < m)

    is_step = np.column_stack([np.ones_like(meets_head), meets_head])  # a state's steps stay together
    steps = _Steps(*(np.column_stack(pair)[is_step] for pair in zip(stops, passes_head, strict=True)))
    return steps, np.repeat(np.bitwise_count(presented), is_step.sum(1))
