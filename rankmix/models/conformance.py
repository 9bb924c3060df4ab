"""A check that a family's parts agree with its definition, by enumeration on a few items."""

from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Bool, Float
from scipy.special import chdtrc, logsumexp

from rankmix.data.errors import check_whole
from rankmix.data.rankings import Rankings
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.kernels.constraints import is_completion
from rankmix.kernels.permutations import all_rankings, all_weak_orders
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.families.bradley_terry import BradleyTerryFamily
from rankmix.models.families.davidson import DavidsonFamily
from rankmix.models.family import Family, overrides
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.likelihoods.routes import all_routes
from rankmix.models.observed import read_rows
from rankmix.models.parameters import Values
from rankmix.models.registry import resolve_family

_FEWEST_ITEMS = 3  # with two, every permutation is its own inverse
_MOST_ITEMS = 6
_JITTER = 0.3  # of the way to a bound, so that no value is special
_TOLERANCE = 1e-8  # of log probabilities, in double precision
_DRAWS = 20_000
_FEWEST_EXPECTED = 10  # rarer rankings are pooled for the chi-square test
_FALSE_ALARMS = 1e-6
_ROWS = 6
_DIFFERENCE_STEP = 1e-6
_GRADIENT_RTOL = 1e-4  # a central difference is no more exact
_GRADIENT_ATOL = 1e-5
_LOST_BY_ROUNDING = 1e-9


def check_family(family: str | Family, *, n_items: int = 4, seed: int = 0) -> None:
    """Raise a ValueError that names the first way in which a family contradicts itself.

    At random parameters, it checks that the probabilities sum to 1, that samples follow them, that
    partial and tied rows equal the sum over their completions by every method that fitting may use, that
    gradients match differences, that a centre update loses nothing, and that stated uniform values are so.

    Parameters
    ----------
    family : Family, or the name of a built-in one
    n_items : int
        From 3 to 6.
    seed : int
    """
    if check_whole("n_items", n_items, _FEWEST_ITEMS) > _MOST_ITEMS:
        raise ValueError(f"the check enumerates, so n_items must be at most {_MOST_ITEMS}, not {n_items}")
    with jax.enable_x64(True):
        check = _Check(
            *_in_full(resolve_family(family), n_items), np.random.default_rng(check_whole("seed", seed, 0))
        )
        check.probabilities()
        check.samples()
        check.rows()


def _in_full(family: Family, m: int) -> tuple[Family, int]:
    """The family with every outcome that it can have, and the items of a complete row."""
    if isinstance(family, DavidsonFamily):
        return DavidsonFamily(tuple(range(2, m + 1))), m
    return family, 2 if isinstance(family, BradleyTerryFamily) else m


