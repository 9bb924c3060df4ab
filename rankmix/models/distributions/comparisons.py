"""The distributions of an answer, given the items shown. A value is a rank vector with 0 for the others."""

from functools import partial
from math import prod
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import constraints

from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import map_rows, random_ranking
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.models.comparisons.arithmetic import LOG_NOTHING
from rankmix.models.comparisons.family import UNPLACED, ComparisonFamily, listing_of
from rankmix.models.distributions.base import RankingDistribution
from rankmix.models.distributions.supports import as_numbers, subset_orders
from rankmix.models.families.bradley_terry import BradleyTerryFamily
from rankmix.models.families.davidson import DavidsonFamily
from rankmix.models.families.maxdiff import MaxDiffFamily
from rankmix.models.parameters import Values
from rankmix.models.rows import Listing

_BRADLEY_TERRY = BradleyTerryFamily()
_MAXDIFF = MaxDiffFamily()
_WORTH = constraints.independent(constraints.positive, 1)
_SHOWN = constraints.independent(constraints.boolean, 1)


@partial(jax.jit, static_argnums=(0, 1))
def _log_prob(family: ComparisonFamily, width: int, values: Array, rows: Array) -> Array:
    """No row ranks more than `width` items."""
    m = rows.shape[-1]

    def score(items: Array, places: Array, own_values: Values) -> Scalar:
        return family.log_prob_shown(Listing(items, places), family.bind(own_values, m))

    lists = jnp.vectorize(lambda row: tuple(listing_of(row, width)), signature="(m)->(w),(w)")(rows)
    log_probs = jnp.vectorize(score, signature="(w),(w),(p)->()")(*lists, values)
    return jnp.where(log_probs < LOG_NOTHING / 2, -jnp.inf, log_probs)


@partial(jax.jit, static_argnums=(0, 1, 2))
def _sample(
    family: ComparisonFamily, shape: tuple[int, ...], n_random: int, key: Array, values: Array, shown: Array
) -> Array:
    """With `n_random`, each draw shows that many items at random."""
    m = shown.shape[-1]
    params = jax.vmap(lambda own: family.bind(own, m))(values.reshape(-1, values.shape[-1]))
    shown_sets = shown.reshape(-1, m).astype(bool)

    def numbered(array: Array) -> Array:
        return jnp.broadcast_to(jnp.arange(prod(array.shape[:-1])).reshape(array.shape[:-1]), shape).ravel()

    def draw(inputs: tuple[Array, Array, Array]) -> Ranks:
        own_key, component, shown_set = inputs
        shown_key, answer_key = jax.random.split(own_key)
        is_shown = random_ranking(shown_key, m) <= n_random if n_random else shown_sets[shown_set]
        return family.sample_answer(answer_key, is_shown, jax.tree.map(lambda part: part[component], params))

    inputs = (jax.random.split(key, prod(shape)), numbered(values), numbered(shown))
    return map_rows(draw, inputs, m * family.cells_per_entry()).reshape(*shape, m)


class ComparisonDistribution(RankingDistribution):
    """Without `shown`, a value is scored given that its ranked items were the ones shown."""

    arg_constraints = {"worth": _WORTH, "shown": _SHOWN}  # noqa: RUF012
    pytree_aux_fields = ("_states_shown",)
    support = subset_orders
    family: ComparisonFamily

    def __init__(
        self, family: ComparisonFamily, arguments: dict[str, Any], shown: Any, validate_args: bool | None
    ) -> None:
        self._states_shown = shown is not None
        if shown is None:
            shown = np.ones(np.shape(arguments["worth"])[-1:], bool)
        super().__init__(family, {**arguments, "shown": shown}, validate_args)

    def log_prob(self, value: Any, intermediates: Any = None) -> Array:
        value = self.internal_checked(value)
        if self._validate_args and not isinstance(value, jax.core.Tracer):
            self._validate_sample(value)  # only for its warning: the value gets -inf in any case
        is_valid = subset_orders(value)
        if self._states_shown:
            is_valid &= ((value > 0) == self._arguments()["shown"]).all(-1)
        return jnp.where(is_valid, self._scored(value), -jnp.inf)

    def internal_log_prob_partial(self, value: Any, meaning: str) -> Array:
        """What `Partial` gives: rows are read as `rankmix.fit` reads them."""
        if self._states_shown:
            raise ValueError("under Partial, each row says which items were shown; leave out shown")
        value = self.internal_checked(value)
        if isinstance(value, jax.core.Tracer):
            if meaning == "top":
                raise ValueError(f"{self.family.name} takes top-k rows only as concrete arrays, not traced")
            return self.log_prob(jnp.nan_to_num(value))
        rows = self.family.read(Rankings(value.reshape(-1, value.shape[-1]), partial=meaning))
        ranks = rows.dense()
        if not rows.subset:
            ranks[(ranks == 0) & rows.sparse.short[:, None]] = UNPLACED
        return self._scored(ranks.reshape(value.shape))

    def _scored(self, rows: Any) -> Array:
        width = self.event_shape[0]
        if not isinstance(rows, jax.core.Tracer):  # a power of 2, so that few programs are compiled
            longest = int((rows > 0).sum(-1).max(initial=2))
            width = min(width, 1 << (longest - 1).bit_length())
        _, values = self.internal_parts()
        return _log_prob(self.family, width, values, rows.astype(np.int32))

    def _n_shown_at_random(self) -> int:
        return 0

    def sample(self, key: Any, sample_shape: tuple[int, ...] = ()) -> Array:
        _, values = self.internal_parts()
        shape = (*sample_shape, *self.batch_shape)
        return _sample(self.family, shape, self._n_shown_at_random(), key, values, self._arguments()["shown"])


