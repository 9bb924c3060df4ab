"""rankmix.bootstrap: intervals for a maximum-likelihood fit, from resampled judges.

    standard error = the standard deviation of the refits,    tail = (1 - level) / 2

`intervals.py` has the interval of a parameter. That of a rank runs from the `tail` quantile of the first
place that an item could take to the `1 - tail` quantile of its last.
"""

from collections.abc import Sequence
from concurrent.futures import Executor
from dataclasses import dataclass

import numpy as np
import pandas as pd
from jaxtyping import Float

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import check_flag, check_whole, warn
from rankmix.evaluation.interval_doubts import doubts_of_fit, doubts_of_refits
from rankmix.evaluation.intervals import ROUNDING, Interval, share_interval, spanning_interval
from rankmix.evaluation.tasks import check_executor, run_tasks
from rankmix.inference.diagnostics.arviz_export import parameter_variables, suffixes
from rankmix.inference.diagnostics.cohorts import Cohorts
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.components import Components, checked_level, rank_table
from rankmix.inference.mixture.parameters import stack
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.question import Question
from rankmix.inference.uncertainty.drawn_places import widest_limits
from rankmix.inference.uncertainty.refits import Refit, Refitter
from rankmix.inference.uncertainty.resampled_ranks import place_samples
from rankmix.models.family import Family
from rankmix.models.regularizers import OF_SPREADS, UNBOUNDED_THETA
from rankmix.models.wins import connections

_USUAL_REPLICATES = 200
_USUAL_LEVEL = 0.95
_EM_TASK_SIZE = 20  # EM refits are quick, so several share the cost of sending a task to a worker


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Displayed):
    """Intervals from resampled judges.

    Attributes
    ----------
    table : DataFrame
        Each weight and parameter with its standard error and interval. Under `groups_by`, also the
        ``intercepts`` and ``slopes[term]`` of each component against component 0.
    rank_intervals : DataFrame, or a dict of them by question
        Each item's median rank in each centre, with its interval.
    draws : dict of arrays (replicates, component, ...)
        Named as `Posterior.draws` are.
    level : float
    warnings : tuple of str
        Why some intervals may cover less often than they say.
    """

    table: pd.DataFrame
    rank_intervals: pd.DataFrame | dict[str, pd.DataFrame]
    draws: dict[str, np.ndarray]
    level: float
    warnings: tuple[str, ...] = ()

    def _blocks(self) -> list[Block]:
        head = f"{100 * self.level:g}% intervals from {len(self.draws['weights']):,} resamples of the judges."
        blocks: list[Block] = [head, self.table]
        if isinstance(self.rank_intervals, pd.DataFrame):
            blocks.append(self.rank_intervals)
        else:
            for name, table in self.rank_intervals.items():
                blocks += [f"Question {name}:", table]
        return blocks + [f"Warning: {warning}" for warning in self.warnings]


def bootstrap(
    fit: Fit,
    *,
    replicates: int = _USUAL_REPLICATES,
    level: float = _USUAL_LEVEL,
    seed: int = 0,
    restarts: bool = False,
    executor: Executor | None = None,
) -> Bootstrap:
    """Refit to judges drawn with replacement, for intervals on weights, parameters and centres.

    A judge is drawn with all their rows and with their survey weight. Refits take the fit's `penalty`. An
    interval spans the percentiles of the refits and their reflection about the estimate. That of a rank
    also spans the places that the data leave open.

    Parameters
    ----------
    fit : the result of `rankmix.fit`
    replicates : int
    level : float
    seed : int
    restarts : bool
        Search each resample afresh. By default a refit starts at the estimate, which is quick, but shows
        only the uncertainty around that optimum and not that another might win.
    executor : concurrent.futures.Executor, optional
        Runs the refits side by side, with the same results as without it.
    """
    check_executor(executor)
    if not isinstance(fit, Fit):
        raise ValueError("bootstrap takes the result of rankmix.fit; a posterior has its own intervals")
    level = checked_level(level)
    replicates = check_whole("replicates", replicates, 2)
    fitter = Fitter(fit.family, fit.rankings, fit.internal_group_design)
    cohorts = Cohorts.of(fitter.problem, fit.internal_judges)
    if cohorts.n_people == 1 and fit.internal_judges.give_several_rows:
        raise ValueError(
            "bootstrap resamples judges, and one gave all the rows; to resample the rows, leave out judges"
        )
    refitter = Refitter(
        fitter,
        cohorts,
        shape=fit.internal_shape,
        estimate=fit.internal_mixture(),
        membership=fit.membership[fitter.problem.examples()].T,
        method=fit.method,
        penalty=PenaltyRule(fit.internal_penalty_setting),
        restarts=check_flag("restarts", restarts),
        seed=check_whole("seed", seed, 0),
    )
    refits = _run_refits(refitter, replicates, executor)
    draws = _named_draws(fit, refits)
    table = _parameter_table(fit, fitter, draws, level)
    warnings = (*doubts_of_fit(fit, fitter, table), *doubts_of_refits(fit, refits, level))
    for message in warnings:
        warn(message)
    ranks = fit.internal_by_question(_rank_tables(fit, refitter, refits, level))
    return Bootstrap(table.drop(columns="bias"), ranks, draws, level, warnings)


