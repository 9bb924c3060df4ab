"""Mallows under the Kemeny distance, over weak orders: a tie is an outcome, and a centre may have ties."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.data.errors import DataError
from rankmix.data.measures.pairs import pair_signs
from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import choose, log_sum
from rankmix.kernels.permutations import all_weak_orders, log_weak_order_count
from rankmix.kernels.subsets import item_bits
from rankmix.kernels.weak_orders import distance_counts, shape_code
from rankmix.models.bases.mallows import MallowsFamily
from rankmix.models.families.kendall import Kendall, log_geometric_sums
from rankmix.models.family import Latent
from rankmix.models.likelihoods import pairwise
from rankmix.models.likelihoods.base import Likelihood, Params, Route
from rankmix.models.likelihoods.pairwise import signs_of
from rankmix.models.rows import Rows

MAX_TIED_CENTER_ITEMS = 12
_LISTED_ITEMS = 6
_KENDALL = Kendall()


def _first_block_log_weights(theta: Array, log_factorials: Array, log_z: Array, size: Array) -> Array:
    """Around a strict centre, the weight of each size 1, 2, ... of first block among `size` items."""
    block = np.arange(1, len(log_z))
    rest = jnp.maximum(size - block, 0)
    ways = log_factorials[size] - log_factorials[block] - log_factorials[rest]
    return jnp.where(block <= size, ways - theta * (block * (block - 1) / 2) + log_z[rest], -jnp.inf)


class Kemeny(MallowsFamily):
    name = "kemeny"
    weak_orders = True
    max_items = 1000

    def typical_theta(self, m: int) -> float:
        return _KENDALL.typical_theta(m) / 2

    def distance(self, ranks: Array, center: Array) -> Array:
        return jnp.abs(signs_of(ranks) - signs_of(center)).sum(dtype=jnp.int32)

    def log_outcome_count(self, m: int) -> float:
        return log_weak_order_count(m)

    def log_center_count(self, m: int) -> float:
        return (self if m <= MAX_TIED_CENTER_ITEMS else _KENDALL).log_outcome_count(m)

    def prepare(self, params: Params, m: int) -> Params:
        theta = params["theta"]
        if m <= MAX_TIED_CENTER_ITEMS:
            return {**params, "powers": jnp.exp(-theta * np.arange(m * (m - 1) + 1))}
        log_factorials = jnp.append(0.0, jnp.cumsum(log_geometric_sums(2 * theta, np.arange(1, m + 1))))

        def extend(log_z: Array, size: Array) -> tuple[Array, None]:
            return log_z.at[size].set(
                log_sum(_first_block_log_weights(theta, log_factorials, log_z, size))
            ), None

        log_z_by_size = lax.scan(extend, jnp.zeros(m + 1), jnp.arange(1, m + 1))[0]
        return {**params, "log_factorials": log_factorials, "log_z_by_size": log_z_by_size}

    def log_normalizer(self, center: Array, params: Params) -> Array:
        m = len(center)
        if m <= MAX_TIED_CENTER_ITEMS:
            # A copy, or JAX would reuse the cached table's conversion from another precision, and warn.
            counts = jnp.asarray(distance_counts(m).astype(params["powers"].dtype))
            return jnp.log(counts[shape_code(center)] @ params["powers"])
        return jnp.where(center.sum() == m * (m + 1) // 2, params["log_z_by_size"][m], jnp.nan)

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        if len(center) > MAX_TIED_CENTER_ITEMS:
            return _sample_around_strict(key, center, params)
        m = len(center)
        sets = jnp.arange(2**m)
        members = (sets[:, None] & item_bits(m)) > 0
        log_z = jnp.log(jnp.asarray(distance_counts(m))[shape_code(center, members)] @ params["powers"])
        against = jnp.sign(center[:, None] - center[None, :]).astype(float)
        tie_costs = ((members @ jnp.abs(against)) * members).sum(-1) / 2
        order_costs = members @ (1 + against)

        def next_block(ranks: Array, uniform: Array) -> tuple[Array, None]:
            left = ((ranks == 0) * item_bits(m)).sum()
            costs = tie_costs + (order_costs * (~members & (ranks == 0))).sum(-1)
            possible = ((sets & ~left) == 0) & ((sets > 0) | (left == 0))
            block = choose(
                jnp.where(possible, log_z[left & ~sets] - params["theta"] * costs, -jnp.inf), uniform
            )
            return jnp.where(members[block], (ranks > 0).sum(dtype=jnp.int32) + 1, ranks), None

        return lax.scan(next_block, jnp.zeros(m, jnp.int32), jax.random.uniform(key, (m,)))[0]

    def read(self, data: Rankings) -> Rows:
        self.check_size(data.n_items)
        rows = data.internal_rows
        refused = rows.short if data.partial == "subset" else rows.gapped
        if refused.any():
            kind = "ranks a subset" if data.partial == "subset" else "has a gap"
            cause = (
                f"this row {kind}, and the kemeny model takes only complete, tied and top-k rows; "
                "kendall, cayley, isr, plackett_luce and the other models take it"
            )
            raise DataError(cause, row=int(refused.argmax()) + 1)
        if not rows.short.any():
            return Rows(rows)
        ranks = rows.dense(np.int32)
        return Rows(
            Rankings(np.where(ranks > 0, ranks, ((rows.lengths + 1) * rows.short)[:, None])).internal_rows
        )

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        if rows.m <= MAX_TIED_CENTER_ITEMS:
            return []
        return [
            f"Beyond {MAX_TIED_CENTER_ITEMS} items, the kemeny model considers only centres without ties."
        ]

    def routes(self, rows: Rows) -> Iterator[Route]:
        def build() -> Likelihood:
            signs = pair_signs(rows.sparse, "top")[0]
            arrays: tuple = (
                pairwise.stored(np.hstack([signs, np.abs(signs)])),
                np.abs(signs).sum(1, dtype=float),
            )
            return _WeakOrderLikelihood(self, rows.m, *arrays)

        if len(rows) * rows.m**2 <= 1e9:
            yield Route(len(rows) * (10 + rows.m**2 / 10), build)

    def completed(self, latents: Latent) -> Likelihood:
        signs = signs_of(latents.ranks)
        table = pairwise.stored(jnp.hstack([signs, jnp.abs(signs)]))
        return _WeakOrderLikelihood(self, latents.ranks.shape[1], table, jnp.abs(signs).sum(1, dtype=float))


def _sample_around_strict(key: Array, center: Array, params: Params) -> Array:
    """Draw the block sizes, and cut a Kendall draw at twice the theta into blocks of those sizes."""
    m, keys = len(center), jax.random.split(key)

    def block_start(
        state: tuple[Array, Array], inputs: tuple[Array, Array]
    ) -> tuple[tuple[Array, Array], Array]:
        (start, stop), (place, uniform) = state, inputs
        tables = params["theta"], params["log_factorials"], params["log_z_by_size"]
        size = choose(_first_block_log_weights(*tables, m + 1 - place), uniform) + 1
        start, stop = jnp.where(place == stop, place, start), jnp.where(place == stop, place + size, stop)
        return (start, stop), start

    inputs = (jnp.arange(1, m + 1, dtype=jnp.int32), jax.random.uniform(keys[0], (m,)))
    starts = lax.scan(block_start, (jnp.int32(1), jnp.int32(1)), inputs)[1]
    return starts[_KENDALL.sample(keys[1], center, _KENDALL.bind(2 * params["theta"][None], m)) - 1]


class _Summary(NamedTuple):
    margins: Array  # (pairs,)
    ordered: Array  # (pairs,): the weight of the rows that do not tie the pair
    total: Array


@cache
def _listed(m: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    centers = all_weak_orders(m).astype(np.int32)
    return centers, signs_of(centers).astype(float), shape_code(centers)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _WeakOrderLikelihood(Likelihood):
    """For signs s and c of a pair, the distance |s - c| is |s| + |c| - |s||c| - sc."""

    table: Array  # each row's signs and their absolute values, as `pairwise.stored` gives them
    ordered: Array  # (n,)

    @property
    def cost(self) -> float:
        return len(self.ordered) * (10 + self.m**2 / 10) + 10.0 * self.m**2

    @property
    def shares_passes(self) -> bool:
        return len(self.ordered) > 2000

    @property
    def footprint(self) -> float:
        return len(self.ordered) + (5000.0 if self.m <= MAX_TIED_CENTER_ITEMS else 4.0 * self.m**2)

    @property
    def search_cost(self) -> float:
        return 5.0 * min(self.m, MAX_TIED_CENTER_ITEMS) ** 5

    def log_prob(self, center: Array, params: Params) -> Array:
        signs = signs_of(center)
        shared = pairwise.times_pairs(self.table, jnp.concatenate([signs, jnp.abs(signs)]), len(self.ordered))
        distances = self.ordered + jnp.abs(signs).sum(dtype=float) - shared
        return -params["theta"] * distances - self.family.log_normalizer(center, params)

    def summarize(self, weights: Array) -> _Summary:
        margins, ordered = jnp.split(pairwise.weigh_pairs(self.table, weights), 2)
        return _Summary(margins, ordered, weights.sum())

    def _total(self, signs: Any, log_z: Array, params: Params, summary: _Summary) -> Array:
        distance = (
            summary.ordered.sum() + abs(signs) @ (summary.total - summary.ordered) - signs @ summary.margins
        )
        return -params["theta"] * distance - summary.total * log_z

    def objective(self, center: Array, params: Params, summary: _Summary) -> Array:
        return self._total(
            signs_of(center).astype(float), self.family.log_normalizer(center, params), params, summary
        )

    def _options(self, center: Array, item: Array, params: Params, summary: _Summary) -> tuple[Array, Array]:
        """Every centre if there are few. Otherwise those that differ from `center` in one item's position."""
        if self.m <= _LISTED_ITEMS:
            centers, signs, codes = _listed(self.m)
            log_z = jnp.log(distance_counts(self.m)[1::2] @ params["powers"])[codes // 2]
            return jnp.asarray(centers), self._total(signs, log_z, params, summary)
        moved, targets = np.arange(self.m) == item, np.arange(1, 2 * self.m + 2)[:, None]
        # An even target joins the block of that rank, and an odd one stands just ahead of it.
        distinct = ((2 * center == targets + targets % 2) & ~moved).any(-1) | (targets[:, 0] > 2 * self.m)
        keys = jnp.where(moved, targets, 2 * center)
        options = (keys[:, None, :] < keys[:, :, None]).sum(-1, dtype=jnp.int32) + 1
        totals = jax.vmap(lambda option: self.objective(option, params, summary))(options)
        return options, jnp.where(distinct, totals, -jnp.inf)

    @property
    def _sweep(self) -> int:
        return 1 if self.m <= _LISTED_ITEMS else 2 * self.m

    def best_center(self, center: Array, params: Params, summary: _Summary, thorough: Array) -> Array:
        if self.m > MAX_TIED_CENTER_ITEMS:
            return pairwise.median(center, pairwise.pair_matrix(summary.margins, self.m), thorough)

        def improve(step: Array, current: Array) -> Array:
            options, totals = self._options(current, step % self.m, params, summary)
            better = totals.max() > self.objective(current, params, summary) + 1e-13 * jnp.abs(totals.max())
            return jnp.where(better, options[totals.argmax()], current)

        return lax.fori_loop(0, self._sweep, improve, center)

    def draw_center(self, key: Array, center: Array, params: Params, summary: _Summary) -> Array:
        if self.m > MAX_TIED_CENTER_ITEMS:
            log_margin = params["theta"] * pairwise.pair_matrix(summary.margins, self.m)
            return pairwise.draw_by_margin(key, center, log_margin)

        def redraw(current: Array, uniforms: Array) -> tuple[Array, None]:
            item = jnp.minimum((uniforms[0] * self.m).astype(jnp.int32), self.m - 1)
            options, totals = self._options(current, item, params, summary)
            return options[choose(totals, uniforms[1])], None

        return lax.scan(redraw, center, jax.random.uniform(key, (self._sweep, 2)))[0]
