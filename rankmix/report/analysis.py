"""The results that a report shows."""

import re
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int, Real

from rankmix.data.covariates import covariate_table, identifiers, without_roles
from rankmix.data.errors import warn
from rankmix.data.judges import Judges
from rankmix.data.measures.description import MAX_PAIR_ITEMS
from rankmix.data.measures.settled import settled_distances, settled_pairs
from rankmix.data.rankings import Rankings
from rankmix.evaluation.cca_selection import elbow_index
from rankmix.evaluation.comparison import Comparison
from rankmix.evaluation.goodness import GoodnessOfFit, goodness_of_fit
from rankmix.evaluation.profiles import Profile, profile
from rankmix.evaluation.replicates import MAX_ITEMS
from rankmix.evaluation.selection import select
from rankmix.evaluation.significance import Significance, uniformity_test
from rankmix.inference.consensus.fit import Consensus, consensus
from rankmix.inference.fitting.result import Fit
from rankmix.inference.komeans.fit import KOMeans, komeans
from rankmix.inference.mixture.problem import as_questions
from rankmix.report.plan import Plan, clustered_question, plan

_MEDIAN_ITEMS = 60  # with more, the expected Borda count stands in for the Kemeny median
_MEDIAN_SECONDS = 20
_MEDIAN_SOLUTIONS = 2  # enough to say whether the median is the only one
_SIMULATED_PAIRS = 1.5e8  # the most pairs of items, over all judges and simulated data sets
_PAIRS_PER_SHOWN_ITEM = 10  # drawing and counting one item of a comparison takes about as long
_REPLICATES = (199, 99, 39)  # the first that keeps within that is taken
# k-o'-means gets fewer starts on data with more ranks than this.
_QUICK_ENTRIES = 1e6
_USUAL_STARTS = 10
_FEW_STARTS = 2
_ID_IN_NAME = re.compile(r"(\b|_)(?i:id)\b|[a-z]I[Dd]\b")  # as in "ID", "user_id" and "RespondentId"


@dataclass(frozen=True)
class Analysis:
    questions: dict[str, Rankings]
    judges: Judges  # of the questions from which the groups come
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


class _Grouping(NamedTuple):
    """The groups of judges, from a comparison of mixtures or else from k-o'-means."""

    best: Fit | KOMeans
    judges: Judges
    questions: list[str]
    comparison: Comparison | None = None
    losses: pd.DataFrame | None = None


class _Tests(NamedTuple):
    uniformity: dict[str, Significance]
    goodness: dict[str, GoodnessOfFit]


def analyse(
    data: Rankings | dict[str, Rankings],
    *,
    models: list[str],
    k: list[int] | None,
    seed: int,
    same_ranking: bool = False,
) -> Analysis:
    """Run every method that suits the data. Each step adds to `left_out` what it skips, and why."""
    questions = as_questions(data)
    chosen = plan(as_questions(data, same_ranking), models, k)
    left_out = list(chosen.left_out)
    grouping = _grouping(questions, chosen, seed, same_ranking, left_out)
    tests = _tests(questions, grouping.best, seed, left_out)
    medians = {name: _consensus(rankings, left_out) for name, rankings in questions.items()}
    people = _profile(grouping, next(iter(questions.values())), left_out)
    return Analysis(
        questions=questions,
        judges=grouping.judges,
        consensus=medians,
        uniformity=tests.uniformity,
        best=grouping.best,
        grouped=grouping.questions,
        comparison=grouping.comparison,
        losses=grouping.losses,
        goodness=tests.goodness,
        profile=people,
        left_out=list(dict.fromkeys(left_out)),
        seed=seed,
    )


def agreement(
    data: Rankings, centers: Int[np.ndarray, "centers items"], weights: Real[np.ndarray, "rows centers"]
) -> Float[np.ndarray, " centers"]:
    """For each centre, the share of the pairs that its weighted rows settle on which they agree with it.

    agreement = 1 - (the sum of weight * Kemeny distance over those pairs / 2) / the sum of weight * pairs
    """
    against = (weights * settled_distances(data.internal_rows, data.partial, centers, data.kind)).sum(0) / 2
    settled = settled_pairs(data.internal_rows, data.partial, data.kind) @ weights
    return 1 - against / np.where(settled > 0, settled, np.nan)


def _grouping(
    questions: dict[str, Rankings], chosen: Plan, seed: int, same_ranking: bool, left_out: list[str]
) -> _Grouping:
    if chosen.models:
        comparison = select(questions, models=chosen.models, k=chosen.k, seed=seed, same_ranking=same_ranking)
        best = comparison.best
        return _Grouping(best, best.internal_judges, list(questions), comparison=comparison)
    name, rankings = clustered_question(questions)
    clustering, losses = _clusters(rankings, chosen.k, seed)
    if len(questions) > 1:
        left_out.append(f"Groups from all questions together: k-o'-means takes one, and took {name}.")
    return _Grouping(clustering, rankings.internal_judges, [name], losses=losses)