def _run_refits(refitter: Refitter, replicates: int, executor: Executor | None) -> list[Refit]:
    task_size = _EM_TASK_SIZE if refitter.method == "em" and not refitter.restarts else 1
    numbers = range(replicates)
    tasks = [(refitter, numbers[start : start + task_size]) for start in numbers[::task_size]]
    by_task = run_tasks(Refitter.refits, tasks, executor, "resampling")
    return [refit for refits in by_task for refit in refits]


def _named_draws(fit: Fit, refits: list[Refit]) -> dict[str, np.ndarray]:
    """The refits' values, named as those of a posterior with one chain."""
    chain = stack([refit.mixture for refit in refits])
    chains = stack([chain])
    variables = parameter_variables(fit, chains, np.array([[refit.weights for refit in refits]]))
    return {name: by_chain[0] for name, (_, by_chain) in variables.items()}


# Weights and parameters.


def _parameter_table(fit: Fit, fitter: Fitter, draws: dict[str, np.ndarray], level: float) -> pd.DataFrame:
    tail = (1 - level) / 2
    of_weights = share_interval(fit.weights, draws["weights"], tail)
    tables = [_parameter_rows("weights", fit.weights, draws["weights"], of_weights, labels=())]
    tables += _logit_rows(fit, draws, tail)
    by_question = zip(
        suffixes(fit),
        fit.questions.values(),
        fitter.problem.questions,
        fit.internal_mixture().values,
        fit.internal_families,
        strict=True,
    )
    for suffix, components, question, values, family in by_question:
        m = question.rows.m
        for name, estimate in components.params.items():
            refits = draws[name + suffix]
            if name == "coefficients" and components.terms:
                tables.append(_coefficient_rows(fit, fitter, suffix, refits, tail))
                continue
            if name == "worth" and not family.internal_parametrization(m).has_item_effects:
                interval = share_interval(estimate, refits, tail)
            elif family.internal_has_shares and name == "worth":
                interval = _worth_interval(question, fit.k, estimate, refits, tail)
            else:
                interval = _spread_interval(family, name, m, values, refits, tail)
            labels = _entry_labels(components, name)
            tables.append(_parameter_rows(name + suffix, estimate, refits, interval, labels))
    return pd.concat(tables, ignore_index=True)


def _logit_rows(fit: Fit, draws: dict[str, np.ndarray], tail: float) -> list[pd.DataFrame]:
    """The intercepts and slopes of `groups_by`. One without a finite estimate gets no error or interval."""
    if fit.internal_group_design is None:
        return []
    mixture = fit.internal_mixture()
    estimates = fit.internal_group_design.reported(mixture.log_weights, np.asarray(mixture.slopes))
    tables = []
    for name, columns in (("intercepts", 0), ("slopes", slice(1, None))):
        interval = spanning_interval(estimates[:, columns], draws[name], tail)
        table = _parameter_rows(name, estimates[:, columns], draws[name], interval, fit.group_terms)
        is_separated = np.asarray(fit.internal_separated_coefficients)[:, columns].ravel()
        table.loc[is_separated, ["se", "lower", "upper", "bias"]] = np.nan
        tables.append(table[table["component"] > 0])  # component 0 is the reference
    return tables


