"""rankmix.bootstrap: intervals for a maximum-likelihood fit, from resampled judges."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import check_flag, check_whole, warn
from rankmix.evaluation.interval_doubts import doubts_of_fit, doubts_of_refits
from rankmix.evaluation.intervals import ROUNDING, Interval, share_interval, spanning_interval
from rankmix.evaluation.refits import Refit, Refitter, possible_places
from rankmix.evaluation.tasks import check_executor, run_tasks
from rankmix.inference.diagnostics.arviz_export import parameter_variables, suffixes
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.result import Fit
from rankmix.inference.mixture.center_draws import likely_centers
from rankmix.inference.mixture.components import checked_level, rank_table
from rankmix.inference.mixture.parameters import stack
from rankmix.inference.mixture.penalty import PenaltyRule
from rankmix.inference.mixture.problem import Question
from rankmix.models.family import Family
from rankmix.models.regularizers import OF_SPREADS, UNBOUNDED_THETA
from rankmix.models.wins import connections

_EM_TASK_SIZE = 20


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Displayed):
    """Intervals from resampled judges.

    Attributes
    ----------
    table : DataFrame
        Each weight and parameter with its standard error and interval.
    rank_intervals : DataFrame, or a dict of them by question
        Each item's median rank in each centre, with its interval.
    draws : dict of arrays (replicates, component, ...)
        Named as `Posterior.draws` are.
    level : float
    warnings : tuple of str
        Why some intervals may cover less often than they say.
    """

    table: pd.DataFrame
    rank_intervals: Any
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
    replicates: int = 200,
    level: float = 0.95,
    seed: int = 0,
    restarts: bool = False,
    executor: Executor | None = None,
) -> Bootstrap:
    """Refit to judges drawn with replacement, for intervals on weights, parameters and centres.

    Refits take the fit's `penalty`. An interval spans the percentiles of the refits and their reflection
    about the estimate. That of a rank also spans the places that the data leave open.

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
    level, numbers = checked_level(level), range(check_whole("replicates", replicates, 2))
    fitter = Fitter(fit.family, fit.rankings)
    refitter = Refitter(
        fitter,
        fit.internal_shape,
        fit.internal_mixture(),
        fit.membership[fitter.problem.examples()].T,
        fit.method,
        PenaltyRule(fit.internal_penalty_setting),
        check_flag("restarts", restarts),
        check_whole("seed", seed, 0),
    )
    size = _EM_TASK_SIZE if fit.method == "em" and not restarts else 1
    tasks = [(refitter, numbers[start : start + size]) for start in numbers[::size]]
    refits = [refit for part in run_tasks(Refitter.refits, tasks, executor, "resampling") for refit in part]
    drawn = stack([stack([refit.mixture for refit in refits])])
    variables = parameter_variables(fit, np.exp(drawn.log_weights), fit.internal_components(drawn))
    draws = {name: values[0] for name, (_, values) in variables.items()}
    table = _parameter_table(fit, fitter, draws, level)
    warnings = (*doubts_of_fit(fit, fitter, table), *doubts_of_refits(fit, refits, level))
    for message in warnings:
        warn(message)
    ranks = fit.internal_by_question(_rank_tables(fit, refitter, refits, level))
    return Bootstrap(table.drop(columns="bias"), ranks, draws, level, warnings)


def _parameter_table(fit: Fit, fitter: Fitter, draws: dict[str, np.ndarray], level: float) -> pd.DataFrame:
    tail, family = (1 - level) / 2, fit.family
    weights = share_interval(fit.weights, draws["weights"], tail)
    tables = [_rows("weights", fit.weights, draws["weights"], weights, None)]
    parts = zip(
        suffixes(fit),
        fit.questions.values(),
        fitter.problem.questions,
        fit.internal_mixture().values,
        strict=True,
    )
    for suffix, components, question, values in parts:
        for name, estimate in components.params.items():
            refits = draws[name + suffix]
            if family.internal_has_shares:
                found = _worth_interval(question, fit.k, estimate, refits, tail)
            else:
                found = _spread_interval(family, name, question.rows.m, values, refits, tail)
            labels = components.items if estimate.shape[1:] == (question.rows.m,) else None
            tables.append(_rows(name + suffix, estimate, refits, found, labels))
    return pd.concat(tables, ignore_index=True)


