"""The protocol at which families and algorithms meet."""

from collections.abc import Callable, Iterator
from dataclasses import KW_ONLY, dataclass
from math import factorial, prod
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpyro.distributions import Distribution, Uniform
from scipy.special import gammaln

from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import choose, log_sum, random_ranking
from rankmix.kernels.constraints import complete_by, is_completion, log_completion_count
from rankmix.kernels.permutations import all_rankings
from rankmix.models.likelihoods.base import Likelihood, Params, Route, RowLikelihood, row_routes
from rankmix.models.regularizers import Regularizer
from rankmix.models.rows import Kinds, Listing, Rows

ENUMERATED_ITEMS = 8


@dataclass(frozen=True)
class Parameter:
    """A continuous parameter of a family.

    Attributes
    ----------
    lower, upper : float
        The finite range within which it is fitted. The default prior is uniform on it.
    start : float
        A typical value. Starts are spread around it.
    shape : tuple of int
    uniform : float, optional
        The value at which all rankings are equally likely, which a noise component needs.
    """

    lower: float
    upper: float
    start: float
    _: KW_ONLY
    shape: tuple[int, ...] = ()
    uniform: float | None = None

    def __post_init__(self) -> None:
        if not -np.inf < self.lower < self.start < self.upper < np.inf:
            raise ValueError(f"a parameter needs finite bounds with lower < start < upper, not {self}")


class Latent(NamedTuple):
    """What one judge's row leaves unobserved: the whole ranking, and an order that generated it."""

    ranks: Any
    presentation: Any  # a rank vector, or empty for a family that needs none


