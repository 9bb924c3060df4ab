"""The results that a report shows."""

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.covariates import covariate_table, identifiers
from rankmix.data.errors import warn
from rankmix.data.measures.settled import settled_distances, settled_pairs
from rankmix.data.rankings import Rankings
from rankmix.evaluation.comparison import Comparison, compare
from rankmix.evaluation.goodness import MAX_ITEMS, GoodnessOfFit, goodness_of_fit
from rankmix.evaluation.profiles import Profile, profile
from rankmix.evaluation.selection import select
from rankmix.evaluation.significance import Significance, uniformity_test
from rankmix.inference.consensus.fit import Consensus, consensus
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.options import Options
from rankmix.inference.komeans.fit import komeans
from rankmix.inference.mixture.parameters import checked_shape
from rankmix.inference.mixture.problem import as_questions
from rankmix.models.registry import FAMILIES
from rankmix.report.plan import Plan, clustered_question, plan

_MEDIAN_ITEMS = 60
_MEDIAN_SECONDS = 20
# In pairs of items, over all judges and simulated data sets.
_SIMULATED_PAIRS = 1.5e8
_REPLICATES = (199, 99, 39)
_QUICK_ENTRIES = 1e6


@dataclass(frozen=True)
class Analysis:
    questions: dict[str, Rankings]
    judges: np.ndarray  # (rows,) 0 where a row ranks nothing
    consensus: dict[str, Consensus]
    uniformity: dict[str, Significance]
    best: Any  # a Fit, or a KOMeans
    grouped: list[str]  # the questions from which the groups come
    comparison: Comparison | None
    losses: pd.DataFrame | None  # of k-o'-means, by k
    goodness: dict[str, GoodnessOfFit]
    profile: Profile | None
    left_out: list[str]
    seed: int


def analyse(data: Any, *, models: list[str], k: list[int] | None, seed: int) -> Analysis:
    questions = as_questions(data)
    chosen = plan(questions, models, k)
    left_out, grouped, comparison, losses = list(chosen.left_out), list(questions), None, None
    if chosen.models:
        comparison = _mixtures(questions, chosen, seed)
        best, judges = comparison.best, comparison.best.internal_judge_counts
    else:
        name, rows = clustered_question(questions)
        (best, losses), judges, grouped = _clusters(rows, chosen.k, seed), rows.internal_judge_counts, [name]
        if len(questions) > 1:
            left_out.append(f"Groups from all questions together: k-o'-means takes one, and took {name}.")
    pairs = sum(rows.n_judges * rows.n_items**2 / 2 for rows in questions.values())
    replicates = next((count for count in _REPLICATES if count * pairs <= _SIMULATED_PAIRS), None)
    uniformity, goodness = {}, {}
    if replicates is None or max(rows.n_items for rows in questions.values()) > MAX_ITEMS:
        left_out.append("The tests of randomness and of fit: simulating data of this size is slow.")
    else:
        uniformity = {
            q: uniformity_test(rows, replicates=replicates, seed=seed) for q, rows in questions.items()
        }
        if comparison is None:
            left_out.append("The test of fit: k-o'-means has no model from which to simulate.")
        else:
            found = goodness_of_fit(best, replicates=replicates, seed=seed)
            goodness = found if isinstance(found, dict) else dict.fromkeys(questions, found)
    medians = {name: _consensus(rows, left_out) for name, rows in questions.items()}
    people = _profile(best, next(iter(questions.values())).covariates, judges, left_out)
    left_out = list(dict.fromkeys(left_out))
    return Analysis(
        questions,
        judges,
        medians,
        uniformity,
        best,
        grouped,
        comparison,
        losses,
        goodness,
        people,
        left_out,
        seed,
    )


def _mixtures(questions: dict[str, Rankings], chosen: Plan, seed: int) -> Comparison:
    if not chosen.hurried:
        return select(questions, models=chosen.models, k=chosen.k, seed=seed)
    fits = []
    for name in chosen.models:
        fitter = Fitter(FAMILIES[name], questions)
        options = Options(seed=seed, starts=1 if name in chosen.hurried else None)
        fits += [fitter.fit(checked_shape(k, False, False), options) for k in chosen.k]
    comparison = compare(fits)
    for message in comparison.best.warnings:
        warn(message)
    return comparison


def agreement(data: Rankings, centers: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """For each centre, the share of settled pairs on which rows of (rows, centres) weights agree with it."""
    against = (weights * settled_distances(data.internal_rows, data.partial, centers)).sum(0) / 2
    settled = settled_pairs(data.internal_rows, data.partial) @ weights
    return 1 - against / np.where(settled > 0, settled, np.nan)


def _consensus(data: Rankings, left_out: list[str]) -> Consensus:
    if data.n_items <= _MEDIAN_ITEMS:
        return consensus(data, time_limit=_MEDIAN_SECONDS, max_solutions=2)
    left_out.append(f"The Kemeny median: it can be slow past {_MEDIAN_ITEMS} items. Try rankmix consensus.")
    return consensus(data, method="expected_borda")


def _clusters(data: Rankings, k: list[int], seed: int) -> tuple[Any, pd.DataFrame]:
    """The clustering at the k whose loss is furthest below the line between the first and the last."""
    starts = 10 if len(data.internal_rows.items) <= _QUICK_ENTRIES else 2
    fits = [komeans(data, k=one, starts=starts, seed=seed) for one in k]
    loss = np.array([fit.loss for fit in fits])
    elbow = int(np.argmax(np.interp(k, [k[0], k[-1]], loss[[0, -1]]) - loss))
    if len(k) == 2:
        warn(f"an elbow takes at least 3 numbers of groups, so the report shows the smaller, {k[0]}")
    return fits[elbow], pd.DataFrame({"k": k, "loss": loss, "elbow": np.arange(len(k)) == elbow})


def _profile(best: Any, covariates: Any, judges: np.ndarray, left_out: list[str]) -> Profile | None:
    if best.k == 1:
        return None
    if covariates is None or covariates.empty:
        left_out.append("Who is in each group: the data say nothing of the judges but their rankings.")
        return None
    table = covariate_table(covariates)[judges > 0]
    unique = [*identifiers(table), *(name for name in table if _is_serial_number(name, table[name]))]
    constant = [name for name in table if table[name].nunique(dropna=False) == 1]
    for names, reason in ((unique, "most rows have a value of their own"), (constant, "all rows are alike")):
        if names:
            left_out.append(
                f"From the profile of the groups, because {reason}: {', '.join(map(repr, names))}."
            )
    table = table.drop(columns=[*unique, *constant])
    return None if table.empty else profile(best.labels[judges > 0], table, counts=judges[judges > 0])


def _is_serial_number(name: str, column: pd.Series) -> bool:
    if column.dtype.kind not in "iuf" or not column.is_unique or (column % 1 != 0).any():
        return False
    return bool((column.diff().abs()[1:] == 1).all() or re.search(r"(\b|_)(?i:id)\b|[a-z]I[Dd]\b", name))
