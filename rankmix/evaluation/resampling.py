"""rankmix.bootstrap: intervals for a maximum-likelihood fit, from resampled judges."""

from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed
from rankmix.data.errors import check_whole, warn
from rankmix.data.flags import check_flag
from rankmix.evaluation.tasks import run_tasks
from rankmix.inference.arviz_export import parameter_variables, suffixes
from rankmix.inference.em import EM
from rankmix.inference.fitting import Fitter
from rankmix.inference.labels import matching, relabelled
from rankmix.inference.mixture import Fit
from rankmix.inference.posterior import checked_level, rank_table
from rankmix.inference.problem import Mixtures, Shape, stack, take
from rankmix.inference.search import search
from rankmix.inference.sem import run_sem

_SEM_ITERATIONS = 60
_EM_TASK_SIZE = 20
_SEARCH_BUDGET = 2e9


@dataclass(frozen=True, eq=False, repr=False)
class Bootstrap(Displayed):
    """Percentile intervals.

    Attributes
    ----------
    table : DataFrame
        Each weight and parameter with its standard error and interval.
    rank_intervals : DataFrame, or a dict of them by question
        Each item's median rank in each centre, with its interval.
    draws : dict of arrays (replicates, component, ...)
        Named as `Posterior.draws` are.
    level : float
    """

    table: pd.DataFrame
    rank_intervals: Any
    draws: dict[str, np.ndarray]
    level: float

    def _blocks(self) -> list[Block]:
        head = f"{100 * self.level:g}% intervals from {len(self.draws['weights']):,} resamples of the judges."
        if isinstance(self.rank_intervals, pd.DataFrame):
            return [head, self.table, self.rank_intervals]
        return [
            head,
            self.table,
            *(b for name, t in self.rank_intervals.items() for b in (f"Question {name}:", t)),
        ]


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
    if not isinstance(fit, Fit):
        raise ValueError("bootstrap takes the result of rankmix.fit; a posterior has its own intervals")
    tail, numbers = (1 - checked_level(level)) / 2, range(check_whole("replicates", replicates, 2))
    restarts = check_flag("restarts", restarts)
    fitter = Fitter(fit.family, fit.rankings)
    size = _EM_TASK_SIZE if fit.method == "em" and not restarts else 1
    common = (
        fitter,
        fit._shape,
        fit._mixture(),
        fit.membership[fitter.problem.examples()].T,
        fit.method,
        restarts,
        check_whole("seed", seed, 0),
    )
    tasks = [(*common, numbers[start : start + size]) for start in numbers[::size]]
    refits = [refit for part in run_tasks(_refit, tasks, executor, "resampling") for refit in part]
    if stopped := sum(not converged for _, converged in refits):
        warn(f"{stopped} of the {replicates} refits had not converged, so the intervals may be too narrow")
    drawn, estimate = stack([stack([mixture for mixture, _ in refits])]), stack([stack([fit._mixture()])])
    variables, point = (
        parameter_variables(fit, np.exp(m.log_weights), fit._components(m)) for m in (drawn, estimate)
    )
    draws = {name: values[0] for name, (_, values) in variables.items()}
    tables = [
        _intervals(name, point[name][1][0, 0], values, tail, _entry_labels(fit, variables[name][0]))
        for name, values in draws.items()
        if values.dtype.kind == "f"
    ]
    ranks = [rank_table(q.centers[0, :, : fit.k], q.items, level) for q in fit._components(drawn).values()]
    return Bootstrap(pd.concat(tables, ignore_index=True), fit._by_question(ranks), draws, level)


def _entry_labels(fit: Fit, dimensions: tuple[str, ...]) -> tuple[str, ...] | None:
    by_dimension = {
        "item" + suffix: data.items for suffix, data in zip(suffixes(fit), fit.rankings.values(), strict=True)
    }
    return by_dimension.get(dimensions[-1])


def _intervals(name: str, estimate: np.ndarray, draws: np.ndarray, tail: float, labels: Any) -> pd.DataFrame:
    entries = estimate[0].size
    names = [name] if estimate.ndim == 1 else [f"{name}[{label}]" for label in labels or range(entries)]
    lower, upper = np.quantile(draws, [tail, 1 - tail], axis=0).reshape(2, -1)
    columns = {
        "estimate": estimate.ravel(),
        "se": draws.std(0, ddof=1).ravel(),
        "lower": lower,
        "upper": upper,
    }
    return pd.DataFrame(
        {"parameter": names * len(estimate), "component": np.repeat(range(len(estimate)), entries), **columns}
    )


def _refit(
    fitter: Fitter,
    shape: Shape,
    estimate: Mixtures,
    membership: np.ndarray,
    method: str,
    restarts: bool,
    seed: int,
    numbers: range,
) -> list[tuple[Mixtures, bool]]:
    original, refits = fitter.problem, []
    for number in numbers:
        rng = np.random.default_rng([seed, number])
        problem = original.with_counts(
            rng.multinomial(original.n_judges, original.counts / original.counts.sum())
        )
        with jax.enable_x64(True):
            if method == "sem":
                starts = None if restarts else stack([estimate])
                runs = run_sem(
                    problem, shape, int(rng.integers(2**31)), starts, _SEM_ITERATIONS, None, effort=0.02
                )
                mixture, shares, converged = runs.best, runs.evaluation.membership.T * problem.counts, True
            else:
                em = EM(problem, shape, fitter.scorers(shape))
                state, _, converged = em.converge(em.begin(stack([estimate])), None, 1000)
                if restarts:
                    found = search(em, rng, None, None, 1000, _SEARCH_BUDGET)
                    if found.state.loglik[0] > state.loglik[0]:
                        state, converged = found.state, found.converged
                mixture, shares = take(state.mixtures, 0), state.taken[0]
        refits.append(
            (relabelled(mixture, matching(membership * problem.counts, shares, shape.k)), converged)
        )
    return refits
