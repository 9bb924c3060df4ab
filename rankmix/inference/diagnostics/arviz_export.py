"""Fits and posteriors as the groups that ArviZ expects.

ArviZ has no frequency weights, so the groups that it sums over have an entry for each judge, and only
the memberships have one for each row.
"""

from typing import TYPE_CHECKING, Any

import jax
import numpy as np

from rankmix.data.errors import warn
from rankmix.inference.diagnostics.arviz_bridge import from_groups
from rankmix.inference.diagnostics.loo import MAX_POINTWISE_CELLS, affordable_draws, score_draws
from rankmix.inference.mixture.components import Components
from rankmix.inference.mixture.monte_carlo.simulation import Censor, draw_labels, draw_rankings
from rankmix.inference.mixture.prediction import MixtureResult
from rankmix.inference.mixture.problem import Problem, take, thinned
from rankmix.models.observed import read_rows

if TYPE_CHECKING:
    from rankmix.inference.bayes.posterior import Posterior
    from rankmix.inference.fitting.result import Fit

SAMPLE = ("chain", "draw")
_MAX_OBSERVED_CELLS = 2e8
_DRAWN_MEMBERSHIPS = 1000
_PREDICTIVE_CELLS = 5e6

Variables = dict[str, tuple[tuple[str, ...], Any]]


def suffixes(result: MixtureResult) -> list[str]:
    """What ends the names of each question's variables. A netCDF name cannot hold a slash."""
    return [""] if len(result.rankings) == 1 else ["_" + name.replace("/", "|") for name in result.rankings]


def parameter_variables(
    result: MixtureResult, weights: np.ndarray, questions: dict[str, Components]
) -> Variables:
    leading = (*SAMPLE, "component")
    variables: Variables = {"weights": (leading, weights)}
    for suffix, question in zip(suffixes(result), questions.values(), strict=True):
        variables["center" + suffix] = ((*leading, "item" + suffix), question.centers)
        for name, value in question.params.items():
            by_item = value.shape[3:] == (len(question.items),)
            axes = (
                ["item" + suffix] if by_item else [f"{name}{suffix}_dim_{i}" for i in range(value.ndim - 3)]
            )
            variables[name + suffix] = ((*leading, *axes), value)
    return variables


def judges_of(result: MixtureResult) -> np.ndarray:
    """Each judge's input row."""
    items = sum(data.n_items for data in result.rankings.values())
    if result.n_judges * items > _MAX_OBSERVED_CELLS:
        raise ValueError(
            f"{result.n_judges:,} judges of {items:,} items are too many for ArviZ's dense arrays; "
            "use the result's own arrays"
        )
    return np.repeat(np.arange(len(result.membership)), result.internal_judge_counts)


def assemble(
    result: MixtureResult, groups: dict[str, Variables], predicted_draws: np.ndarray | None = None
) -> Any:
    """Add the data and the coordinates."""
    judges, coords = judges_of(result), {}
    observed: Variables = {}
    for suffix, data in zip(suffixes(result), result.rankings.values(), strict=True):
        coords["item" + suffix] = list(data.items)
        observed["ranks" + suffix] = (
            ("judge", "item" + suffix),
            read_rows(result.family, data).dense()[judges],
        )
    constant: Variables = {
        "membership": (("row", "component"), result.membership),
        "counts": (("row",), result.internal_judge_counts),
        "row_of_judge": (("judge",), judges),
    }
    return from_groups(
        {**groups, "observed_data": observed, "constant_data": constant}, coords, predicted_draws
    )


def fit_to_arviz(fit: "Fit") -> Any:
    draws = (
        jax.tree.map(lambda leaf: leaf[None, None], fit.internal_mixture())
        if fit.internal_runs is None
        else fit.internal_runs
    )
    posterior = parameter_variables(fit, np.exp(draws.log_weights), fit.internal_components(draws))
    if fit.internal_runs is None:
        posterior["membership"] = ((*SAMPLE, "row", "component"), fit.membership[None, None])
    pointwise: Variables = {"ranks": ((*SAMPLE, "judge"), fit.row_loglik[None, None, judges_of(fit)])}
    return assemble(fit, {"posterior": posterior, "log_likelihood": pointwise})


