"""Offers: each item that a row shows, taken as an item of its own, with a log worth u of its own.

Where the items not shown play no part, the rows are then subsets of the offers, no two of which share one.
The usual likelihoods score them, at any u. If u = X v for flat values v, the chain rule gives

    the rows' scores in v = (their scores in u) X          the curvature in v = X' (the curvature in u) X

The curvature in u has a block for each row. So one derivative along the j-th offer of every row gives the
j-th column of all the blocks, and the work grows with the longest row, and not with the number of items.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float
from scipy.sparse import csr_array

from rankmix.data.sparse import SparseRows
from rankmix.kernels.axes import Scalar
from rankmix.models.comparisons.family import ComparisonFamily
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.likelihoods.choices import ChoosesByWorth
from rankmix.models.parameters import Values
from rankmix.models.rows import Rows


class Derivatives(NamedTuple):
    """Of one component's log probabilities of some rows. Either may be dense or sparse."""

    scores: Float[np.ndarray, "rows values"] | csr_array
    curvature: Float[np.ndarray, "values values"] | csr_array  # minus the Hessian of their weighted sum

    def through(self, design: csr_array) -> "Derivatives":
        """In the values v, from those in design @ v."""
        return Derivatives(self.scores @ design, design.T @ (self.curvature @ design))


def chooses_among_offers(family: Family) -> bool:
    """Whether the items that a subset leaves out play no part in it."""
    return isinstance(family, ComparisonFamily | ChoosesByWorth)


def has_offers(family: Family, rows: Rows) -> bool:
    """Whether each row lists all the items that bear on it."""
    if not chooses_among_offers(family) or rows.kinds.partial_order:
        return False
    return rows.subset or not rows.kinds.short


def offer_rows(rows: Rows) -> Rows:
    """The same answers, with entry j of `rows.sparse` as item j."""
    lists = rows.sparse
    n_offers = len(lists.items)
    offers = SparseRows(lists.indptr, np.arange(n_offers, dtype=np.int32), lists.ranks, n_offers)
    return Rows(offers, subset=True, draws=rows.draws)


def item_design(rows: Rows, n_values: int) -> csr_array:
    """X for a plain family: an offer has its item's log worth, and the values after the worths stay."""
    columns = np.append(rows.sparse.items, np.arange(rows.m, n_values))
    return csr_array((np.ones(len(columns)), columns, np.arange(len(columns) + 1)), (len(columns), n_values))


@jax.jit
def _along(
    likelihood: Likelihood, values: Values, weights: Weights, direction: Values
) -> tuple[Values, Float[Array, " rows"]]:
    """The Hessian times the direction, and each row's derivative along it."""
    identity = jnp.arange(1, likelihood.m + 1, dtype=np.int32)

    def loglik(at: Values, row_weights: Weights) -> Scalar:
        return row_weights @ likelihood.log_prob(identity, likelihood.family.bind(at, likelihood.m))

    # In reverse mode twice, since the likelihoods with a gradient of their own have no forward mode.
    def derivative(at: Values, row_weights: Weights) -> Scalar:
        return jax.grad(loglik)(at, row_weights) @ direction

    return jax.grad(derivative, argnums=(0, 1))(values, weights)


def offer_derivatives(
    likelihood: Likelihood,
    offers: Rows,
    values: Float[np.ndarray, " values"],
    weights: Float[np.ndarray, " rows"],
) -> Derivatives:
    """In the offers' log worths and then the family's other values. `likelihood` is that of the `offers`."""
    lists = offers.sparse
    n_offers = offers.m
    owner = lists.row_of_entry()
    position = lists.position_in_row()
    scores = []
    curvature = []
    for place in range(offers.longest):
        direction = np.zeros(len(values))
        direction[:n_offers] = position == place
        product, by_row = map(np.asarray, _along(likelihood, values, weights, direction))
        rows = np.flatnonzero(lists.lengths > place)
        scores.append((by_row[rows], rows, lists.indptr[rows] + place))
        beside = np.flatnonzero(lists.lengths[owner] > place)
        curvature.append((-product[beside], beside, lists.indptr[owner[beside]] + place))
    for other in range(n_offers, len(values)):
        direction = np.zeros(len(values))
        direction[other] = 1
        product, by_row = map(np.asarray, _along(likelihood, values, weights, direction))
        scores.append((by_row, np.arange(len(lists)), np.full(len(lists), other)))
        curvature.append((-product, np.arange(len(values)), np.full(len(values), other)))
        curvature.append((-product[:n_offers], np.full(n_offers, other), np.arange(n_offers)))
    return Derivatives(
        _matrix(scores, (len(lists), len(values))), _matrix(curvature, (len(values), len(values)))
    )


def _matrix(cells: list[tuple[np.ndarray, np.ndarray, np.ndarray]], shape: tuple[int, int]) -> csr_array:
    """From batches of figures, with their rows and columns."""
    figures, rows, columns = map(np.concatenate, zip(*cells, strict=True))
    return csr_array((figures, (rows, columns)), shape)