def _worth_interval(
    question: Question, k: int, estimate: np.ndarray, refits: np.ndarray, tail: float
) -> Interval:
    """An item that no comparison links to the main group of items could have any worth."""
    found = share_interval(estimate, refits, tail)
    if (graph := connections(question.rows, np.arange(len(question.rows)))) is not None:
        apart = graph.linked != np.bincount(graph.linked).argmax()
        found.lower[:k, apart], found.upper[:k, apart] = 0, 1
    return found


def _spread_interval(
    family: Family, name: str, m: int, values: np.ndarray, refits: np.ndarray, tail: float
) -> Interval:
    """Cut to the parameter's range, and all of that where resamples can show nothing.

    They cannot where the judges show no dissent, or where no row bears on a value, which then never moves.
    """
    parametrization = family.internal_parametrization(m)
    estimate = parametrization.report(values)[name]
    least = parametrization.report(parametrization.lower)[name]
    most = parametrization.report(parametrization.upper)[name]
    found = spanning_interval(estimate, refits, tail)
    unanimous = family.internal_regularizer is OF_SPREADS and (values > UNBOUNDED_THETA).reshape(
        estimate.shape
    )
    unmoved = (np.ptp(refits, axis=0) < ROUNDING) & (estimate > least + ROUNDING)
    is_open = unanimous | unmoved
    lower = np.where(is_open, least, np.maximum(found.lower, np.minimum(least, estimate)))
    return Interval(lower, np.where(is_open, most, np.minimum(found.upper, most)), found.bias)


def _rows(name: str, estimate: np.ndarray, refits: np.ndarray, found: Interval, labels: Any) -> pd.DataFrame:
    entries = estimate[0].size
    names = [name] if estimate.ndim == 1 else [f"{name}[{label}]" for label in labels or range(entries)]
    columns = {"estimate": estimate, "se": refits.std(0, ddof=1), **found._asdict()}
    return pd.DataFrame(
        {
            "parameter": names * len(estimate),
            "component": np.repeat(range(len(estimate)), entries),
            **{column: values.ravel() for column, values in columns.items()},
        }
    )


def _rank_tables(fit: Fit, refitter: Refitter, refits: list[Refit], level: float) -> list[pd.DataFrame]:
    """A refit has no reason to leave a centre that is merely as good as others, so those are added."""
    problem, estimate, k = refitter.fitter.problem, refitter.estimate, fit.k
    taken, tail = refitter.membership[:k] * problem.counts, (1 - level) / 2
    rng, tables = np.random.default_rng([refitter.seed, len(refits)]), []
    drawn = fit.internal_components(stack([refit.mixture for refit in refits])).values()
    for q, (components, own) in enumerate(zip(drawn, possible_places(problem, estimate, taken), strict=True)):
        samples = [own[:, None], np.stack([refit.places[q] for refit in refits], axis=1)]
        if fit.family.has_center and fit.method == "em":
            with jax.enable_x64(True):
                scorer, judges = (
                    refitter.fitter.scorers(fit.internal_shape)[q],
                    problem.questions[q].gather(taken),
                )
                assert scorer is not None
                likely = likely_centers(scorer, estimate.centers[q][:k], estimate.values[q][:k], judges, rng)
            samples.append(np.stack([likely, likely]))
        lower = np.min(
            [np.quantile(first, tail, axis=0, method="inverted_cdf") for first, _ in samples], axis=0
        )
        upper = np.max(
            [np.quantile(last, 1 - tail, axis=0, method="inverted_cdf") for _, last in samples], axis=0
        )
        tables.append(rank_table(components.centers[:, :k], components.items, level, (lower, upper)))
    return tables