def posterior_to_arviz(
    posterior: "Posterior", pointwise: bool | None, membership: bool | None, seed: int
) -> Any:
    draws = posterior.internal_draws
    shape = draws.log_weights.shape[:2]
    groups: dict[str, Variables] = {
        "posterior": parameter_variables(posterior, np.exp(draws.log_weights), posterior.internal_drawn),
        "sample_stats": {name: (SAMPLE, values) for name, values in posterior.internal_sample_stats.items()},
    }
    problem, judges = Problem.of(posterior.family, posterior.rankings, every_row=True), judges_of(posterior)
    count = shape[0] * shape[1]
    exact = affordable_draws(problem, len(posterior.weights)) >= count
    if (pointwise or membership) and not exact:
        raise ValueError("the exact likelihood at every draw is out of reach; use .loo() and .membership")
    if pointwise is None and not (pointwise := exact and count * len(judges) <= MAX_POINTWISE_CELLS):
        warn(
            "the pointwise log-likelihood is left out, being too large or not exact; .loo() works without it"
        )
    if membership is None:
        membership = exact and posterior.k > 1 and posterior.membership.size <= _DRAWN_MEMBERSHIPS
    if pointwise or membership:
        shares, loglik = [], []
        for block_shares, by_row in score_draws(problem, thinned(draws, None)):
            shares += [block_shares[..., problem.places].swapaxes(1, 2)] if membership else []
            loglik += [by_row[:, problem.places[judges]]] if pointwise else []
        if membership:
            values = np.concatenate(shares).reshape(*shape, *posterior.membership.shape)
            groups["posterior"]["membership"] = ((*SAMPLE, "row", "component"), values)
        if pointwise:
            groups["log_likelihood"] = {
                "ranks": ((*SAMPLE, "judge"), np.concatenate(loglik).reshape(*shape, -1))
            }
    kept, groups["posterior_predictive"] = _predictive(posterior, problem, problem.places[judges], seed)
    return assemble(posterior, groups, kept)


def _predictive(
    posterior: "Posterior", problem: Problem, rows: np.ndarray, seed: int
) -> tuple[np.ndarray, Variables]:
    """Some draws, and at each a new set of judges who leave out what the real ones did."""
    draws, rng, family = posterior.internal_draws, np.random.default_rng(seed), posterior.family
    chains, length = draws.log_weights.shape[:2]
    affordable = _PREDICTIVE_CELLS / (
        chains
        * (len(rows) * sum(problem.sizes) + sum(map(family.workload.setup, problem.sizes)) / 100 + 1000)
    )
    kept = np.unique(np.linspace(0, length - 1, int(np.clip(affordable, 1, length))).astype(int))
    censors = [Censor(question.by_row().take(rows)) for question in problem.questions]
    tables = [
        np.zeros((chains, len(kept), len(rows), m), np.int16 if m < 2**15 else np.int32)
        for m in problem.sizes
    ]
    for chain, step in np.ndindex(chains, len(kept)):
        mixture = take(draws, (chain, kept[step]))
        labels = draw_labels(mixture.log_weights, len(rows), rng)
        for table, censor, centers, values in zip(tables, censors, *mixture[1:], strict=True):
            ranks = draw_rankings(family, labels, centers, values, rng)
            answered = censor.rows.sparse.lengths[:, None] > 0
            table[chain, step] = ranks * answered if family.weak_orders else censor.apply(ranks)
    named = zip(suffixes(posterior), tables, strict=True)
    return kept, {"ranks" + suffix: ((*SAMPLE, "judge", "item" + suffix), table) for suffix, table in named}
