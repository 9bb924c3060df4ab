"""Fits and posteriors as the groups that ArviZ expects.

ArviZ has no weights, so identical judges each have their own entry, and only the memberships have one for
each input row. The log-likelihood is by `judge`, times any scaled survey weight. Ranks are by `judge` too,
or by `answer` where a judge gave several rows.
"""

from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.data.errors import warn
from rankmix.inference.diagnostics.arviz_bridge import SAMPLE, Variables, from_groups
from rankmix.inference.diagnostics.pointwise import score_draws
from rankmix.inference.diagnostics.predictive import RowsByPerson, replicate_judges
from rankmix.inference.mixture.parameters import Mixtures, thinned
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.mixture.scoring import exact_cost
from rankmix.models.observed import read_rows
from rankmix.planning import diagnostics as planner

_MAX_OBSERVED_CELLS = 2e8  # bounds the memory of the judges' ranks
_MAX_DRAWN_MEMBERSHIPS = 1000  # for each draw, unless the user asks for them
_MEMBERSHIP_AXES = (*SAMPLE, "row", "component")
_LOGLIK_AXES = (*SAMPLE, "judge")
_TERM_AXIS = "group_term"


class _People(NamedTuple):
    """The judges one by one, without those who have no answer or no weight."""

    judge: Int[np.ndarray, " people"]  # as `Judges` numbers them
    first_row: Int[np.ndarray, " people"]
    weights: Float[np.ndarray, " people"]
    answers: RowsByPerson

    @classmethod
    def of(cls, result: MixtureResult) -> "_People":
        judges = result.internal_judges
        counts = judges.counts * (judges.weights > 0)
        n_answers = int(counts[judges.of_row].sum())
        n_items = sum(result.internal_sizes)
        if n_answers * n_items > _MAX_OBSERVED_CELLS:
            raise ValueError(
                f"{n_answers:,} {'rows' if judges.give_several_rows else 'judges'} of {n_items:,} items are "
                "too many for ArviZ's dense arrays; use the result's own arrays"
            )
        judge = np.repeat(np.arange(len(counts)), counts)
        return cls(judge, judges.first_row[judge], judges.weights[judge], RowsByPerson.of(judges, judge))

    @property
    def answer_axis(self) -> str:
        return "answer" if self.answers.are_several_each else "judge"


def fit_to_arviz(
    fit: MixtureResult, runs: Mixtures | None, judge_loglik: Float[np.ndarray, " judges"]
) -> Any:
    """The (run, iteration) mixtures as chains or, if there are none, the estimate as one draw."""
    draws = jax.tree.map(lambda leaf: leaf[None, None], fit.internal_mixture()) if runs is None else runs
    posterior = parameter_variables(fit, draws, fit.internal_mean_weights(draws))
    if runs is None:
        posterior["membership"] = (_MEMBERSHIP_AXES, fit.membership[None, None])
    people = _People.of(fit)
    log_likelihood: Variables = {
        "ranks": (_LOGLIK_AXES, people.weights * judge_loglik[None, None, people.judge])
    }
    return _with_data(fit, people, {"posterior": posterior, "log_likelihood": log_likelihood})


def posterior_to_arviz(
    result: MixtureResult,
    draws: Mixtures,
    stats: dict[str, np.ndarray],
    pointwise: bool | None,
    membership: bool | None,
    seed: int,
) -> Any:
    """The groups of a result's (chain, draw) mixtures. The options are those of `Posterior.to_arviz`."""
    groups: dict[str, Variables] = {
        "posterior": parameter_variables(result, draws, result.internal_mean_weights(draws)),
        "sample_stats": {name: (SAMPLE, values) for name, values in stats.items()},
    }
    problem = Problem.of(result.family, result.rankings, every_row=True, groups=result.internal_group_design)
    people = _People.of(result)
    row_of_judge = problem.places[people.first_row]
    n_chains, n_draws, _ = draws.log_weights.shape

    pointwise, membership = _settled_options(result, problem, n_chains * n_draws, pointwise, membership)
    membership_blocks = []
    loglik_blocks = []
    if pointwise or membership:
        for block in score_draws(problem, thinned(draws, None)):
            if membership:
                membership_blocks.append(block.membership[..., problem.places].swapaxes(1, 2))
            if pointwise:
                loglik_blocks.append(people.weights * block.loglik[:, row_of_judge])
    if membership:
        groups["posterior"]["membership"] = (_MEMBERSHIP_AXES, _by_chain(membership_blocks, n_chains))
    if pointwise:
        groups["log_likelihood"] = {"ranks": (_LOGLIK_AXES, _by_chain(loglik_blocks, n_chains))}

    replicates = replicate_judges(result, draws, people.answers, seed)
    groups["posterior_predictive"] = {
        "ranks" + suffix: ((*SAMPLE, people.answer_axis, "item" + suffix), ranks)
        for suffix, ranks in zip(suffixes(result), replicates.ranks, strict=True)
    }
    return _with_data(result, people, groups, replicates.draw_numbers)


