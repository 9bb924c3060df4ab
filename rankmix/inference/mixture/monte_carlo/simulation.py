"""Complete rankings drawn from a mixture, and hidden again as observed rows are."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.monte_carlo.batching import by_component
from rankmix.kernels.axes import Key, Ranks
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.family import Family
from rankmix.models.parameters import Params
from rankmix.models.rows import Rows
from rankmix.planning.simulation import sample_footprint


def draw_labels(
    log_weights: Float[np.ndarray, " components"], count: int, rng: np.random.Generator
) -> Int[np.ndarray, " draws"]:
    weights = np.exp(log_weights)
    return rng.choice(len(weights), count, p=weights / weights.sum()).astype(np.int32)


def draw_rankings(
    family: Family,
    labels: Int[np.ndarray, " draws"],
    centers: Int[np.ndarray, "components items"],
    values: Float[np.ndarray, "components values"],
    rng: np.random.Generator,
) -> Int[np.ndarray, "draws items"]:
    """A ranking from the component of each label."""
    seed = random_seeds(rng, 1)[0]
    with jax.enable_x64(True):
        return np.asarray(_sample(family, seed, labels, centers, values))


@partial(jax.jit, static_argnums=0)
def _sample(
    family: Family,
    seed: UInt32[Array, " 2"],
    labels: Int[Array, " draws"],
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
) -> Int[Array, "draws items"]:
    def draw(key: Key, component: tuple[Ranks, Params]) -> Ranks:
        return family.sample(key, *component).astype(jnp.int32)

    m = centers.shape[1]
    params = jax.vmap(lambda flat: family.bind(flat, m))(values)
    keys = jax.random.split(key_from(seed), len(labels))
    return by_component(draw, labels, keys, (centers, params), sample_footprint(m, family.weak_orders))


class Censor:
    """Hides of complete rankings what some rows hide: the same places, or under "subset" the same items."""

    def __init__(self, rows: Rows) -> None:
        self.rows = rows
        lists = rows.sparse
        # Counted from 0. Tied entries take the places of their block one after another.
        self._place_of_entry = lists.ranks - 1 + lists.position_in_row() - lists.listed_ahead()
        self._row_of_entry = lists.row_of_entry()

    def apply(self, ranks: Int[np.ndarray, "rows items"]) -> Int[np.ndarray, "rows items"]:
        """Each ranking as its row would have shown it."""
        if self.rows.kinds.complete:
            return ranks
        lists = self.rows.sparse
        row_of_entry = self._row_of_entry
        if self.rows.subset:
            drawn_ranks = ranks[row_of_entry, lists.items]
            shown_items = lists.items[np.lexsort((drawn_ranks, row_of_entry))]
        else:
            shown_items = np.argsort(ranks, axis=1)[row_of_entry, self._place_of_entry]
        censored = np.zeros_like(ranks)
        censored[row_of_entry, shown_items] = lists.ranks
        return censored
