"""A check that a family's parts agree with its definition, by enumeration on a few items."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from scipy.special import chdtrc, logsumexp

from rankmix.data.errors import check_whole
from rankmix.data.rankings import Rankings
from rankmix.kernels.constraints import is_completion
from rankmix.kernels.permutations import all_rankings, all_weak_orders
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Likelihood
from rankmix.models.registry import resolve_family

_DRAWS = 20_000
_FALSE_ALARMS = 1e-6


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
    if check_whole("n_items", n_items, 3) > 6:
        raise ValueError(f"the check enumerates, so n_items must be at most 6, not {n_items}")
    with jax.enable_x64(True):
        check = _Check(resolve_family(family), n_items, np.random.default_rng(check_whole("seed", seed, 0)))
        check.probabilities()
        check.samples()
        check.rows()


class _Check:
    def __init__(self, family: Family, m: int, rng: np.random.Generator) -> None:
        self.family, self.m, self.rng = family, m, rng
        self.outcomes = (all_weak_orders if family.weak_orders else all_rankings)(m).astype(np.int32)
        # A rotation is not its own inverse, so a ranking taken for an ordering shows.
        self.center = np.roll(np.arange(1, m + 1, dtype=np.int32), int(family.has_center))
        lower, upper = family.layout(m, "lower"), family.layout(m, "upper")
        self.require(len(lower) > 0, "it has no parameters")
        values = family.initial_values(rng.permutation(self.center)[None], np.ones(1))[0]
        self.values = values + rng.uniform(-0.3, 0.3, len(values)) * np.minimum(
            values - lower, upper - values
        ).clip(0, 1)
        self._score = jax.jit(
            jax.vmap(lambda r, v: family.log_prob(r, jnp.asarray(self.center), family.bind(v, m)), (0, None))
        )
        self.log_probs = self.table(self.values)

    def require(self, holds: Any, fault: str) -> None:
        if not holds:
            raise ValueError(f"the {self.family.name} family fails its check on {self.m} items: {fault}")

    def table(self, values: np.ndarray) -> np.ndarray:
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
        self.require(abs(total - 1) < 1e-8, f"its probabilities sum to {total:.6g}; check log_normalizer")
        uniform = self.family.layout(self.m, "uniform")
        self.require(
            np.isnan(uniform).any() or np.ptp(self.table(uniform)) < 1e-8,
            "its uniform values are not uniform",
        )

    def samples(self) -> None:
        def draw(seed: Any, center: Any, values: Any) -> Any:
            params = self.family.bind(values, self.m)
            return jax.vmap(lambda key: self.family.sample(key, center, params))(
                jax.random.split(key_from(seed), _DRAWS)
            )

        drawn = np.asarray(jax.jit(draw)(random_seeds(self.rng, 1)[0], self.center, self.values))
        self.require(drawn.shape == (_DRAWS, self.m), "sample must return one rank vector")
        digits = (self.m + 1) ** np.arange(self.m)
        observed = np.array([(drawn @ digits == code).sum() for code in self.outcomes @ digits])
        self.require(observed.sum() == _DRAWS, "sample returns something other than a rank vector")
        expected = _DRAWS * np.exp(self.log_probs)
        cell = np.where(expected < 10, expected.argmax(), np.arange(len(expected)))
        observed, expected = (np.bincount(cell, counts)[np.unique(cell)] for counts in (observed, expected))
        statistic = ((observed - expected) ** 2 / expected).sum()
        self.require(
            len(expected) < 2 or chdtrc(len(expected) - 1, statistic) > _FALSE_ALARMS,
            "sample does not follow log_weight",
        )

    def rows(self) -> None:
        full = self.outcomes[self.rng.choice(len(self.outcomes), 6)]
        cases = [("complete", "top", full)]
        if not self.family.weak_orders:
            cases += [
                ("top-k", "top", np.where(full <= np.arange(6)[:, None] % (self.m - 1) + 1, full, 0)),
                (
                    "gapped and tied",
                    "top",
                    np.vstack([np.where(full % 2 == 0, full, 0), np.where(full == 2, 1, full)]),
                ),
                ("subset", "subset", np.where(np.arange(self.m) > 0, full, 0)),
            ]
        for kind, partial, ranks in cases:
            rows = self.family.read(Rankings(ranks, partial=partial))
            if self.family.weak_orders:
                agrees = (rows.dense()[:, None] == self.outcomes).all(-1)
            else:
                agrees = np.asarray(_completions(rows.dense(), self.outcomes, rows.subset))
            for route in self.family.routes(rows):
                self._likelihood(route.build(), agrees, kind)

    def _likelihood(self, likelihood: Likelihood, agrees: np.ndarray, kind: str) -> None:
        def expected(values: np.ndarray) -> np.ndarray:
            return np.log(agrees @ np.exp(self.table(values)))

        weights, direction = self.rng.uniform(1, 3, len(agrees)), self.rng.normal(size=len(self.values))
        scores, slope, gain = _exercise(likelihood, self.center, self.values, weights, direction)
        hint = "; check log_prob_top" * (
            kind in ("complete", "top-k") and self.family.overrides("log_prob_top")
        )
        self.require(
            np.allclose(scores, expected(self.values), atol=1e-8),
            f"{kind} rows differ from the sum over their completions{hint}",
        )
        difference = (
            weights
            @ (expected(self.values + 1e-6 * direction) - expected(self.values - 1e-6 * direction))
            / 2e-6
        )
        self.require(
            np.isclose(slope, difference, rtol=1e-4, atol=1e-5), f"the gradient for {kind} rows is wrong"
        )
        self.require(
            gain > -1e-9,
            f"a centre update for {kind} rows lowers the likelihood, or guess_center is not a ranking",
        )


_completions = jax.jit(
    jax.vmap(jax.vmap(lambda row, ranks, s: is_completion(ranks, row, s), (None, 0, None)), (0, None, None)),
    static_argnums=2,
)


@jax.jit
def _exercise(likelihood: Likelihood, center: Any, values: Any, weights: Any, direction: Any) -> tuple:
    family, m, summary = likelihood.family, likelihood.m, likelihood.summarize(weights)
    params = family.bind(values, m)
    before, slope = jax.jvp(
        lambda v: likelihood.objective(center, family.bind(v, m), summary), (values,), (direction,)
    )
    gain = jnp.zeros(())
    if family.has_center:
        moved = likelihood.best_center(center, params, summary, jnp.asarray(True))
        valid = family.weak_orders or (jnp.sort(moved) == np.arange(1, m + 1)).all()
        gain = jnp.where(valid, likelihood.objective(moved, params, summary) - before, -1)
    return likelihood.log_prob(center, params), slope, gain