class _Check:
    """One component at random values, with the probability of every outcome under it."""

    def __init__(self, family: Family, m: int, rng: np.random.Generator) -> None:
        self.family = family
        self.m = m
        self.rng = rng
        self.has_draws = isinstance(family, DavidsonFamily)
        self.outcomes = (all_weak_orders if family.weak_orders or self.has_draws else all_rankings)(m).astype(
            np.int32
        )
        # A rotation is not its own inverse, so a ranking taken for an ordering shows.
        self.center = np.roll(np.arange(1, m + 1, dtype=np.int32), int(family.has_center))
        self.values = self._random_values()

        def log_prob(ranks: Ranks, values: Values) -> Scalar:
            return family.log_prob(ranks, jnp.asarray(self.center), family.bind(values, m))

        self._score = jax.jit(jax.vmap(log_prob, (0, None)))
        self.log_probs = self.table(self.values)

    def _random_values(self) -> Float[np.ndarray, " values"]:
        parametrization = self.family.internal_parametrization(self.m)
        self.require(parametrization.n_values > 0, "it has no parameters")
        typical = parametrization.initial_values(self.rng.permutation(self.center)[None], np.ones(1))[0]
        room = np.minimum(typical - parametrization.lower, parametrization.upper - typical).clip(0, 1)
        return typical + self.rng.uniform(-_JITTER, _JITTER, len(typical)) * room

    def require(self, holds: Any, fault: str) -> None:
        if not holds:
            raise ValueError(f"the {self.family.name} family fails its check on {self.m} items: {fault}")

    def table(self, values: Float[np.ndarray, " values"]) -> np.ndarray:
        """The log probability of every outcome."""
        try:
            return np.asarray(self._score(self.outcomes, values))
        except (jax.errors.JAXTypeError, jax.errors.JAXIndexError) as error:
            raise ValueError(
                f"the {self.family.name} family must be written with jax.numpy, without if or int"
            ) from error

    def probabilities(self) -> None:
        self.require(self.log_probs.shape == (len(self.outcomes),), "log_weight must return one number")
        self.require(np.isfinite(self.log_probs).all(), "log_weight is not finite for every ranking")
        total = np.exp(logsumexp(self.log_probs))
        self.require(
            abs(total - 1) < _TOLERANCE, f"its probabilities sum to {total:.6g}; check log_normalizer"
        )
        uniform = self.family.internal_parametrization(self.m).uniform
        if not (np.isnan(uniform).any() or self.has_draws):  # Davidson's noise is uniform stage by stage
            self.require(np.ptp(self.table(uniform)) < _TOLERANCE, "its uniform values are not uniform")

    def samples(self) -> None:
        def draw(seed: Array, center: Ranks, values: Values) -> Array:
            params = self.family.bind(values, self.m)
            keys = jax.random.split(key_from(seed), _DRAWS)
            return jax.vmap(lambda key: self.family.sample(key, center, params))(keys)

        drawn = np.asarray(jax.jit(draw)(random_seeds(self.rng, 1)[0], self.center, self.values))
        self.require(drawn.shape == (_DRAWS, self.m), "sample must return one rank vector")
        digits = (self.m + 1) ** np.arange(self.m)
        observed = np.array([(drawn @ digits == code).sum() for code in self.outcomes @ digits])
        self.require(observed.sum() == _DRAWS, "sample returns something other than a rank vector")
        p_value = _chi_square_test(observed, _DRAWS * np.exp(self.log_probs))
        self.require(p_value > _FALSE_ALARMS, "sample does not follow log_weight")

    def rows(self) -> None:
        for kind, data in self._examples().items():
            rows = read_rows(self.family, data)
            if self.family.weak_orders or self.has_draws:
                agrees = (rows.dense()[:, None] == self.outcomes).all(-1)
            else:
                agrees = np.asarray(_agreement(rows.dense(), self.outcomes, rows.subset))
            for route in all_routes(self.family, rows):
                self._likelihood(route.build(), agrees, kind)

    def _examples(self) -> dict[str, Rankings]:
        """A few rows of each kind that the family takes."""
        full = self.outcomes[self.rng.choice(len(self.outcomes), _ROWS)]
        examples = {"complete": Rankings(full, partial="top")}
        if self.family.weak_orders or not self.family.internal_completes_rows:
            return examples
        lengths = np.arange(_ROWS)[:, None] % (self.m - 1) + 1
        gapped = np.where(full % 2 == 0, full, 0)
        tied = np.where(full == 2, 1, full)
        return examples | {
            "top-k": Rankings(np.where(full <= lengths, full, 0), partial="top"),
            "gapped and tied": Rankings(np.vstack([gapped, tied]), partial="top"),
            "subset": Rankings(np.where(np.arange(self.m) > 0, full, 0), partial="subset"),
        }

    def _likelihood(
        self, likelihood: Likelihood, agrees: Bool[np.ndarray, "rows outcomes"], kind: str
    ) -> None:
        def by_enumeration(values: np.ndarray) -> Float[np.ndarray, " rows"]:
            return np.log(agrees @ np.exp(self.table(values)))

        weights = self.rng.uniform(1, 3, len(agrees))
        direction = self.rng.normal(size=len(self.values))
        found = _exercise(likelihood, self.center, self.values, weights, direction)

        fault = f"{kind} rows differ from the sum over their completions"
        if kind in ("complete", "top-k") and overrides(self.family, "log_prob_top"):
            fault += "; check log_prob_top"
        self.require(np.allclose(found.log_probs, by_enumeration(self.values), atol=_TOLERANCE), fault)

        step = _DIFFERENCE_STEP * direction
        rise = weights @ (by_enumeration(self.values + step) - by_enumeration(self.values - step))
        self.require(
            np.isclose(found.derivative, rise / (2 * _DIFFERENCE_STEP), _GRADIENT_RTOL, _GRADIENT_ATOL),
            f"the gradient for {kind} rows is wrong",
        )
        self.require(
            found.center_gain > -_LOST_BY_ROUNDING,
            f"a centre update for {kind} rows lowers the likelihood, or guess_center is not a ranking",
        )


def _chi_square_test(observed: np.ndarray, expected: np.ndarray) -> float:
    """The p-value, with the rare outcomes added to the commonest."""
    cell = np.where(expected < _FEWEST_EXPECTED, expected.argmax(), np.arange(len(expected)))
    observed = np.bincount(cell, observed)[np.unique(cell)]
    expected = np.bincount(cell, expected)[np.unique(cell)]
    if len(expected) < 2:
        return 1.0
    return chdtrc(len(expected) - 1, ((observed - expected) ** 2 / expected).sum())


@partial(jax.jit, static_argnames="subset")
def _agreement(rows: Array, outcomes: Array, subset: bool) -> Bool[Array, "rows outcomes"]:
    return jax.vmap(lambda row: jax.vmap(lambda ranks: is_completion(ranks, row, subset))(outcomes))(rows)


class _Exercised(NamedTuple):
    log_probs: Float[Array, " rows"]
    derivative: Scalar  # of the objective, in the given direction
    center_gain: Scalar  # negative if the new centre is no ranking


@jax.jit
def _exercise(
    likelihood: Likelihood, center: Ranks, values: Values, weights: Weights, direction: Values
) -> _Exercised:
    family, m = likelihood.family, likelihood.m
    summary = likelihood.summarize(weights)
    params = family.bind(values, m)

    def objective(at: Values) -> Scalar:
        return likelihood.objective(center, family.bind(at, m), summary)

    if likelihood.has_own_hessian:  # its gradient is written out too, and only in reverse mode
        before, gradient = jax.value_and_grad(objective)(values)
        derivative = gradient @ direction
    else:
        before, derivative = jax.jvp(objective, (values,), (direction,))
    gain = jnp.zeros(())
    if family.has_center:
        moved = likelihood.best_center(center, params, summary, jnp.asarray(True))
        is_ranking = family.weak_orders or (jnp.sort(moved) == np.arange(1, m + 1)).all()
        gain = jnp.where(is_ranking, likelihood.objective(moved, params, summary) - before, -1)
    return _Exercised(likelihood.log_prob(center, params), derivative, gain)