def _clusters(data: Rankings, k: list[int], seed: int) -> tuple[KOMeans, pd.DataFrame]:
    """The clustering at the elbow of the loss, and the table of losses."""
    starts = _USUAL_STARTS if len(data.internal_rows.items) <= _QUICK_ENTRIES else _FEW_STARTS
    fits = [komeans(data, k=n_clusters, starts=starts, seed=seed) for n_clusters in k]
    loss = np.array([fit.loss for fit in fits])
    elbow = elbow_index(np.array(k), loss)
    if len(k) == 2:
        warn(f"an elbow takes at least 3 numbers of groups, so the report shows the smaller, {k[0]}")
    return fits[elbow], pd.DataFrame({"k": k, "loss": loss, "elbow": np.arange(len(k)) == elbow})


def _tests(questions: dict[str, Rankings], best: Fit | KOMeans, seed: int, left_out: list[str]) -> _Tests:
    """By question, the tests of randomness and of fit that the size of the data allows."""
    n_pairs = sum(_simulated_pairs(data, best) for data in questions.values())
    replicates = next((count for count in _REPLICATES if count * n_pairs <= _SIMULATED_PAIRS), None)
    if replicates is None or max(data.n_items for data in questions.values()) > MAX_ITEMS:
        left_out.append("The tests of randomness and of fit: simulating data of this size is slow.")
        return _Tests(uniformity={}, goodness={})
    uniformity = {
        name: uniformity_test(data, replicates=replicates, seed=seed) for name, data in questions.items()
    }
    if isinstance(best, KOMeans):
        left_out.append("The test of fit: k-o'-means has no model from which to simulate.")
        return _Tests(uniformity, goodness={})
    checks = goodness_of_fit(best, replicates=replicates, seed=seed)
    return _Tests(uniformity, checks if isinstance(checks, dict) else dict.fromkeys(questions, checks))


def _simulated_pairs(data: Rankings, best: Fit | KOMeans) -> float:
    """The work of one simulated data set. A model of comparisons draws only the items that a row shows."""
    if isinstance(best, Fit) and not best.family.internal_completes_rows:
        return _PAIRS_PER_SHOWN_ITEM * float(data.counts @ data.internal_rows.lengths)
    return data.internal_judge_counts.sum() * data.n_items**2 / 2


def _consensus(data: Rankings, left_out: list[str]) -> Consensus:
    # Items meet unevenly in comparisons. A Borda count ignores that, and the median of pairs has wide ties.
    takes_median = data.n_items <= _MEDIAN_ITEMS and data.kind != "pairs"
    if data.kind != "rankings" and not takes_median and data.n_items <= MAX_PAIR_ITEMS:
        return consensus(data, method="thurstone")
    if takes_median:
        return consensus(data, time_limit=_MEDIAN_SECONDS, max_solutions=_MEDIAN_SOLUTIONS)
    left_out.append(f"The Kemeny median: it can be slow past {_MEDIAN_ITEMS} items. Try rankmix consensus.")
    return consensus(data, method="expected_borda")


def _profile(grouping: _Grouping, data: Rankings, left_out: list[str]) -> Profile | None:
    """The groups by those covariates that can tell judges apart without naming them."""
    if grouping.best.k == 1:
        return None
    covariates = data.covariates
    if covariates is not None:
        covariates = without_roles(covariates, data.judges, data.sample_weight)
    if covariates is None or covariates.empty:
        left_out.append("Who is in each group: the data say nothing of the judges but their answers.")
        return None
    has_judges = grouping.judges.weighted_counts[grouping.judges.of_row] > 0
    counted_rows = data[has_judges]
    table = covariate_table(covariates)[has_judges]
    unique = identifiers(table, counted_rows.internal_judges)
    unique += [name for name in table if _is_serial_number(name, table[name])]
    constant = [name for name in table if table[name].nunique(dropna=False) == 1]
    for names, reason in ((unique, "most rows have a value of their own"), (constant, "all rows are alike")):
        if names:
            left_out.append(
                f"From the profile of the groups, because {reason}: {', '.join(map(repr, names))}."
            )
    table = table.drop(columns=[*unique, *constant])
    if table.empty:
        return None
    return profile(
        grouping.best.labels[has_judges],
        table,
        counts=counted_rows.counts,
        judges=counted_rows.judges,
        sample_weight=counted_rows.sample_weight,
    )


def _is_serial_number(name: str, column: pd.Series) -> bool:
    """Whether the column holds distinct whole numbers that run on by 1, or that its name calls an ID."""
    if column.dtype.kind not in "iuf" or not column.is_unique or (column % 1 != 0).any():
        return False
    is_consecutive = (column.diff().abs()[1:] == 1).all()
    return bool(is_consecutive or _ID_IN_NAME.search(name))