class Family:
    """A family of distributions over rankings. Subclass it to add a model.

    Give a `name`, `parameters` and `log_weight`; the rest follows by enumeration, for up to 8 items.
    To go faster or further, override `prepare`, `log_normalizer`, `sample`, `log_prob_top`,
    `guess_center` and `max_items`. These take one ranking, one centre and a dict of parameters, and must
    be traceable by JAX. The other methods serve the algorithms, and are not part of the public interface.
    """

    name = ""
    has_center = True
    max_items: float = ENUMERATED_ITEMS
    weak_orders = False
    has_presentation = False
    has_shares = False  # whether the reported parameters sum to 1
    regularizer: Regularizer | None = None

    def parameters(self, m: int) -> dict[str, Parameter]:
        """The continuous parameters for `m` items, by name."""
        raise NotImplementedError

    def log_weight(self, ranks: Array, center: Array, params: Params) -> Array:
        """The log probability of a complete rank vector, up to a term that does not depend on it."""
        raise NotImplementedError

    def prepare(self, params: Params, m: int) -> Params:
        """Add entries that depend on the parameters alone, to have them computed once."""
        return params

    def log_normalizer(self, center: Array, params: Params) -> Array:
        return log_sum(self._all_log_weights(center, params))

    def sample(self, key: Array, center: Array, params: Params) -> Array:
        index = choose(self._all_log_weights(center, params), jax.random.uniform(key))
        return jnp.asarray(all_rankings(len(center)))[index].astype(jnp.int32)

    def log_prob_top(self, items: Array, places: Array, center: Array, params: Params) -> Array:
        """The log probability of a top-k list: `items` best first, and `places` 1 to k, then 0 as padding."""
        raise NotImplementedError

    def guess_center(self, place_counts: Array) -> Array:
        """A good centre, from the weight with which each item (row) takes each place (column)."""
        raise NotImplementedError

    def _all_log_weights(self, center: Array, params: Params) -> Array:
        if len(center) > ENUMERATED_ITEMS + 1:
            raise ValueError(f"{len(center)} items are too many to enumerate for the {self.name} model")
        rankings = jnp.asarray(all_rankings(len(center))).astype(jnp.int32)
        return jax.vmap(lambda ranks: self.log_weight(ranks, center, params))(rankings)

    def overrides(self, method: str) -> bool:
        return getattr(type(self), method) is not getattr(Family, method)

    def __reduce_ex__(self, protocol: Any) -> Any:
        """A built-in family reaches another process as that process's own, whose programs are compiled."""
        from rankmix.models.registry import FAMILIES, resolve_family

        return (
            (resolve_family, (self.name,))
            if FAMILIES.get(self.name) is self
            else super().__reduce_ex__(protocol)
        )

    def __repr__(self) -> str:
        return f"<{self.name} family>"

    # Parameters. Algorithms hold them as one flat vector of `values` per component.

    def layout(self, m: int, field: str) -> np.ndarray:
        """One field of the parameters, repeated for each of the flat values."""
        blocks = [[getattr(spec, field)] * prod(spec.shape) for spec in self.parameters(m).values()]
        return np.array([value for block in blocks for value in block], dtype=float)

    def unpack(self, values: Any, m: int) -> dict[str, Any]:
        params, start = {}, 0
        for name, spec in self.parameters(m).items():
            stop = start + prod(spec.shape)
            params[name], start = values[..., start:stop].reshape((*values.shape[:-1], *spec.shape)), stop
        return params

    def bind(self, values: Array, m: int) -> Params:
        return self.prepare(self.unpack(values, m), m)

    def report(self, values: Any, m: int) -> dict[str, Any]:
        """The parameters as users see them, from NumPy or JAX values with any leading axes."""
        return self.unpack(values, m)

    def values_of(self, reported: dict[str, Any], m: int) -> Array:
        """The inverse of `report`."""
        blocks = []
        for name, spec in self.parameters(m).items():
            block = jnp.asarray(reported[name], dtype=float)
            blocks.append(block.reshape((*block.shape[: block.ndim - len(spec.shape)], prod(spec.shape))))
        batch = jnp.broadcast_shapes(*(block.shape[:-1] for block in blocks))
        return jnp.concatenate([jnp.broadcast_to(b, (*batch, b.shape[-1])) for b in blocks], axis=-1)

    def priors(self, m: int) -> dict[str, Distribution]:
        """The default prior of each reported parameter of one component."""
        specs = self.parameters(m).items()
        return {name: Uniform(float(s.lower), float(s.upper)).expand(s.shape).to_event() for name, s in specs}

    def initial_values(self, rankings: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        """Values that concentrate on the given rankings; a strength of 1 is typical of real data."""
        lower, upper, start = (self.layout(rankings.shape[1], field) for field in ("lower", "upper", "start"))
        odds = (start - lower) / (upper - start) * strengths[:, None]
        return lower + (upper - lower) * odds / (1 + odds)

    def modal_ranking(self, centers: np.ndarray, values: np.ndarray) -> np.ndarray:
        return centers

    def count_parameters(self, m: int) -> int:
        return len(self.layout(m, "start"))

    def log_outcome_count(self, m: int) -> float:
        return float(gammaln(m + 1))

    def log_center_count(self, m: int) -> float:
        return self.log_outcome_count(m) * self.has_center

    def slope(self, objective: Callable[[Array], Array], values: Array, context: Any) -> tuple[Array, Array]:
        """The gradient of a log-likelihood, and its curvature as a matrix or a diagonal.

        `context` is the likelihood and the rows' weights, for families that need more than the objective.
        """
        if len(values) == 1:
            ones = jnp.ones_like(values)
            first, second = jax.jvp(lambda v: jax.jvp(objective, (v,), (ones,))[1], (values,), (ones,))
            return first[None], jnp.abs(second)[None]
        hessian, gradient = jax.jacfwd(lambda v: (jax.grad(objective)(v),) * 2, has_aux=True)(values)
        return gradient, -hessian

    def slope_cost(self, likelihood: Likelihood) -> float:
        """Roughly the nanoseconds of `slope`, with the Newton step that follows it."""
        size, once, each = len(self.layout(likelihood.m, "start")), 0.0, likelihood.cost
        if likelihood.summarizes:
            once, each = likelihood.cost, min(likelihood.cost, self.setup_cost(likelihood.m))
        if size == 1 or not self.takes_hessian(likelihood):
            return once + 4 * each
        return once + 4 * size * each + 150.0 * size**2

    def takes_hessian(self, likelihood: Likelihood) -> bool:
        return True

    def distribution(self, center: Any, reported: dict[str, Any]) -> Distribution:
        from rankmix.models.distributions.base import FamilyDistribution

        return FamilyDistribution(self, center, reported)

    # Observed rows.

    def check_size(self, m: int) -> None:
        if m > self.max_items:
            raise ValueError(
                f"the {self.name} model is exact for up to {self.max_items} items, and there are {m}; "
                "kendall, cayley and plackett_luce take any number"
            )

    def read(self, data: Rankings) -> Rows:
        """The rows in their simplest equivalent form: a tie for the last places says no more than a blank."""
        self.check_size(data.n_items)
        rows, m = data.internal_rows, data.n_items
        if data.partial == "subset" and rows.short.any():
            return Rows(rows, subset=True)
        if rows.tied.any():
            sizes = rows.block_sizes()
            last = (sizes > 1) & (rows.ranks + sizes > m) & np.repeat(rows.lengths == m, rows.lengths)
            rows = rows.keep(~last)
        return Rows(rows)

    def cautions(self, rows: Rows, counts: np.ndarray, items: tuple[str, ...]) -> list[str]:
        """What the user should know about fitting this family to these rows."""
        return []

    def fitted_cautions(self, values: np.ndarray) -> list[str]:
        """What the user should know about the (components, flat values) of a fit."""
        return []

    def log_prob(self, ranks: Array, center: Array, params: Params) -> Array:
        return self.log_weight(ranks, center, params) - self.log_normalizer(center, params)

    def reads_lists(self, kinds: Kinds, m: int) -> bool:
        """Whether `log_prob_list` covers rows of these kinds."""
        return self.overrides("log_prob_top") and not (kinds.subset or kinds.gapped or kinds.tied)

    def log_prob_list(self, row: Listing, center: Array, params: Params, subset: bool) -> Array:
        return self.log_prob_top(row.items, row.places, center, params)

    def log_prob_row(self, row: Array, center: Array, params: Params, subset: bool) -> Array:
        """The log probability of a row of any kind, for up to `any_row_items` items."""
        rankings = jnp.asarray(all_rankings(len(row))).astype(jnp.int32)
        fits = jax.vmap(lambda ranks: is_completion(ranks, row, subset))(rankings)
        log_weights = self._all_log_weights(center, params)
        return log_sum(jnp.where(fits, log_weights, -jnp.inf)) - self.log_normalizer(center, params)

    any_row_items = ENUMERATED_ITEMS

    def row_cost(self, length: int) -> float:
        """Roughly the nanoseconds to score a list of this length. Costs choose between exact methods."""
        return 20.0 + length * length

    def part_cost(self, length: int) -> float:
        """As `row_cost`, for a list among the many into which partial rows expand."""
        return self.row_cost(length)

    routes_serve_parts = False  # whether every route can `tally`, as the lists of partial rows must

    def part_route(self, parts: Rows) -> Route:
        cheapest = self.route(parts) if self.routes_serve_parts else None
        return cheapest or next(row_routes(self, parts))

    def setup_cost(self, m: int) -> float:
        """Roughly the nanoseconds to prepare and normalise one component."""
        return 20.0 * m if self.overrides("log_normalizer") else factorial(m) * self.row_cost(m)

    def routes(self, rows: Rows) -> Iterator[Route]:
        """The ways to compute the exact likelihood of these rows."""
        return row_routes(self, rows)

    def route(self, rows: Rows) -> Route | None:
        return min(self.routes(rows), key=lambda route: route.cost, default=None)

    # Unobserved rankings, for the Monte Carlo algorithms.

    def log_joint(self, latent: Latent, center: Array, params: Params) -> Array:
        return self.log_prob(latent.ranks, center, params)

    def completed(self, latents: Latent) -> Likelihood:
        """The likelihood of a batch of latent states."""
        return RowLikelihood.of_rankings(self, latents.ranks)

    def propose(
        self, key: Array, row: Array, kinds: Kinds, center: Array, params: Params, replay: Latent
    ) -> tuple[Latent, Array]:
        """A random completion, or `replay` unless that is zeros, with its log importance weight."""
        latent, log_count = self.uniform_latent(key, row, kinds)
        latent = jax.tree.map(lambda old, new: jnp.where(old > 0, old, new), replay, latent)
        return latent, self.log_joint(latent, center, params) + log_count

    def proposes_exactly(self, kinds: Kinds, m: int) -> bool:
        """Whether `propose` draws from the conditional distribution itself."""
        return False

    def blank_latent(self, m: int) -> Latent:
        return Latent(jnp.zeros(m, jnp.int32), jnp.zeros(m * self.has_presentation, jnp.int32))

    def uniform_latent(self, key: Array, row: Array, kinds: Kinds) -> tuple[Latent, Array]:
        """A uniformly random latent state that agrees with the row, and the log of their number."""
        m, keys = len(row), jax.random.split(key)
        ranks, log_count = row, jnp.zeros(())
        if not (kinds.complete or self.weak_orders):
            ranks = complete_by(random_ranking(keys[0], m), row, kinds.subset)
            log_count = log_completion_count(row, kinds.subset)
        if self.has_presentation:
            return Latent(ranks, random_ranking(keys[1], m)), log_count + gammaln(m + 1)
        return Latent(ranks, ranks[:0]), log_count
