"""The ranking by which a result shows each component: its centre or, without one, its likeliest ranking."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Float, Int

from rankmix.kernels.axes import Ranks
from rankmix.kernels.moves import SHORT_MOVES_PER_ITEM, Move, apply_move, move_list
from rankmix.kernels.permutations import all_rankings
from rankmix.models.family import Family, overrides
from rankmix.models.limits import ENUMERATED_ITEMS
from rankmix.models.parameters import Params, Values


def shown_rankings(
    family: Family, centers: Int[np.ndarray, "*batch items"], values: Float[np.ndarray, "*batch values"]
) -> Int[np.ndarray, "*batch items"]:
    if family.has_center or overrides(family, "modal_ranking"):
        return family.modal_ranking(centers, values)
    with jax.enable_x64(True):
        modes = _modes(family, centers.shape[-1], values.reshape(-1, values.shape[-1]))
    return np.array(modes).reshape(centers.shape)


@partial(jax.jit, static_argnums=(0, 1))
def _modes(
    family: Family, m: int, values: Float[Array, "components values"]
) -> Int[Array, "components items"]:
    """Exact for as many items as can be enumerated, and otherwise by local search."""
    unused_center = jnp.arange(1, m + 1, dtype=jnp.int32)

    def mode(own_values: Values) -> Ranks:
        params = family.bind(own_values, m)
        if m > ENUMERATED_ITEMS:
            return _climb(family, unused_center, params)
        likeliest = jnp.argmax(family.internal_all_log_weights(unused_center, params))
        return jnp.asarray(all_rankings(m))[likeliest].astype(jnp.int32)

    return lax.map(mode, values)


def _climb(family: Family, center: Ranks, params: Params) -> Ranks:
    """Make each short move that raises the weight, until none does."""
    m = len(center)
    moves = jnp.asarray(move_list(m, SHORT_MOVES_PER_ITEM * m))

    def attempt(state: tuple[Ranks, Array], move: Array) -> tuple[tuple[Ranks, Array], None]:
        ranks, log_weight = state
        source, target, swaps = move
        candidate = apply_move(ranks, Move(source, target, swaps > 0))
        offered = family.log_weight(candidate, center, params)
        return (jnp.where(offered > log_weight, candidate, ranks), jnp.maximum(offered, log_weight)), None

    def sweep(state: tuple[Ranks, Array, Array]) -> tuple[Ranks, Array, Array]:
        ranks, before, _ = state
        (ranks, after), _ = lax.scan(attempt, (ranks, before), moves)
        return ranks, after, after > before

    start = (center, jnp.asarray(family.log_weight(center, center, params), float), jnp.asarray(True))
    ranks, _, _ = lax.while_loop(lambda state: state[2], sweep, start)
    return ranks
