"""New answers to the questions that some rows answered: the same items shown, and the same form of answer.

bradley_terry   a winner, even where the row was a draw, since the model gives draws no probability
davidson        an order with its own draws; a top-k row goes on until it has placed as many items
maxdiff         the same picks: the best, the worst, both, or a whole order
"""

from functools import partial

import jax
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from rankmix.data.sparse import SparseRows
from rankmix.kernels.arrays import map_rows
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.comparisons.bands import bands
from rankmix.models.comparisons.family import UNKNOWN_ORDER, UNPLACED, ComparisonFamily
from rankmix.models.rows import Listing, Rows, joined


def draw_answers(
    family: ComparisonFamily,
    rows: Rows,
    labels: Int[np.ndarray, " rows"],
    values: Float[np.ndarray, "components values"],
    rng: np.random.Generator,
) -> Rows:
    """For each of the rows, as `read_rows` gives them, a new one from the component of its label."""
    parts = []
    numbers = []
    for members, lists in bands(rows):
        seed = random_seeds(rng, 1)[0]
        with jax.enable_x64(True):
            drawn = np.asarray(_sample(family, rows.m, seed, lists, labels[members], values))
        parts.append(_in_form_of(lists, drawn, family.ties == UNKNOWN_ORDER, rows.m))
        numbers.append(members)
    return Rows(joined(parts).take(np.argsort(np.concatenate(numbers))), rows.subset, draws=rows.draws)


@partial(jax.jit, static_argnums=(0, 1))
def _sample(
    family: ComparisonFamily,
    m: int,
    seed: UInt32[Array, " 2"],
    lists: Listing,
    labels: Int[Array, " rows"],
    values: Float[Array, "components values"],
) -> Int[Array, "rows listed"]:
    params = jax.vmap(lambda flat: family.bind(flat, m))(values)
    width = lists.items.shape[1]

    def draw(inputs: tuple[Array, Listing, Array]) -> Array:
        key, row, label = inputs
        # Only the row's own worths are taken, or each row would copy those of all the items.
        own = {"log_worth": params["log_worth"][label, row.items]}
        if "log_delta" in params:
            own["log_delta"] = params["log_delta"][label]
        return family.sample_answer(key, row.places > 0, own)

    keys = jax.random.split(key_from(seed), len(labels))
    return map_rows(draw, (keys, lists, labels), width * family.cells_per_entry())


def _in_form_of(
    lists: Listing, drawn: Int[np.ndarray, "rows listed"], keeps_ties: bool, m: int
) -> SparseRows:
    """The drawn places, with what each list hides hidden."""
    if keeps_ties:
        drawn = np.take_along_axis(lists.places, np.maximum(drawn - 1, 0), axis=1) * (drawn > 0)
    n_placed = ((lists.places > 0) & (lists.places != UNPLACED)).sum(1, keepdims=True)
    is_kept = (drawn > 0) & (drawn <= n_placed)
    row = np.nonzero(is_kept)[0]
    items = lists.items[is_kept]
    ranks = drawn[is_kept].astype(np.int32)
    order = np.lexsort((items, ranks, row))
    return SparseRows(np.append(0, np.cumsum(is_kept.sum(1))), items[order], ranks[order], m)
