"""The likelihood of rows of any kind, by the plain family's own, at the offers' log worths u = X v.

The offers fall into *blocks*, and a row depends on only one: its own offers, or those that it shares with all
the rows that have the same covariates. So the curvature in u is block diagonal, and that in the values is

    X' (the curvature in u) X

One derivative along the j-th offer of every block gives the j-th column of them all. That, or one derivative
along each value if those are fewer, gives the exact matrix. Where each row takes a recursion over sets, that
is too dear, and the outer products of the rows' scores stand in for it (Berndt et al., 1974).
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.arrays import map_rows
from rankmix.kernels.axes import AnyArray, Ranks, Scalar
from rankmix.models.likelihoods.base import STATIC, Likelihood, Weights
from rankmix.models.observed import log_prob_list, log_prob_row
from rankmix.models.parameters import Params, Values
from rankmix.models.protocols import Slope
from rankmix.models.regression.base import DesignLikelihood
from rankmix.models.regression.choices import WIDEST_SPAN
from rankmix.models.regression.tables import Table
from rankmix.models.rows import Listing
from rankmix.planning import regression as planner

_DAMPING = 2.0  # many values move a log worth at once, so steps by the bare diagonal would overshoot

Offered = Float[Array, " offers+others"]  # the offers' log worths, then the plain family's other values


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OwnWorths(Likelihood):
    """Rows that each need a recursion over the sets of all their items. `m` counts the offers."""

    rows: Any  # a Listing where the family has a closed form, and otherwise (rows, items) ranks
    n_items: int = field(metadata=STATIC)
    subset: bool = field(metadata=STATIC)

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        m = self.n_items
        score = log_prob_list if isinstance(self.rows, Listing) else log_prob_row

        def of_row(inputs: tuple[Any, Values]) -> Scalar:
            row, log_worths = inputs
            return score(self.family, row, _identity(m), self.family.bind(log_worths, m), self.subset)

        return map_rows(of_row, (self.rows, params["log_worth"].reshape(-1, m)), m * 2**m)

    @property
    def cost(self) -> float:
        return planner.own_worths_cost(self.m // self.n_items, self.n_items)


def _identity(m: int) -> Ranks:
    return jnp.arange(1, m + 1, dtype=np.int32)


@jax.tree_util.register_dataclass
@dataclass(frozen=True)
class OfferLikelihood(DesignLikelihood):
    parts: tuple[Likelihood, ...]  # each of some rows, with the next of the offers as its items
    positions: Int[AnyArray, " rows"]  # of each row, among those of all the parts
    table: Table
    block: Int[AnyArray, " offers"]
    block_starts: Int[AnyArray, " blocks+1"]
    longest: int = field(metadata=STATIC)  # of the blocks
    n_others: int = field(metadata=STATIC)  # the last values, which are the plain family's

    def _offered(self, values: Values) -> Offered:
        log_worths = self.table.times(values)
        # With an empty part joined on here, JAX 0.10 fails to compile NUTS.
        return jnp.append(log_worths, values[-self.n_others :]) if self.n_others else log_worths

    def _to_values(self, by_offer: Offered, table: Table) -> Values:
        n_offers = len(self.block)
        totals = table.transposed_times(by_offer[:n_offers], self.n_values - self.n_others)
        return jnp.concatenate([totals, by_offer[n_offers:]])

    def _by_row(self, offered: Offered) -> Float[Array, " rows"]:
        log_worths, others = jnp.split(offered, [len(self.block)])
        n_blocks = len(self.block_starts) - 1
        best = jax.ops.segment_max(lax.stop_gradient(log_worths), self.block, n_blocks, True)
        log_worths = jnp.maximum(log_worths - best[self.block], -WIDEST_SPAN)
        edges = np.cumsum([part.m for part in self.parts])[:-1]
        log_probs = []
        for part, own in zip(self.parts, jnp.split(log_worths, edges), strict=True):
            is_bound_by_row = isinstance(part, OwnWorths)
            params = (
                {"log_worth": own} if is_bound_by_row else part.family.bind(jnp.append(own, others), part.m)
            )
            log_probs.append(part.log_prob(_identity(part.m), params))
        return log_probs[0] if len(log_probs) == 1 else jnp.concatenate(log_probs)[self.positions]

    def log_prob(self, center: Ranks, params: Params) -> Float[Array, " rows"]:
        return self._by_row(self._offered(params["values"]))

    @property
    def _takes_outer_products(self) -> bool:
        recursions = sum(part.cost for part in self.parts if isinstance(part, OwnWorths))
        n_rows = len(self.positions)
        has_own_blocks = len(self.block_starts) - 1 == n_rows and not self.n_others
        return has_own_blocks and planner.prefers_outer_products(recursions, n_rows, self.n_values)

    def _linearized(self, offered: Offered, weights: Weights) -> tuple[Offered, Callable[[Offered], Offered]]:
        """The gradient of the loss, and a function that multiplies by its curvature."""
        if not self._takes_outer_products:
            return jax.linearize(jax.grad(lambda offered: -weights @ self._by_row(offered)), offered)
        scores = jax.grad(lambda offered: self._by_row(offered).sum())(offered)
        weighted = jnp.zeros(len(weights)).at[self.positions].set(weights)[self.block] * scores

        def times_curvature(direction: Offered) -> Offered:
            return weighted * jax.ops.segment_sum(scores * direction, self.block, len(weights))[self.block]

        return -weighted, times_curvature

    def slope(self, values: Values, weights: Weights) -> Slope:
        by_offer, times_curvature = self._linearized(self._offered(values), weights)
        gradient = -self._to_values(by_offer, self.table)
        if not planner.tables_curvature(self.n_values, self.longest):
            return Slope(gradient, _DAMPING * self._diagonal(times_curvature) + jnp.abs(gradient) / 2)

        def column(direction: Values) -> Values:
            return self._to_values(times_curvature(self._offered(direction)), self.table)

        directions = jnp.eye(self.n_values)
        if self.n_values <= self.longest + self.n_others:
            return Slope(gradient, lax.map(column, directions))
        curvature = self._by_places(times_curvature)
        if self.n_others:
            last = slice(self.n_values - self.n_others, None)
            of_others = lax.map(column, directions[last])
            curvature = curvature.at[last].set(of_others).at[:, last].set(of_others.T)
        return Slope(gradient, curvature)

    def _by_places(self, times_curvature: Callable[[Offered], Offered]) -> Float[Array, "values values"]:
        n_offers = len(self.block)
        first, stop = self.block_starts[self.block], self.block_starts[self.block + 1]

        def add_place(place: Array, total: Array) -> Array:
            partner = first + place
            direction = jnp.pad(1.0 * (partner == jnp.arange(n_offers)), (0, self.n_others))
            with_partner = jnp.where(partner < stop, times_curvature(direction)[:n_offers], 0)
            partners = self.table.take(jnp.minimum(partner, n_offers - 1))
            return total + self.table.crossed(with_partner, partners, self.n_values)

        return lax.fori_loop(0, self.longest, add_place, jnp.zeros((self.n_values, self.n_values)))

    def _diagonal(self, times_curvature: Callable[[Offered], Offered]) -> Values:
        """The offers of a long block move in a few large sets, and each is then a little underrated."""
        n_sets = min(self.longest, planner.DIAGONAL_DERIVATIVES)
        place = jnp.arange(len(self.block)) - self.block_starts[self.block]
        own_set = jnp.concatenate([place % n_sets, n_sets + np.arange(self.n_others)])

        def add_set(number: Array, total: Offered) -> Offered:
            return jnp.where(own_set == number, times_curvature(1.0 * (own_set == number)), total)

        by_offer = lax.fori_loop(0, n_sets + self.n_others, add_set, jnp.zeros(len(own_set)))
        return self._to_values(jnp.abs(by_offer), self.table.squared())

    @property
    def cost(self) -> float:
        return planner.offer_cost(sum(part.cost for part in self.parts), len(self.block), self.table.width)

    @property
    def slope_cost(self) -> float:
        if self._takes_outer_products:
            return planner.outer_product_slope_cost(self.cost, self.n_values)
        return planner.offer_slope_cost(self.cost, self.n_values, self.longest)
