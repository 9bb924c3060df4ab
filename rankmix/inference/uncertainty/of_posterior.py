"""How sure a posterior is: the tables of a fit, from draws.

An estimate is the posterior mean, an error the standard deviation, and an interval the central credible one.
In place of a p-value stands twice the probability of the rarer sign.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import log_softmax, logsumexp

from rankmix.inference.mixture.parameters import Mixtures, take, thinned
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.uncertainty.coefficients import (
    block_rows,
    group_blocks,
    in_a_line,
    joined_rows,
    value_blocks,
    weight_rows,
)
from rankmix.inference.uncertainty.drawn_places import DrawnPlaces, population_places
from rankmix.inference.uncertainty.log_worths import LogWorths, as_pair_variances, ranks_by
from rankmix.inference.uncertainty.matrices import Layout, row_chunks
from rankmix.inference.uncertainty.result import Uncertainty
from rankmix.models.modes import shown_rankings
from rankmix.planning import errors as planner


def _summarized(draws: Float[np.ndarray, "draws figures"], level: float) -> pd.DataFrame:
    tail = (1 - level) / 2
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0)
    n_rarer = np.minimum((draws >= 0).sum(axis=0), (draws <= 0).sum(axis=0))
    rarer_sign = (n_rarer + 1) / (len(draws) + 1)  # no number of draws can show that it is 0
    return pd.DataFrame(
        {
            "estimate": draws.mean(axis=0),
            "se": draws.std(axis=0),
            "lower": lower,
            "upper": upper,
            "p": np.minimum(2 * rarer_sign, 1),
        }
    )


@dataclass(frozen=True)
class DrawnLogWorths(LogWorths):
    draws: Float[np.ndarray, "draws items"] = field(kw_only=True)

    @classmethod
    def of_draws(cls, draws: Float[np.ndarray, "draws items"]) -> "DrawnLogWorths":
        draws = draws - draws.mean(axis=1, keepdims=True)
        variances = as_pair_variances(np.cov(draws.T))
        everyone = np.ones(draws.shape[1], bool)
        return cls(draws.mean(axis=0), variances, has_error=everyone, is_unsure=~everyone, draws=draws)

    @property
    def _places(self) -> DrawnPlaces:
        ranks = np.stack([ranks_by(drawn) for drawn in self.draws])
        return DrawnPlaces(ranks_by(self.estimate), [np.stack([ranks, ranks])])

    def limits(self, errors: Float[np.ndarray, " items"], level: float) -> dict[str, np.ndarray]:
        summary = _summarized(self.draws, level)
        return {side: summary[side].to_numpy() for side in ("lower", "upper")}

    def rank_table(self, level: float, simultaneous: bool) -> pd.DataFrame:
        return self._places.table(level, simultaneous)

    def prob_ahead(self) -> Float[np.ndarray, "items items"]:
        return self._places.prob_ahead()

    def contrasts(
        self, a: Int[np.ndarray, " pairs"], b: Int[np.ndarray, " pairs"], level: float
    ) -> pd.DataFrame:
        chunks = row_chunks(len(a), len(self.draws))
        tables = [_summarized(self.draws[:, a[pairs]] - self.draws[:, b[pairs]], level) for pairs in chunks]
        return pd.concat(tables, ignore_index=True)


class PosteriorUncertainty(Uncertainty):
    kind = "posterior"

    def __init__(
        self, posterior: MixtureResult, draws: Mixtures, weights: Float[np.ndarray, "chains draws components"]
    ) -> None:
        self.posterior = posterior
        self.draws = thinned(draws, None)
        self.weights = weights.reshape(self.draws.log_weights.shape)
        self.layout = Layout.of(self.draws)

    def notes(self) -> list[str]:
        notes = ["Errors are posterior standard deviations, and intervals are credible ones."]
        judges = self.posterior.internal_judges
        if judges.give_several_rows and not self.posterior.same_ranking:
            notes.append(
                "They take a judge's rows as independent given the group; a fit's robust errors do not."
            )
        return notes

    @cached_property
    def _in_a_line(self) -> Float[np.ndarray, "draws parameters"]:
        return in_a_line(self.draws)

    def coefficients(self, level: float) -> pd.DataFrame:
        posterior, layout = self.posterior, self.layout
        tables = [weight_rows(_summarized(self.weights, level))] if layout.n_logits else []
        for block in (
            *group_blocks(posterior, layout),
            *value_blocks(posterior, layout),
        ):
            drawn = (block.matrix @ self._in_a_line.T).T
            shown = drawn if block.shown is None else block.shown(drawn)
            tables.append(block_rows(block, _summarized(shown, level)))
        return joined_rows(posterior, tables)

    def log_worths(self, question: int, component: int | None) -> LogWorths:
        parametrization = self.posterior.internal_parametrizations[question]
        to_log_worths = parametrization.log_worth_map()
        assert to_log_worths is not None
        by_component = [(to_log_worths @ values.T).T for values in self.draws.values[question].swapaxes(0, 1)]
        if component is not None:
            return DrawnLogWorths.of_draws(by_component[component])
        log_shares = log_softmax(by_component, axis=-1)
        return DrawnLogWorths.of_draws(logsumexp(log_shares, axis=0, b=self.weights.T[..., None]))

    def places(self, question: int, component: int | None) -> DrawnPlaces:
        family = self.posterior.family
        if component is None:
            n_draws = len(self.weights)
            kept = np.linspace(0, n_draws - 1, min(n_draws, planner.POPULATION_DRAWS), dtype=int)
            return population_places(family, take(self.draws, kept), self.weights[kept], question)
        centers, values = (
            self.draws.centers[question][:, component],
            self.draws.values[question][:, component],
        )
        drawn = shown_rankings(family, centers, values)
        typical = list(self.posterior.questions.values())[question].centers[component]
        return DrawnPlaces(typical, [np.stack([drawn, drawn])])
