"""The order of items from draws of a ranking: the refits of a bootstrap, or a posterior's draws.

Where the data leave an item's place open, a draw has its first and its last possible place. With the tail
(1 - level) / 2, an interval runs from that quantile of the first places to the opposite one of the last.

Simultaneous intervals are also at least  rank +- z spread,  where an item's spread is its root mean square
distance from its rank, and z is the `level` quantile of the largest such ratio in each draw.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeAlias

import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
from jax import Array, lax
from jaxtyping import Float, Int, UInt32

from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.uncertainty.log_worths import ranks_by
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.family import Family
from rankmix.planning import errors as planner

Places: TypeAlias = Int[np.ndarray, "2 _draws *components items"]  # the first and the last

_LEAST_SPREAD = 0.25  # of a place, so that an item which seldom moves does not set z for all
_ROUNDING = 1e-9


def widest_limits(samples: Sequence[Places], tail: float) -> tuple[np.ndarray, np.ndarray]:
    """The limits that hold the interval of every sample."""
    lowers = [np.quantile(first, tail, axis=0, method="inverted_cdf") for first, _ in samples]
    uppers = [np.quantile(last, 1 - tail, axis=0, method="inverted_cdf") for _, last in samples]
    return np.min(lowers, axis=0), np.max(uppers, axis=0)


@dataclass(frozen=True)
class DrawnPlaces:
    """Each sample shows one source of doubt, and the results allow for the worst of them."""

    ranking: Int[np.ndarray, " items"]
    samples: Sequence[Places]

    def table(self, level: float, simultaneous: bool) -> pd.DataFrame:
        first, last = widest_limits(self.samples, (1 - level) / 2)
        reach = np.zeros(len(self.ranking), int)
        if simultaneous:
            reach = np.max([self._joint_reach(sample, level) for sample in self.samples], axis=0)
        first = np.maximum(np.minimum(first, self.ranking - reach), 1)
        last = np.minimum(np.maximum(last, self.ranking + reach), len(self.ranking))
        return pd.DataFrame({"rank": self.ranking, "rank_lower": first, "rank_upper": last}, dtype=np.int64)

    def _joint_reach(self, sample: Places, level: float) -> Int[np.ndarray, " items"]:
        distances = np.abs(sample - self.ranking).max(axis=0)
        n_draws = len(distances)
        squares = (distances**2).sum(axis=0)
        spreads = np.maximum(np.sqrt(squares / n_draws), _LEAST_SPREAD)
        # The truth has had no part in the spreads, so each draw is measured by those of the others.
        of_others = np.maximum(np.sqrt((squares - distances**2) / max(n_draws - 1, 1)), _LEAST_SPREAD)
        ratios = np.sort((distances / of_others).max(axis=1))
        z = ratios[min(math.ceil(level * (n_draws + 1)), n_draws) - 1]
        return np.floor(z * spreads + _ROUNDING).astype(int)

    def prob_ahead(self) -> Float[np.ndarray, "items items"]:
        """From the sample that is least sure of each pair. An open order counts half each way."""
        by_sample = np.stack([_share_ahead(*sample) for sample in self.samples])
        least_sure = np.abs(by_sample - by_sample.swapaxes(1, 2)).argmin(axis=0)
        return np.take_along_axis(by_sample, least_sure[None], axis=0)[0]


def _share_ahead(
    first: Int[np.ndarray, "draws items"], last: Int[np.ndarray, "draws items"]
) -> Float[np.ndarray, "items items"]:
    is_open = first < last
    shares = []
    for a in range(first.shape[1]):
        is_ahead = last[:, a, None] < first
        may_be_either = ~is_ahead & (first[:, a, None] <= last) & (is_open[:, a, None] | is_open)
        shares.append((is_ahead + may_be_either / 2).mean(axis=0))
    return np.stack(shares) * ~np.eye(len(shares), dtype=bool)


@partial(jax.jit, static_argnums=(0, 1))
def _mean_ranks(
    family: Family,
    n_judges: int,
    seeds: UInt32[Array, "components 2"],
    centers: Int[Array, "components items"],
    values: Float[Array, "components values"],
) -> Float[Array, "components items"]:
    def of_component(component: tuple[Array, Array, Array]) -> Array:
        seed, center, own_values = component
        params = family.bind(own_values, len(center))
        keys = jax.random.split(key_from(seed), n_judges)
        ranks = jax.vmap(lambda key: family.sample(key, center, params))(keys)
        return jnp.mean(ranks, axis=0, dtype=float)

    return lax.map(of_component, (seeds, centers, values))


def population_places(
    family: Family, draws: Mixtures, weights: Float[np.ndarray, "draws components"], question: int
) -> DrawnPlaces:
    """The order of the mean ranks that each drawn mixture gives the items.

    Those are simulated anew for each draw, so the intervals include the error of that.
    """
    centers, values = draws.centers[question], draws.values[question]
    n_draws, n_components, m = centers.shape
    seeds = random_seeds(np.random.default_rng(0), n_draws * n_components)
    n_judges = planner.population_judges(len(seeds), m)
    with jax.enable_x64(True):
        by_component = _mean_ranks(
            family, n_judges, seeds, centers.reshape(-1, m), values.reshape(len(seeds), -1)
        )
    mean_ranks = (weights[..., None] * np.asarray(by_component).reshape(centers.shape)).sum(axis=1)
    places = np.stack([ranks_by(-own) for own in mean_ranks])
    return DrawnPlaces(ranks_by(-mean_ranks.mean(axis=0)), [np.stack([places, places])])
