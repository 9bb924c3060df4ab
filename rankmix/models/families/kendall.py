"""Mallows under the Kendall distance, and Fligner and Verducci's model with a theta for each stage."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from rankmix.data.measures.pairs import pair_signs
from rankmix.data.sparse import SparseRows
from rankmix.kernels.arrays import ALL_PAIRS_ITEMS, choose, map_rows, order_of, ranks_of, sum_before
from rankmix.kernels.constraints import complete_by
from rankmix.kernels.inversions import from_skips, smaller_before
from rankmix.kernels.proposals import insert_items
from rankmix.kernels.subsets import Step
from rankmix.models.bases.mallows import MallowsFamily, TabledMallows
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.family import Latent, Parameter
from rankmix.models.likelihoods.base import Likelihood, Params, Route
from rankmix.models.likelihoods.kendall_subsets import short_subset_routes
from rankmix.models.likelihoods.long_lists import LongListsByPairs
from rankmix.models.likelihoods.pairwise import MarginLikelihood, PairLikelihood, signs_of, stored
from rankmix.models.many_items import MANY_ITEMS, check_simulated_size
from rankmix.models.regularizers import UNBOUNDED_THETA
from rankmix.models.rows import Kinds, Listing, Rows

_MAX_SIGN_CELLS = 6e8
_SORTING_COST = 50.0  # nanoseconds for each item and each doubling of a list's length
_FLAT_THETA = 1e-20  # below it, a stage is uniform to every digit


def log_geometric_sums(theta: Array, terms: np.ndarray) -> Array:
    """log(1 + q + ... + q**(terms - 1)) for q = exp(-theta), smooth through theta = 0."""
    small = theta * terms < 0.1
    safe = jnp.where(small, 1.0, theta)
    direct = jnp.log(-jnp.expm1(-safe * terms)) - jnp.log(-jnp.expm1(-safe))
    near_zero, sizes = jnp.where(small, theta, 0.0), terms.astype(float)

    def series(x: Array) -> Array:  # log(sinh(x / 2) / (x / 2))
        square = x * x
        return square * (1 / 24 - square * (1 / 2880 - square * (1 / 181440 - square / 9676800)))

    expansion = np.log(sizes) - near_zero * (sizes - 1) / 2 + series(near_zero * sizes) - series(near_zero)
    return jnp.where(small, expansion, direct)


def _skips(row: Listing, center: Array) -> Array:
    """For each listed item, how many items that come after it the centre puts ahead of it."""
    position = center[row.items]
    if len(position) > ALL_PAIRS_ITEMS:
        in_center = ranks_of(position)
        turns = ranks_of(jnp.where(row.places > 0, row.places, len(center) + 1)[order_of(in_center)])
        ahead_in_both = smaller_before(turns - 1)[in_center - 1]
        return (position - 1 - ahead_in_both).astype(float) * (row.places > 0)
    no_later = (row.places[None, :] <= row.places[:, None]) & (row.places > 0)
    return (position - 1 - (no_later & (position[None, :] < position[:, None])).sum(-1)) * (row.places > 0)


def _skips_by_place(ranks: Array, center: Array) -> Array:
    """As `_skips`, for a long complete ranking. They are floats, since their sum can pass 32 bits."""
    position = center[order_of(ranks)] - 1
    return (position - smaller_before(position)).astype(float)


def _draw_skips(uniforms: Array, thetas: Array) -> Array:
    """Each stage's truncated geometric number, by inverting its distribution function."""
    remaining = np.arange(len(thetas), 0, -1)
    flat = jnp.abs(thetas) < _FLAT_THETA
    rates = jnp.where(flat, 1.0, thetas)
    tilted = -jnp.log1p(uniforms * jnp.expm1(-rates * remaining)) / rates
    return jnp.clip(jnp.where(flat, uniforms * remaining, tilted).astype(jnp.int32), 0, remaining - 1)


def _typical_theta(m: int) -> float:
    return float(np.sqrt(72 / (m * (m - 1) * (2 * m + 5)))) * max(1, m / 10) ** 0.5


