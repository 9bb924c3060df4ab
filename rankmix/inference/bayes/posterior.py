"""Draws from the posterior of a mixture, with the summaries that people ask of them."""

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block, plain
from rankmix.data.errors import check_whole
from rankmix.inference.diagnostics.arviz_bridge import rhat_and_ess
from rankmix.inference.diagnostics.arviz_export import parameter_variables, posterior_to_arviz
from rankmix.inference.diagnostics.loo import LeaveOneOut, leave_one_out
from rankmix.inference.mixture.components import Components
from rankmix.inference.mixture.labels import typical_center
from rankmix.inference.mixture.prediction import MixtureResult, check_cells
from rankmix.inference.mixture.problem import Mixtures, Shape, side_by_side

if TYPE_CHECKING:
    from rankmix.inference.mixture.prepared import PreparedData

_PREDICTIVE_DRAWS = 400
_PREDICTIVE_COST = 4e9
_CHECKED_VALUES = 300
_MAX_RHAT, _MAX_CENTER_RHAT, _MIN_ESS_PER_CHAIN = 1.01, 1.05, 100


@dataclass(frozen=True, eq=False, repr=False)
class Posterior(MixtureResult):
    """The result of `rankmix.sample_posterior`. Components are sorted by falling mean weight.

    Attributes
    ----------
    model, k, shared_spread, noise, items, n_judges
    draws : dict of arrays (chain, draw, component, ...)
        ``weights``, ``center``, and ``theta``, ``pi`` or ``worth``. With several questions, a name ends
        in ``_question``.
    weights, params
        Posterior means.
    centers : array (k, m)
        Each component's commonest centre or, where none stands out, the order of its mean ranks.
    questions : dict
        Each question's `items`, `centers` and `params`.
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
        prepared: "PreparedData",
        shape: Shape,
        draws: Mixtures,
        stats: dict,
        mean: np.ndarray,
        sd: np.ndarray,
    ) -> "Posterior":
        weights = np.exp(draws.log_weights).mean((0, 1))
        common = (
            prepared.family,
            shape.k,
            shape.shared_spread,
            shape.noise,
            prepared.data,
            weights,
            mean,
            (),
        )
        unchecked = cls(*common, sd, pd.DataFrame(), tuple(draws), stats)
        table = _diagnose(unchecked.draws)
        return replace(
            unchecked, diagnostics=table, warnings=(*prepared.cautions, *_doubts(table, stats["diverging"]))
        )

    @property
    def internal_draws(self) -> Mixtures:
        """The (chain, draw) mixtures as the algorithms hold them."""
        return Mixtures(*self._draws)

    @property
    def internal_sample_stats(self) -> dict[str, np.ndarray]:
        return self._stats

    def internal_mixture(self) -> Mixtures:
        cost = sum(
            len(data) * self.family.workload.row(min(data.n_items, 12))
            + 10 * self.family.workload.setup(data.n_items)
            for data in self.rankings.values()
        )
        count = np.clip(_PREDICTIVE_COST / (cost * len(self.weights)), 20, _PREDICTIVE_DRAWS)
        return side_by_side(self.internal_draws, int(count))

    @property
    def internal_drawn(self) -> dict[str, Components]:
        return self.internal_components(self.internal_draws)

    @property
    def draws(self) -> dict[str, np.ndarray]:
        variables = parameter_variables(self, np.exp(self._draws[0]), self.internal_drawn)
        return {name: values for name, (_, values) in variables.items()}

    @property
    def questions(self) -> dict[str, Components]:
        summaries = {}
        for name, drawn in self.internal_drawn.items():
            visited = drawn.centers.reshape(-1, *drawn.centers.shape[2:])
            centers = np.stack(
                [typical_center(visited[:, j], self.family.weak_orders) for j in range(len(self.weights))]
            )
            summaries[name] = Components(
                drawn.items, centers, {p: v.mean((0, 1)) for p, v in drawn.params.items()}
            )
        return summaries

    def _center_draws(self) -> list[np.ndarray]:
        """By question, the (all draws, k, m) centres, without the noise component."""
        return [
            drawn.centers.reshape(-1, *drawn.centers.shape[2:])[:, : self.k]
            for drawn in self.internal_drawn.values()
        ]

    def rank_intervals(self, *, level: float = 0.95) -> Any:
        """A table of each item's median rank in each component's centre, with a central credible interval."""
        return self.internal_by_question(
            [
                rank_table(c, data.items, level)
                for c, data in zip(self._center_draws(), self.rankings.values(), strict=True)
            ]
        )

    def prob_ahead(self) -> Any:
        """The (k, a, b) probability that a component's centre puts item a ahead of item b."""
        cells, tables = self.k * sum(data.n_items**2 for data in self.rankings.values()), []
        check_cells(cells, "probabilities of all pairs", "use rank_intervals or prob_top")
        for centers in self._center_draws():
            by_item = [(centers[:, :, item, None] < centers).mean(0) for item in range(centers.shape[-1])]
            tables.append(np.stack(by_item, axis=1))
        return self.internal_by_question(tables)

    def prob_top(self, places: int = 1) -> Any:
        """The (k, items) probability that an item is within the first `places` of a component's centre."""
        return self.internal_by_question(
            [(c <= check_whole("places", places)).mean(0) for c in self._center_draws()]
        )

    def loo(self) -> LeaveOneOut:
        """Leave-one-judge-out cross-validation, by ArviZ's Pareto-smoothed importance sampling."""
        return leave_one_out(self)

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
        return posterior_to_arviz(self, pointwise, membership, check_whole("seed", seed, 0))

    def to_dict(self) -> dict[str, Any]:
        """The figures in plain Python types, ready for JSON. Memberships are in `to_frame`."""
        chains, draws = self._draws[0].shape[:2]
        sd = {name: values.std((0, 1)) for name, values in self.draws.items()}
        diagnostics = self.diagnostics.reset_index()
        return plain(
            self._figures() | {"chains": chains, "draws": draws, "sd": sd, "diagnostics": diagnostics}
        )

    def _blocks(self) -> list[Block]:
        chains, draws = self._draws[0].shape[:2]
        blocks: list[Block] = [f"Posterior of {self._headline}: {chains} x {draws:,} draws."]
        spread = np.exp(self._draws[0]).std((0, 1))
        for (name, question), drawn in zip(self.questions.items(), self.internal_drawn.values(), strict=True):
            table = question.internal_table(weight=self.weights, weight_sd=spread)
            for param, values in drawn.params.items():
                if param in table:
                    table.insert(table.columns.get_loc(param) + 1, f"{param}_sd", values.std((0, 1)))
            table.insert(
                table.shape[1] - 1,
                "centre_probability",
                (drawn.centers == question.centers).all(-1).mean((0, 1)),
            )
            blocks += [f"Question {name}:"] * (len(self.rankings) > 1) + [
                table,
                *question.internal_vector_tables(),
            ]
        return [*blocks, self.diagnostics, *(f"Warning: {warning}" for warning in self.warnings)]


