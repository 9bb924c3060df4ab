"""Kendall's likelihood of complete, top-k and tied rows, in the form of `pairwise.py`.

`families/kendall.py` gives a list's probability as exp(-theta d) times a product of powers of the stage sums
z[j]. Those powers are the row's features, and d counts its settled pairs that the centre reverses.
"""

from dataclasses import dataclass
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.data.measures.pairs import pair_signs
from rankmix.data.sparse import SparseRows
from rankmix.kernels.arrays import map_rows
from rankmix.kernels.axes import AnyArray, Ranks
from rankmix.kernels.pair_signs import signs_of
from rankmix.kernels.stages import skips_of_list
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Route, Weights
from rankmix.models.likelihoods.pairwise import Margin, MarginLikelihood, PairLikelihood
from rankmix.models.likelihoods.sign_tables import stored
from rankmix.models.limits import MANY_ITEMS
from rankmix.models.observed import reads_lists
from rankmix.models.rows import Listing, Rows
from rankmix.planning import likelihoods as planner


class CountsReversedPairs(Family):
    """A ranking's weight is exp(-theta * reversed pairs), and `params["log_factors"]` holds log z[j]."""


def pair_route(family: Family, rows: Rows) -> Route | None:
    if not isinstance(family, CountsReversedPairs):
        return None
    m = rows.m
    if m > MANY_ITEMS or not reads_lists(family, rows.kinds, m):
        return None

    def by_sign_table() -> Likelihood:
        signs = pair_signs(rows.sparse, "top")[0]  # without keeping the table of ties
        return PairLikelihood(family, m, *_features(rows), stored(signs))

    if planner.sign_table_pays(len(rows), m, rows.longest):
        return Route(planner.sign_product_cost(len(rows), m * (m - 1) / 2), by_sign_table)
    cost = len(rows) * family.internal_workload.row(rows.longest)
    return Route(cost, lambda: ListedPairLikelihood(family, m, *_features(rows), rows.listing()))


def likelihood_of_rankings(family: CountsReversedPairs, ranks: Int[AnyArray, "rows items"]) -> Likelihood:
    """A complete ranking settles every pair, and is divided by every stage sum once."""
    n_rows, m = ranks.shape
    return PairLikelihood(
        family,
        m,
        settled=jnp.full(n_rows, m * (m - 1) / 2),
        features=-jnp.ones((1, m)),
        pattern_of_row=jnp.zeros(n_rows, jnp.int32),
        signs=stored(signs_of(ranks)),
    )


class _Features(NamedTuple):
    settled: Float[np.ndarray, " rows"]
    powers: Float[np.ndarray, "patterns stages"]
    pattern_of_row: Int[np.ndarray, " rows"]


def _features(rows: Rows) -> _Features:
    """Each row's number of settled pairs, and the power of each stage's sum in its probability."""
    lists, m = rows.sparse, rows.m
    if rows.kinds.tied:
        first, pattern_of_row = SparseRows(lists.indptr, lists.position_in_row(), lists.ranks, m).distinct()
    else:
        _, first, pattern_of_row = np.unique(lists.lengths, return_index=True, return_inverse=True)
    examples = lists.take(first)
    pattern = examples.row_of_entry()
    stage = examples.position_in_row()
    earlier_in_block = stage + 1 - examples.ranks
    powers = np.zeros((len(first), m))
    np.add.at(powers, (pattern, m - 1 - earlier_in_block), 1)
    np.add.at(powers, (pattern, stage), -1)
    # Stage j orders its item against m - 1 - j others, so the same powers count the pairs.
    settled = -powers @ np.arange(m - 1, -1, -1)
    return _Features(settled[pattern_of_row], powers, pattern_of_row.astype(np.int32))


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class ListedPairLikelihood(MarginLikelihood):
    """For short lists of many items, where a table of all pairs would be mostly empty."""

    lists: Listing

    def _reversed_pairs(self, center: Ranks) -> Array:
        each = self.family.internal_workload.row(self.lists.items.shape[1])
        return map_rows(lambda row: skips_of_list(row.items, row.places, center).sum(), self.lists, each)

    def _margin(self, weights: Weights) -> Margin:
        """A listed item is ahead of every item but those listed no later than itself."""
        items, places = self.lists
        listed = weights[:, None] * (places > 0)

        def add_column(no_later: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
            item, place = column
            return no_later.at[item[:, None], items].add(listed * (places <= place[:, None])), None

        no_later, _ = lax.scan(add_column, jnp.zeros((self.m, self.m)), (items.T, places.T))
        ahead = jnp.diagonal(no_later)[:, None] - no_later
        return ahead - ahead.T

    @property
    def cost(self) -> float:
        n_rows, longest = self.lists.items.shape
        return planner.listed_pairs_cost(self.family.internal_workload, n_rows, longest, self.m)