class _Stages(StepwiseFamily, MallowsFamily):
    """Each stage takes the next item after skipping a truncated geometric number of better ones."""

    def typical_theta(self, m: int) -> float:
        return _typical_theta(m)

    def _stage_thetas(self, theta: Array, m: int) -> Array:
        raise NotImplementedError

    def prepare(self, params: Params, m: int) -> Params:
        thetas = self._stage_thetas(params["theta"], m)
        log_sums = log_geometric_sums(thetas, np.arange(m, 0, -1))
        return {**params, "thetas": thetas, "log_factors": log_sums, "log_z": log_sums.sum()}

    def step(self, params: Params) -> Step:
        def weights(placed: Array) -> Array:
            stage = jnp.minimum(placed.sum(-1, keepdims=True), placed.shape[-1] - 1)
            return (
                -params["thetas"][stage] * sum_before((~placed).astype(float)) - params["log_factors"][stage]
            )

        return weights

    def row_cost(self, length: int) -> float:
        if length > ALL_PAIRS_ITEMS:
            return _SORTING_COST * length * length.bit_length()
        return super().row_cost(length)

    def routes(self, rows: Rows) -> Iterator[Route]:
        long_route = LongListsByPairs.route(self, rows)
        yield from [long_route] if long_route else super().routes(rows)

    def sample_rest(self, key: Array, row: Array, center: Array, params: Params) -> Array:
        """With the listed items put first and the others in the centre's order, only later stages skip."""
        m = len(center)
        drawn = _draw_skips(jax.random.uniform(key, (m,)), params["thetas"])
        skips = jnp.where(np.arange(m) < (row > 0).sum(), 0, drawn)
        order = order_of(complete_by(center, row, subset=False))
        return order_of(order[from_skips(skips)] + 1) + 1

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        m = len(center)
        if m > MANY_ITEMS:
            return self.sample_rest(key, jnp.zeros_like(center), center, params)
        options = np.arange(m, dtype=np.int32)

        def take(left: Array, stage: tuple[Array, ...]) -> tuple[Array, Array]:
            theta, remaining, uniform = stage
            skipped = choose(jnp.where(options < remaining, -theta * options, -jnp.inf), uniform)
            return jnp.where(options < skipped, left, jnp.roll(left, -1)), left[skipped]

        stages = (params["thetas"], jnp.asarray(m - options), jax.random.uniform(key, (m,)))
        return order_of(lax.scan(take, order_of(center), stages)[1] + 1) + 1


class GeneralizedKendall(_Stages):
    name = "generalized_kendall"

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"theta": replace(super().parameters(m)["theta"], shape=(m - 1,))}

    def _stage_thetas(self, theta: Array, m: int) -> Array:
        return jnp.append(theta, 0.0)

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        if len(ranks) > ALL_PAIRS_ITEMS:
            return -(params["thetas"] * _skips_by_place(ranks, center)).sum()
        skips = ((ranks[None, :] > ranks[:, None]) & (center[None, :] < center[:, None])).sum(-1)
        return -(params["thetas"][ranks - 1] * skips).sum()

    def log_prob_top(self, items: Array, places: Array, center: Array, params: Params) -> Array:
        thetas, log_sums = params["thetas"][: len(items)], params["log_factors"][: len(items)]
        return -(thetas * _skips(Listing(items, places), center) + log_sums * (places > 0)).sum()

    def takes_hessian(self, likelihood: Likelihood) -> bool:
        return False

    def slope(self, objective: Callable[[Array], Array], values: Array, context: Any) -> tuple[Array, Array]:
        # The stages of a list are independent, so one product gives the Hessian's diagonal.
        gradient, curvature = jax.jvp(jax.grad(objective), (values,), (jnp.ones_like(values),))
        return gradient, jnp.abs(curvature)

    def fitted_cautions(self, values: np.ndarray) -> list[str]:
        return [
            f"In component {number}, no judge departs from the centre at place "
            f"{', '.join(map(str, np.flatnonzero(unbounded) + 1))}, so theta there is finite only because "
            "it is bounded. A penalty, such as 0.5, gives it an estimate."
            for number, unbounded in enumerate(values > UNBOUNDED_THETA)
            if unbounded.any() and not unbounded.all()  # a collapsed component has its own warning
        ]

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        deepest = rows.deepest
        if deepest >= rows.m - 1:
            return []
        return [
            f"No row ranks beyond place {deepest}, so the data say nothing about theta at later stages. "
            "Those values are arbitrary, though they count as parameters and shape imputed ranks."
        ]