def _coefficient_rows(
    fit: Fit, fitter: Fitter, suffix: str, refits: Float[np.ndarray, "refits components terms"], tail: float
) -> pd.DataFrame:
    """Those of `worths_by` in one question. One without a finite estimate gets no error or interval."""
    q = suffixes(fit).index(suffix)
    problem = fitter.problem
    question = problem.questions[q]
    components = list(fit.questions.values())[q]
    estimate = components.params["coefficients"]
    interval = spanning_interval(estimate, refits, tail)
    table = _parameter_rows("coefficients" + suffix, estimate, refits, interval, components.terms)
    regularizer = problem.families[q].internal_regularizer
    assert regularizer is not None
    judges = question.gather(fit.membership[problem.examples()].T * problem.counts)
    by_component = zip(judges, fit.internal_mixture().values[q], strict=True)
    is_unbounded = np.array([regularizer.unbounded(question.rows, *own) for own in by_component])
    uses = abs(problem.parametrizations[q].terms(components.items).matrix[: len(components.terms)])
    table.loc[(uses @ is_unbounded.T).T.ravel() > 0, ["se", "lower", "upper", "bias"]] = np.nan
    return table[table["component"] < fit.k]  # the noise has none


def _entry_labels(components: Components, name: str) -> Sequence[object]:
    """A parameter's entries are named by the size of a draw, or by item, or else numbered."""
    first = components.params[name][0]
    if name == "delta" and "worth" in components.params:
        return range(2, first.size + 2)
    return components.items if first.shape == (len(components.items),) else range(first.size)


def _worth_interval(
    question: Question,
    k: int,
    estimate: Float[np.ndarray, "components items"],
    refits: Float[np.ndarray, "refits components items"],
    tail: float,
) -> Interval:
    """An item that no comparison links to the main group of items could have any worth."""
    interval = share_interval(estimate, refits, tail)
    graph = connections(question.rows, np.arange(len(question.rows)))
    if graph is not None:
        main_group = np.bincount(graph.linked).argmax()
        is_apart = graph.linked != main_group
        interval.lower[:k, is_apart] = 0
        interval.upper[:k, is_apart] = 1
    return interval


def _spread_interval(
    family: Family,
    name: str,
    m: int,
    values: Float[np.ndarray, "components values"],
    refits: Float[np.ndarray, "refits components ..."],
    tail: float,
) -> Interval:
    """Cut to the parameter's range, and all of that where resamples can show nothing.

    They cannot where the judges show no dissent, or where no row bears on a value, which then never moves.
    """
    parametrization = family.internal_parametrization(m)
    estimate = parametrization.report(values)[name]
    least = parametrization.report(parametrization.lower)[name]
    most = parametrization.report(parametrization.upper)[name]
    interval = spanning_interval(estimate, refits, tail)
    unanimous = family.internal_regularizer is OF_SPREADS and (values > UNBOUNDED_THETA).reshape(
        estimate.shape
    )
    unmoved = (np.ptp(refits, axis=0) < ROUNDING) & (estimate > least + ROUNDING)
    is_open = unanimous | unmoved
    lower = np.where(is_open, least, np.maximum(interval.lower, np.minimum(least, estimate)))
    upper = np.where(is_open, most, np.minimum(interval.upper, most))
    return Interval(lower, upper, interval.bias)


def _parameter_rows(
    name: str,
    estimate: Float[np.ndarray, "components ..."],
    refits: Float[np.ndarray, "refits components ..."],
    interval: Interval,
    labels: Sequence[object],
) -> pd.DataFrame:
    """A row for each component and each entry of the parameter."""
    n_components = len(estimate)
    n_entries = estimate[0].size
    names = [name] if estimate.ndim == 1 else [f"{name}[{label}]" for label in labels]
    columns = {"estimate": estimate, "se": refits.std(0, ddof=1), **interval._asdict()}
    return pd.DataFrame(
        {
            "parameter": names * n_components,
            "component": np.repeat(range(n_components), n_entries),
            **{column: values.ravel() for column, values in columns.items()},
        }
    )


# Ranks.


def _rank_tables(fit: Fit, refitter: Refitter, refits: list[Refit], level: float) -> list[pd.DataFrame]:
    """By question, intervals that span the places open to each item in the estimate and in the refits."""
    refitted = fit.internal_components(stack([refit.mixture for refit in refits]))
    return [
        rank_table(
            components.centers[:, : fit.k], components.items, level, widest_limits(samples, (1 - level) / 2)
        )
        for components, samples in zip(refitted.values(), place_samples(refitter, refits), strict=True)
    ]