def _settled_options(
    result: MixtureResult, problem: Problem, n_draws: int, pointwise: bool | None, membership: bool | None
) -> tuple[bool, bool]:
    """Whether to export the log-likelihoods and the memberships of every draw, where None leaves it open."""
    is_exact = planner.scores_exactly(exact_cost(problem), len(result.weights), n_draws)
    if (pointwise or membership) and not is_exact:
        raise ValueError("the exact likelihood at every draw is out of reach; use .loo() and .membership")
    if pointwise is None:
        pointwise = is_exact and n_draws * result.n_judges <= planner.MAX_POINTWISE_CELLS
        if not pointwise:
            warn(
                "the pointwise log-likelihood is left out, being too large or not exact; "
                ".loo() works without it"
            )
    if membership is None:
        membership = is_exact and result.k > 1 and result.membership.size <= _MAX_DRAWN_MEMBERSHIPS
    return pointwise, membership


def _by_chain(
    blocks: list[Float[np.ndarray, "block ..."]], n_chains: int
) -> Float[np.ndarray, "chains draws ..."]:
    values = np.concatenate(blocks)
    return values.reshape(n_chains, -1, *values.shape[1:])


def suffixes(result: MixtureResult) -> list[str]:
    """What ends the names of each question's variables. A netCDF name cannot hold a slash."""
    return [""] if len(result.rankings) == 1 else ["_" + name.replace("/", "|") for name in result.rankings]


def parameter_variables(
    result: MixtureResult, draws: Mixtures, weights: Float[np.ndarray, "chains draws components"]
) -> Variables:
    """The drawn weights, centres and parameters, under the names that users see."""
    questions = result.internal_components(draws)
    leading = (*SAMPLE, "component")
    variables: Variables = {"weights": (leading, weights)}
    if result.internal_group_design is not None:
        coefficients = result.internal_group_design.reported(draws.log_weights, np.asarray(draws.slopes))
        variables["intercepts"] = (leading, coefficients[..., 0])
        variables["slopes"] = ((*leading, _TERM_AXIS), coefficients[..., 1:])
    for suffix, question in zip(suffixes(result), questions.values(), strict=True):
        variables["center" + suffix] = ((*leading, "item" + suffix), question.centers)
        for name, values in question.params.items():
            own_shape = values.shape[len(leading) :]
            if name == "coefficients" and question.terms:
                own_axes = ["term" + suffix]
            elif own_shape == (len(question.items),):
                own_axes = ["item" + suffix]
            else:
                own_axes = [f"{name}{suffix}_dim_{axis}" for axis in range(len(own_shape))]
            variables[name + suffix] = ((*leading, *own_axes), values)
    return variables


def _with_data(
    result: MixtureResult,
    people: _People,
    groups: dict[str, Variables],
    predicted_draws: Int[np.ndarray, " draws"] | None = None,
) -> Any:
    """ArviZ's object for these groups, with the data and the coordinates added."""
    coords = {_TERM_AXIS: list(result.group_terms)}
    observed: Variables = {}
    by_question = zip(
        suffixes(result), result.rankings.values(), result.internal_parametrizations, strict=True
    )
    for suffix, data, parametrization in by_question:
        coords["item" + suffix] = list(data.items)
        coords["term" + suffix] = list(parametrization.term_names)
        ranks = read_rows(result.family.internal_plain, data).take(people.answers.input_row).dense()
        observed["ranks" + suffix] = ((people.answer_axis, "item" + suffix), ranks)
    constant: Variables = {
        "membership": (("row", "component"), result.membership),
        "counts": (("row",), result.internal_judge_counts),
        "row_of_judge": (("judge",), people.first_row),
    }
    if people.answers.are_several_each:
        constant["judge_of_answer"] = (("answer",), people.answers.person)
        constant["row_of_answer"] = (("answer",), people.answers.input_row)
    if (people.weights != 1).any():
        constant["sample_weight"] = (("judge",), people.weights)
        warn(
            "ArviZ has no sample_weight, so each judge's log-likelihood is multiplied by their weight. "
            "Its standard errors are then too large, and its predictive checks unweighted; a posterior's "
            ".loo(), rankmix.compare and rankmix.goodness_of_fit allow for the weights"
        )
    return from_groups(
        {**groups, "observed_data": observed, "constant_data": constant}, coords, predicted_draws
    )