def checked_level(level: Any) -> float:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def rank_table(
    centers: np.ndarray,
    items: tuple[str, ...],
    level: float,
    limits: tuple[np.ndarray, np.ndarray] | None = None,
) -> pd.DataFrame:
    """The median and a central interval of each item's rank among (draws, components, items) centres.

    `limits` are (components, items) arrays to give in place of that interval.
    """
    tail = (1 - checked_level(level)) / 2
    lower, median, upper = np.quantile(centers, [tail, 0.5, 1 - tail], axis=0, method="inverted_cdf").reshape(
        3, -1
    )
    if limits is not None:
        lower, upper = map(np.ravel, limits)
    index = pd.MultiIndex.from_product([range(centers.shape[1]), items], names=["component", "item"])
    columns = {"rank": median, "lower": lower, "upper": upper, "mean": centers.mean(0).ravel()}
    return (
        pd.DataFrame(columns, index=index).reset_index().sort_values(["component", "mean"], ignore_index=True)
    )


def _diagnose(draws: dict[str, np.ndarray]) -> pd.DataFrame:
    rows = {}
    for name, values in draws.items():
        flat = values.reshape(*values.shape[:2], -1).astype(float)
        flat = flat[..., np.ptp(flat, axis=(0, 1)) > 1e-12]
        if not flat.size:
            continue  # a value that never moves has no R-hat, which is no failure
        # With thousands of items, the entries on which the halves of the chains differ most stand for all.
        halves = flat[:, : flat.shape[1] // 2 * 2].reshape(2 * len(flat), -1, flat.shape[-1])
        worst = np.argsort(-halves.mean(1).std(0) / flat.std((0, 1)))[:_CHECKED_VALUES]
        rhat, ess = rhat_and_ess(flat[..., worst])
        stuck = len(flat) > 1 and (np.ptp(flat, axis=1) == 0).all(0).any()
        rows[name] = {"r_hat": np.inf if stuck else np.fmax.reduce(rhat), "ess": np.fmin.reduce(ess)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"]).rename_axis("variable")


def _doubts(table: pd.DataFrame, diverging: np.ndarray) -> list[str]:
    if table.empty:
        return ["The chains never moved, so the draws show no uncertainty. Take a longer warmup."]
    doubts, of_center = [], table.index.str.startswith("center")
    apart = table[table["r_hat"] > np.where(of_center, _MAX_CENTER_RHAT, _MAX_RHAT)]
    if len(apart):
        worst = apart["r_hat"].max()
        advice = "They may sit in different modes: try fewer components" if worst > 1.2 else "Take more draws"
        doubts.append(
            f"The chains disagree about {', '.join(apart.index)} (R-hat up to {worst:.3f}), so the summaries "
            f"are not reliable. {advice}."
        )
    scarce = table[table["ess"] < _MIN_ESS_PER_CHAIN * len(diverging) / np.where(of_center, 4, 1)]
    if len(scarce):
        doubts.append(
            f"The draws of {', '.join(scarce.index)} are worth as few as {scarce['ess'].min():.0f} "
            "independent ones (ESS), so the intervals are rough. Take more draws."
        )
    if diverging.mean() > 0.002:
        doubts.append(
            f"{diverging.sum()} steps diverged, so the draws may miss part of the posterior. "
            "Try firmer priors."
        )
    return doubts
