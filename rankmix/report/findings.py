"""What was found, in plain sentences."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.rankings import Rankings
from rankmix.data.text import counted
from rankmix.evaluation.cca_selection import LEAST_ELBOW_POINTS
from rankmix.inference.fitting.result import Fit
from rankmix.inference.komeans.fit import KOMeans
from rankmix.inference.mixture.components import Components
from rankmix.plots.grouping import Groups
from rankmix.plots.naming import cut_middle, percent
from rankmix.report.analysis import Analysis, agreement

LEVEL = 0.05 + 1e-9  # of the tests; a p-value of exactly 0.05 counts, however it was rounded
_MODELS = {
    "kendall": "Kendall",
    "cayley": "Cayley",
    "kemeny": "Kemeny",
    "hamming": "Hamming",
    "spearman": "Spearman",
    "ulam": "Ulam",
    "generalized_kendall": "generalized Kendall",
    "isr": "insertion-sort (ISR)",
    "mbt": "Mallows-Bradley-Terry",
    "plackett_luce": "Plackett-Luce",
    "bradley_terry": "Bradley-Terry",
    "davidson": "Davidson",
    "maxdiff": "MaxDiff",
}
_CHECKS = {
    "rankings": {"first_choices": "first choices", "pairs": "pairs", "rankings": "rankings"},
    "pairs": {"first_choices": "wins", "pairs": "head-to-head results", "rankings": "outcomes"},
    "choices": {"first_choices": "best picks", "pairs": "pairs", "rankings": "whole answers"},
}
_MOST_NAMED = 3  # in a list, after which the rest are counted
_NAME_WIDTH = 80  # characters
_LOOSE = 0.6  # a group agrees on a smaller share of pairs hardly more than chance, which gives half
# Kass and Raftery's grades of a difference on the scale of BIC, each with the gap at which it ends.
_GRADES = {"about as well": 2, "a little worse": 6, "worse": 10}
_FIRM_MEMBERSHIP = 0.8  # a judge with this probability is firmly in a group
# The shares of firm judges from which groups are well apart, and overlap only in part.
_WELL_APART = 0.8
_PARTLY_APART = 0.5


def model_name(model: str) -> str:
    return _MODELS.get(model, model)


def check_names(kind: str) -> dict[str, str]:
    """What the page calls each check of fit, for a kind of data."""
    return _CHECKS[kind] | {"judges": "agreement within a judge"}


def units(data: Rankings) -> str:
    """What the rows are called where they are counted."""
    if data.kind != "rankings":
        return data.kind
    return "answers" if data.internal_judges.give_several_rows else "judges"


def _joined(words: Sequence[str]) -> str:
    """As in "a, b and c"."""
    *earlier, last = words
    return f"{', '.join(earlier)} and {last}" if earlier else last


def _listed(names: Sequence[str]) -> str:
    """The first few names in quotes, and a count of the others."""
    words = [f"\u201c{cut_middle(name, _NAME_WIDTH)}\u201d" for name in names[:_MOST_NAMED]]
    if len(names) > _MOST_NAMED:
        words.append(f"{len(names) - _MOST_NAMED:,} more")
    return _joined(words)


def _ends(ranks: Int[np.ndarray, " items"], items: Sequence[str]) -> str:
    """What a ranking puts first and last."""
    if np.ptp(ranks) == 0:
        return "ties all items"
    first = [items[j] for j in np.flatnonzero(ranks == ranks.min()).tolist()]
    last = [items[j] for j in np.flatnonzero(ranks == ranks.max()).tolist()]
    return f"puts {_listed(first)} first, and {_listed(last)} last"


def _in_question(analysis: Analysis, question: str, sentence: str) -> str:
    """The sentence, with its question named if there are several."""
    if len(analysis.questions) == 1:
        return sentence
    return f"In {_listed([question])}, {sentence[0].lower()}{sentence[1:]}"


def consensus(analysis: Analysis, question: str) -> str:
    """What the consensus is, and how far to rely on it."""
    median = analysis.consensus[question]
    test = analysis.uniformity.get(question)
    parts = [_in_question(analysis, question, f"The consensus {_ends(median.ranks, median.items)}.")]
    data = analysis.questions[question]
    (share,) = agreement(data, median.ranks[None], data.internal_weights[:, None])
    if not np.isnan(share):
        parts.append(
            f"The judges agree with it on {share:.0%} of their pairs of items, where chance gives half."
        )
    if len(median.solutions) > 1:
        parts.append("At least one other ranking is equally good.")
    if test is not None and test.p_value > LEVEL:
        parts.append(
            f"Answers made at random could look like these (p = {test.p_value:.2f}), so do not rely on it."
        )
    return " ".join(parts)


def _clarity(gap: float) -> str:
    return next((grade for grade, end in _GRADES.items() if gap < end), "clearly worse")


def groups(analysis: Analysis) -> str:
    """Which model and how many groups fit best, and how clearly."""
    if analysis.comparison is not None:
        return _groups_of_mixture(analysis.best, analysis.comparison.table)
    assert analysis.losses is not None
    number = counted(analysis.best.k, "group")
    if len(analysis.losses) < LEAST_ELBOW_POINTS:
        return f"The judges are shown as {number}, by k-o'-means, which has no test of that number."
    return (
        f"The judges are shown as {number}, where the loss of k-o'-means bends. That is a guide and not "
        "a test: even random answers can be divided into groups."
    )


def _groups_of_mixture(best: Fit, table: pd.DataFrame) -> str:
    number = counted(best.k, "group")
    if len(table) == 1:
        return f"The {model_name(best.model)} model was fitted with {number}, and compared with nothing else."
    parts = [f"The best description is {number} of judges, under the {model_name(best.model)} model."]
    for row in table[table["k"] != best.k].head(1).itertuples():
        parts.append(
            f"The next best number, {row.k}, fits {_clarity(row.delta)} ({row.delta:,.1f} points behind)."
        )
    for row in table[table["model"] != best.model].head(1).itertuples():
        parts.append(
            f"The next best model, {model_name(row.model)} with {counted(row.k, 'group')}, fits "
            f"{_clarity(row.delta)} ({row.delta:,.1f} points behind)."
        )
    if (by_bic := table["bic"].idxmin()) != 0:
        model, k = table.loc[by_bic, ["model", "k"]]
        parts.append(f"A less strict score, BIC, prefers {model_name(model)} with {counted(k, 'group')}.")
    if table["k"].nunique() == 1:
        parts.append("No other number of groups was tried.")
    elif best.k == table["k"].max():
        parts.append(f"No more than {number} were tried, and more may fit better.")
    return " ".join(parts)


def answers(analysis: Analysis) -> Mapping[str, Components | KOMeans]:
    """By question, what holds the groups' `items` and `centers`."""
    return getattr(analysis.best, "questions", None) or dict.fromkeys(analysis.grouped, analysis.best)


