"""Draws from the posterior of a mixture, with the summaries that people ask of them."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block, plain
from rankmix.data.errors import check_whole
from rankmix.inference.diagnostics.arviz_export import parameter_variables, posterior_to_arviz
from rankmix.inference.diagnostics.convergence import convergence_doubts, convergence_table
from rankmix.inference.diagnostics.loo import LeaveOneOut, leave_one_out
from rankmix.inference.mixture.components import Components, rank_table
from rankmix.inference.mixture.groups.design import ONE_COMPONENT
from rankmix.inference.mixture.labels import typical_center
from rankmix.inference.mixture.parameters import Mixtures, Shape, side_by_side
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.uncertainty.display import coefficient_blocks
from rankmix.inference.uncertainty.of_posterior import PosteriorUncertainty
from rankmix.inference.uncertainty.result import ResultWithErrors
from rankmix.planning import bayes as planner

_OVER_DRAWS = (0, 1)  # the axes of chain and draw


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(ResultWithErrors):
    """The result of `rankmix.sample_posterior`. Components are sorted by falling mean weight.

    Attributes
    ----------
    model, k, shared_spread, noise, items, n_judges
    draws : dict of arrays (chain, draw, component, ...)
        ``weights``, ``center``, and ``theta``, ``pi`` or ``worth``. With several questions, a name ends
        in ``_question``. Under `groups_by`, also ``intercepts`` and ``slopes``: log odds against component
        0, with a slope for each of `group_terms`. ``weights`` are then the mean over the judges.
    weights, params
        Posterior means.
    centers : array (k, m)
        Each component's commonest centre or, where none stands out, the order of its mean ranks.
    questions : dict
        Each question's `items`, `centers` and `params`.
    coefficients : DataFrame
        Every continuous parameter, with its standard deviation and interval. See also `standings`.
    membership, membership_sd : array (rows, k)
        The posterior mean and standard deviation of each row's memberships.
    diagnostics : DataFrame
        R-hat and the effective sample size, at the worst entry of each variable.
    warnings : tuple of str
    """

    internal_kind = "posterior"
    membership_sd: np.ndarray
    diagnostics: pd.DataFrame
    _draws: tuple  # laid out as `Fit._point`, after the axes of chain and draw
    _stats: dict[str, np.ndarray]

    @classmethod
    def internal_of(
        cls,
        prepared: PreparedData,
        shape: Shape,
        draws: Mixtures,
        stats: dict[str, np.ndarray],
        membership: Float[np.ndarray, "rows components"],
        membership_sd: Float[np.ndarray, "rows components"],
    ) -> "Posterior":
        """The posterior of relabelled draws, with its diagnostics and warnings."""
        unchecked = cls(
            family=prepared.family,
            k=shape.k,
            shared_spread=shape.shared_spread,
            noise=shape.noise,
            rankings=prepared.data,
            weights=prepared.problem.mean_weights(draws).mean(_OVER_DRAWS),
            membership=membership,
            warnings=(),
            membership_sd=membership_sd,
            diagnostics=pd.DataFrame(),
            _draws=tuple(draws),
            _stats=stats,
            groups_by=prepared.groups_by,
        )
        diagnostics = convergence_table(unchecked.draws)
        unused = [ONE_COMPONENT] if prepared.groups is not None and shape.size == 1 else []
        warnings = (*unused, *prepared.cautions, *convergence_doubts(diagnostics, stats["diverging"]))
        return replace(unchecked, diagnostics=diagnostics, warnings=warnings)

    # The draws.

    @property
    def draws(self) -> dict[str, np.ndarray]:
        variables = parameter_variables(self, self.internal_draws, self._drawn_weights)
        return {name: values for name, (_, values) in variables.items()}

    @property
    def internal_draws(self) -> Mixtures:
        """The (chain, draw) mixtures as the algorithms hold them."""
        return Mixtures(*self._draws)

    def internal_mixture(self) -> Mixtures:
        n_rows, n_components = self.membership.shape
        n_draws = planner.predicting_draws(
            self.family.internal_workload, n_rows, self.internal_sizes, n_components
        )
        return side_by_side(self.internal_draws, n_draws)

    @property
    def _drawn_weights(self) -> Float[np.ndarray, "chains draws components"]:
        if self.groups_by is None:
            return np.exp(self.internal_draws.log_weights)
        return self._mean_prior_weights.copy()

    @cached_property
    def _mean_prior_weights(self) -> Float[np.ndarray, "chains draws components"]:
        """Kept, since it takes a pass over the judges at every draw."""
        return self.internal_mean_weights(self.internal_draws)

    @property
    def _drawn_components(self) -> dict[str, Components]:
        """By question, with leading axes of chain and draw."""
        return self.internal_components(self.internal_draws)

    @property
    def _drawn_centers(self) -> list[Int[np.ndarray, "draws components items"]]:
        """By question, the centres of all chains, without the noise component."""
        return [_pooled_centers(drawn)[:, : self.k] for drawn in self._drawn_components.values()]

    # Summaries.

    def internal_uncertainty(self, robust: bool | None = None) -> PosteriorUncertainty:
        if robust is not None:
            raise ValueError(
                "robust chooses the errors of rankmix.fit, and a posterior has its own; leave it out"
            )
        return PosteriorUncertainty(self, self.internal_draws, self._drawn_weights)

    @property
    def questions(self) -> dict[str, Components]:
        return {name: self._summarized(drawn) for name, drawn in self._drawn_components.items()}

    def _summarized(self, drawn: Components) -> Components:
        """The typical centres and the mean parameters."""
        by_component = _pooled_centers(drawn).swapaxes(0, 1)
        centers = np.stack([typical_center(visited, self.family.weak_orders) for visited in by_component])
        params = {name: values.mean(_OVER_DRAWS) for name, values in drawn.params.items()}
        return Components(drawn.items, centers, params, drawn.terms)

    def rank_intervals(self, *, level: float = 0.95) -> Any:
        """A table of each item's median rank in each component's centre, with a central credible interval."""
        questions = zip(self._drawn_centers, self.rankings.values(), strict=True)
        return self.internal_by_question(
            [rank_table(centers, data.items, level) for centers, data in questions]
        )

    def prob_top(self, places: int = 1) -> Any:
        """The (k, items) probability that an item is within the first `places` of a component's centre."""
        places = check_whole("places", places)
        return self.internal_by_question([(centers <= places).mean(0) for centers in self._drawn_centers])

    def loo(self) -> LeaveOneOut:
        """Leave-one-judge-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""
        return leave_one_out(self, self.internal_draws, self.diagnostics["ess"].mean())

    # Export and display.

    def to_arviz(
        self, *, pointwise: bool | None = None, membership: bool | None = None, seed: int = 0
    ) -> Any:
        """The draws, sample statistics, pointwise log-likelihood, posterior predictive and data, for ArviZ.

        Parameters
        ----------
        pointwise : bool, optional
            Include each judge's log-likelihood at every draw. By default, where it is exact and
            at most 50 million numbers; `loo` has no such limit.
        membership : bool, optional
            Include each row's memberships at every draw. By default, up to 1,000 for each draw.
            Their means are always in ``constant_data``.
        seed : int
            Of the posterior predictive rankings, which come from evenly spaced draws.
        """
        seed = check_whole("seed", seed, 0)
        return posterior_to_arviz(self, self.internal_draws, self._stats, pointwise, membership, seed)

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON. Memberships are in `to_frame`."""
        n_chains, n_draws, _ = self.internal_draws.log_weights.shape
        own_figures = {
            "chains": n_chains,
            "draws": n_draws,
            "sd": {name: values.std(_OVER_DRAWS) for name, values in self.draws.items()},
            "coefficients": self.coefficients,
            "error_kind": self.error_kind,
            "diagnostics": self.diagnostics.reset_index(),
        }
        return plain(self._figures() | own_figures)

    def _blocks(self) -> list[Block]:
        n_chains, n_draws, _ = self.internal_draws.log_weights.shape
        blocks: list[Block] = [f"Posterior of {self._headline}: {n_chains} x {n_draws:,} draws."]
        for name, drawn in self._drawn_components.items():
            summary = self._summarized(drawn)
            if len(self.rankings) > 1:
                blocks.append(f"Question {name}:")
            blocks += [
                self._component_table(summary, drawn),
                *summary.internal_vector_tables(with_terms=False),
            ]
        blocks += coefficient_blocks(self.coefficients)
        return [*blocks, self.diagnostics, *(f"Warning: {warning}" for warning in self.warnings)]

    def _component_table(self, summary: Components, drawn: Components) -> pd.DataFrame:
        """Each mean with its standard deviation, and each typical centre with its probability."""
        table = summary.internal_table(weight=self.weights, weight_sd=self._drawn_weights.std(_OVER_DRAWS))
        for name, values in drawn.params.items():
            if name in table:
                table.insert(table.columns.get_loc(name) + 1, f"{name}_sd", values.std(_OVER_DRAWS))
        if "centre" in table:
            is_typical = (drawn.centers == summary.centers).all(-1)
            table.insert(table.shape[1] - 1, "centre_probability", is_typical.mean(_OVER_DRAWS))
        return table


def _pooled_centers(drawn: Components) -> Int[np.ndarray, "draws components items"]:
    *_, n_components, m = drawn.centers.shape
    return drawn.centers.reshape(-1, n_components, m)