class Kendall(_Stages, TabledMallows):
    name = "kendall"

    def _stage_thetas(self, theta: Array, m: int) -> Array:
        return jnp.full(m, theta)

    def distance(self, ranks: Array, center: Array) -> Array:
        if len(ranks) > ALL_PAIRS_ITEMS:
            return _skips_by_place(ranks, center).sum()
        return ((ranks[:, None] < ranks[None, :]) & (center[:, None] > center[None, :])).sum(dtype=jnp.int32)

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        return not (kinds.subset or kinds.gapped)

    def log_prob_list(self, row: Listing, center: Array, params: Params, subset: bool) -> Array:
        """A block of s tied items sums to Z(s), and the unranked items to Z(m - k)."""
        m, length = len(center), len(row.items)
        within_block = np.arange(length) + 1 - row.places
        factors = params["log_factors"][m - 1 - within_block] - params["log_factors"][:length]
        return jnp.where(row.places > 0, factors, 0).sum() - params["theta"] * _skips(row, center).sum()

    def routes(self, rows: Rows) -> Iterator[Route]:
        n, m = len(rows), rows.m
        pairs = m * (m - 1) / 2
        if not self.reads_lists(rows.kinds, m) or m > MANY_ITEMS:
            yield from super().routes(rows)
            yield from short_subset_routes(self, rows)
        elif n * pairs <= _MAX_SIGN_CELLS and pairs <= 30 * rows.longest**2 + 200:
            yield Route(n * (10 + pairs / 10), lambda: self._by_pairs(rows))
        else:
            yield Route(
                n * self.row_cost(rows.longest), lambda: _ListPairs(self, m, *_blocks(rows), rows.listing())
            )

    def _by_pairs(self, rows: Rows) -> Likelihood:
        return PairLikelihood(self, rows.m, *_blocks(rows), stored(pair_signs(rows.sparse, "top")[0]))

    def completed(self, latents: Latent) -> Likelihood:
        n, m = latents.ranks.shape
        check_simulated_size(self.name, m)
        settled, feature_of_row = jnp.full(n, m * (m - 1) / 2), jnp.zeros(n, jnp.int32)
        return PairLikelihood(
            self, m, settled, -jnp.ones((1, m)), feature_of_row, stored(signs_of(latents.ranks))
        )

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
        if kinds.gapped or kinds.complete:
            return super().propose(key, row, kinds, center, params, replay)
        m = len(row)
        check_simulated_size(self.name, m)

        def slot_log_probs(_sequence: Array, _item: Array, count: Array) -> Array:
            return -params["theta"] * (count - np.arange(m)) - params["log_factors"][m - 1 - count]

        passing = params["theta"] if kinds.subset else None
        ranks, log_weight = insert_items(
            key, slot_log_probs, order_of(center), row, kinds.subset, replay.ranks, passing
        )
        return Latent(ranks, replay.presentation), log_weight

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        return self.reads_lists(kinds, m)


def _blocks(rows: Rows) -> tuple[Any, Any, Any]:
    """Each row's settled pairs, and how often each stage's sum enters its probability."""
    sparse, m = rows.sparse, rows.m
    if rows.kinds.tied:
        first, inverse = SparseRows(sparse.indptr, sparse.position_in_row(), sparse.ranks, m).distinct()
    else:
        first, inverse = np.unique(sparse.lengths, return_index=True, return_inverse=True)[1:]
    examples = sparse.take(first)
    position, owner = examples.position_in_row(), examples.row_of_entry()
    features = np.zeros((len(first), m))
    np.add.at(features, (owner, m - 1 - (position + 1 - examples.ranks)), 1)
    np.add.at(features, (owner, position), -1)
    settled = -features @ np.arange(m - 1, -1, -1)
    return settled[inverse], features, inverse.astype(np.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class _ListPairs(MarginLikelihood):
    """For short lists of many items, where a table of all pairs would be mostly empty."""

    lists: Listing

    @property
    def cost(self) -> float:
        return len(self.settled) * self.family.row_cost(self.lists.items.shape[1]) + 4.0 * self.m**2

    def _reversed(self, center: Array) -> Array:
        cells = self.family.row_cost(self.lists.items.shape[1])
        return map_rows(lambda row: _skips(row, center).sum(), self.lists, cells)

    def _margin(self, weights: Array) -> Array:
        items, places = self.lists
        listed = weights[:, None] * (places > 0)

        def add_not_after(counts: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
            item, place = column[0][:, None], column[1][:, None]
            return counts.at[item, items].add(listed * (places <= place)), None

        # A listed item is ahead of every item but those listed no later than itself.
        not_after = lax.scan(add_not_after, jnp.zeros((self.m, self.m)), (items.T, places.T))[0]
        ahead = jnp.diagonal(not_after)[:, None] - not_after
        return ahead - ahead.T
