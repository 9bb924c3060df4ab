"""New answers to some rows, each drawn at that row's own worths."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from rankmix.data.sparse import SparseRows
from rankmix.kernels.arrays import map_rows
from rankmix.kernels.axes import Key, Ranks
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.comparisons.family import ComparisonFamily
from rankmix.models.comparisons.replicates import draw_answers
from rankmix.models.family import Family
from rankmix.models.offers import offer_rows
from rankmix.models.parameters import Values
from rankmix.models.regression.choices import choice_rows
from rankmix.models.regression.matrix.covariates import with_unlisted
from rankmix.models.regression.rows import DesignedRows


def plain_values(
    rows: DesignedRows, values: Float[np.ndarray, "components values"]
) -> Float[np.ndarray, "components kinds+others"]:
    """The log worth of each kind of offer, and then the plain family's other values."""
    coefficients, others = np.split(values, [rows.matrix.shape[1]], axis=1)
    return np.hstack([(rows.matrix @ coefficients.T).T, others])


def _offered(rows: DesignedRows) -> SparseRows:
    """The item of each offer."""
    lists_all = len(rows.kinds_offered.items) == len(rows.sparse.items)
    return rows.sparse if lists_all else with_unlisted(rows.sparse)


def draw_own_answers(
    plain: ComparisonFamily,
    rows: DesignedRows,
    labels: Int[np.ndarray, " rows"],
    values: Float[np.ndarray, "components values"],
    rng: np.random.Generator,
) -> SparseRows:
    """As `draw_answers`."""
    by_kind = plain_values(rows, values)
    n_kinds = rows.matrix.shape[0]
    by_offer = by_kind[:, np.append(rows.kinds_offered.items, np.arange(n_kinds, by_kind.shape[1]))]
    drawn = draw_answers(plain, offer_rows(choice_rows(rows)), labels, by_offer, rng)
    return drawn.sparse.relabel(_offered(rows).items, rows.m)


def draw_own_rankings(
    plain: Family,
    rows: DesignedRows,
    labels: Int[np.ndarray, " rows"],
    values: Float[np.ndarray, "components values"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "rows items"]:
    """Whole rankings. An item on which a row does not bear gets any place."""
    offered = _offered(rows)
    row = offered.row_of_entry()
    log_worths = np.zeros((len(rows), rows.m))
    log_worths[row, offered.items] = plain_values(rows, values)[labels[row], rows.kinds_offered.items]
    with jax.enable_x64(True):
        return np.asarray(_sample(plain, random_seeds(rng, 1)[0], log_worths))


@partial(jax.jit, static_argnums=0)
def _sample(
    family: Family, seed: UInt32[Array, " 2"], log_worths: Float[Array, "rows items"]
) -> Int[Array, "rows items"]:
    n_rows, m = log_worths.shape

    def draw(inputs: tuple[Key, Values]) -> Ranks:
        key, own = inputs
        return family.sample(key, jnp.arange(1, m + 1), family.bind(own, m)).astype(jnp.int32)

    keys = jax.random.split(key_from(seed), n_rows)
    return map_rows(draw, (keys, log_worths), family.internal_workload.setup(m))