def group_agreement(analysis: Analysis, question: str) -> Float[np.ndarray, " groups"]:
    """The share of their pairs on which each group's judges agree with its centre."""
    data = analysis.questions[question]
    weights = Groups(analysis.best).membership * data.internal_weights[:, None]
    return agreement(data, answers(analysis)[question].centers, weights)


def preferences(analysis: Analysis) -> list[str]:
    """For each group, what it puts first and last."""
    if analysis.best.k == 1:
        return []
    by_question = answers(analysis)
    agreements = np.array([group_agreement(analysis, name) for name in by_question])
    sentences = []
    for group, weight in enumerate(analysis.best.weights):
        clauses = []
        for name, answer in by_question.items():
            clause = _ends(answer.centers[group], answer.items)
            if len(analysis.questions) > 1:
                clause += f" in {_listed([name])}"
            clauses.append(clause)
        sentence = f"Group {group} ({percent(weight)} of the judges) {'; it '.join(clauses)}."
        if (agreements[:, group] < _LOOSE).all():
            sentence += " Its judges hardly agree, though: they rank almost at random."
        sentences.append(sentence)
    return sentences


def separation(analysis: Analysis) -> str | None:
    """How far the groups of a mixture overlap."""
    if analysis.comparison is None or analysis.best.k == 1:
        return None
    is_firm = analysis.best.membership[analysis.judges.first_row].max(1) >= _FIRM_MEMBERSHIP
    firm_share = np.average(is_firm, weights=analysis.judges.weighted_counts)
    if firm_share >= _WELL_APART:
        verdict = "are well apart"
    elif firm_share >= _PARTLY_APART:
        verdict = "overlap in part"
    else:
        verdict = "overlap heavily"
    return (
        f"The groups {verdict}: {percent(firm_share)} of the judges are at least {_FIRM_MEMBERSHIP:.0%} "
        "likely to be in one of them."
    )


def people(analysis: Analysis) -> str | None:
    """The covariates in which the groups differ."""
    if analysis.profile is None:
        return None
    table = analysis.profile.association
    tested = table[table["p_value"].notna()]
    # Bonferroni's bound: among many columns, some go with the groups by chance.
    significant = tested[tested["p_value"] * len(tested) <= LEVEL]
    parts = []
    if len(significant):
        strongest = list(significant.index[:_MOST_NAMED])
        parts.append(f"Of the other columns, the groups differ most in {_listed(strongest)}.")
    elif len(tested):
        parts.append("No other column differs between the groups by more than chance.")
    if n_untested := len(table) - len(tested):
        parts.append(f"{counted(n_untested, 'column')} had too few judges in some answers for a test.")
    return " ".join(parts)


def fit(analysis: Analysis, question: str) -> str:
    """Which checks the model fails, and the first choice that it misses by most."""
    check = analysis.goodness[question]
    data = analysis.questions[question]
    names = check_names(data.kind)
    is_failed = check.tests["p_value"] <= LEVEL
    if not is_failed.any():
        return _in_question(analysis, question, "The checks find no misfit between model and data.")
    faults = []
    if failed := [names[name] for name in is_failed.index[is_failed] if name != "judges"]:
        faults.append(f"its {_joined(failed)} differ from the data's beyond chance")
    if is_failed.get("judges", False):
        faults.append("it misjudges how much one judge's answers agree with each other")
    verdict = f"The model does not capture everything: {', and '.join(faults)}."
    if not failed:
        return _in_question(analysis, question, verdict)
    gaps = (check.first_choices["observed"] - check.first_choices["expected"]).abs()
    worst = check.first_choices.loc[gaps.idxmax()]
    total = data.internal_weights @ (data.internal_rows.lengths > 0)
    return (
        f"{_in_question(analysis, question, verdict)} Among {names['first_choices']} it is furthest off for "
        f"{_listed([worst['item']])}: it expects {worst['expected'] / total:.1%} of the {units(data)}, and "
        f"there are {worst['observed'] / total:.1%}."
    )