class BradleyTerry(ComparisonDistribution):
    """P(a beats b) = worth[a] / (worth[a] + worth[b]).

    A draw is scored as half a win each, which is no probability, and is never sampled.

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.
    shown : array (..., m) of bool, optional
        The two items that meet. Without it, `log_prob` takes each value's pair as given, and `sample`
        picks a pair at random.

    Examples
    --------
    >>> round(float(np.exp(BradleyTerry([0.3, 0.2, 0.5]).log_prob([1, 2, 0]))), 4)
    0.6
    """

    def __init__(self, worth: Any, *, shown: Any = None, validate_args: bool | None = None) -> None:
        super().__init__(_BRADLEY_TERRY, {"worth": worth}, shown, validate_args)
        is_known = shown is not None and not isinstance(shown, jax.core.Tracer)
        if is_known and (np.count_nonzero(shown, axis=-1) != 2).any():
            raise ValueError("shown must flag two items for BradleyTerry; Davidson and MaxDiff take more")

    def _n_shown_at_random(self) -> int:
        return 0 if self._states_shown else 2


class Davidson(ComparisonDistribution):
    """Each stage takes a set of the remaining items, by delta[its size] times its geometric mean worth.

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.
    delta : float or array (..., sizes)
        From 0 up, for draws of 2, 3, ... items. Larger draws never occur. A number is for draws of 2.
    shown : array (..., m) of bool, optional
        The items compared. Without it, `log_prob` takes each value's ranked items as those shown, and
        `sample` shows all. For top-k rows, wrap the distribution in `Partial`.

    Examples
    --------
    >>> round(float(np.exp(Davidson([4.0, 1.0, 2.0], 2.5).log_prob([1, 1, 0]))), 4)
    0.5
    """

    arg_constraints = {  # noqa: RUF012
        "worth": _WORTH,
        "delta": constraints.independent(constraints.nonnegative, 1),
        "shown": _SHOWN,
    }

    def __init__(
        self, worth: Any, delta: Any, *, shown: Any = None, validate_args: bool | None = None
    ) -> None:
        delta = as_numbers(delta)
        if delta.ndim == 0:
            delta = delta[None]
        family = DavidsonFamily(tuple(range(2, delta.shape[-1] + 2)))
        super().__init__(family, {"worth": worth, "delta": delta}, shown, validate_args)


class MaxDiff(ComparisonDistribution):
    """The best of the items shown by worth, then the worst of the rest by inverse worth, and so on in turn.

    `sample` ranks all the items shown. To `log_prob`, a tie is an unknown order, so that 1, 2, 2, 4 is a best
    and a worst. A value whose ties are not those of picks from the two ends gives NaN.

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.
    shown : array (..., m) of bool, optional
        The items shown. Without it, `log_prob` takes each value's ranked items as those shown, and
        `sample` shows all.

    Examples
    --------
    >>> round(float(np.exp(MaxDiff([0.3, 0.2, 0.5, 0.9]).log_prob([2, 3, 1, 0]))), 4)
    0.3
    """

    def __init__(self, worth: Any, *, shown: Any = None, validate_args: bool | None = None) -> None:
        super().__init__(_MAXDIFF, {"worth": worth}, shown, validate_args)
