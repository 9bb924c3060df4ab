"""Complete rankings drawn from a mixture, and hidden again as observed rows are."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from rankmix.inference.mixture.monte_carlo.latent import by_component
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.family import Family
from rankmix.models.rows import Rows


@partial(jax.jit, static_argnums=0)
def _sample(family: Family, seed: Array, labels: Array, centers: Array, values: Array) -> Array:
    m = centers.shape[1]
    components = (centers, jax.vmap(lambda flat: family.bind(flat, m))(values))
    cells = m * 2.0 ** min(m, 12) if family.weak_orders else 4 * m * min(m, 50)
    keys = jax.random.split(key_from(seed), len(labels))
    return by_component(
        lambda key, one: family.sample(key, *one).astype(jnp.int32), labels, keys, components, cells
    )


def draw_labels(log_weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    weights = np.exp(log_weights)
    return rng.choice(len(weights), count, p=weights / weights.sum()).astype(np.int32)


def draw_rankings(
    family: Family, labels: np.ndarray, centers: np.ndarray, values: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """A ranking from the component of each label."""
    with jax.enable_x64(True):
        return np.asarray(_sample(family, random_seeds(rng, 1)[0], labels, centers, values))


class Censor:
    """Hides of complete rankings what some rows hide: the same places, or under "subset" the same items."""

    def __init__(self, rows: Rows) -> None:
        self.rows, lists = rows, rows.sparse
        self._places = lists.ranks - 1 + lists.position_in_row() - lists.listed_ahead()
        self._owner = lists.row_of_entry()

    def apply(self, ranks: np.ndarray) -> np.ndarray:
        lists, owner = self.rows.sparse, self._owner
        if self.rows.kinds.complete:
            return ranks
        if self.rows.subset:
            items = lists.items[np.lexsort((ranks[owner, lists.items], owner))]
        else:
            items = np.argsort(ranks, axis=1)[owner, self._places]
        hidden = np.zeros_like(ranks)
        hidden[owner, items] = lists.ranks
        return hidden
