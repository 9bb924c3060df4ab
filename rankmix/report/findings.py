"""What was found, in plain sentences."""

from collections.abc import Sequence

import numpy as np

from rankmix.data.text import counted
from rankmix.evaluation.goodness import GoodnessOfFit
from rankmix.plots.grouping import Groups
from rankmix.plots.naming import cut_middle, percent
from rankmix.report.analysis import Analysis, agreement

LEVEL = 0.05 + 1e-9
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
}
_NAMED, _NAME_WIDTH = 3, 80
_LOOSE = 0.6  # a share of agreeing pairs


def model_name(model: str) -> str:
    return _MODELS.get(model, model)


def _listed(names: Sequence[str]) -> str:
    quoted = [f"\u201c{cut_middle(name, _NAME_WIDTH)}\u201d" for name in names[:_NAMED]]
    quoted += [f"{len(names) - _NAMED:,} more"] * (len(names) > _NAMED)
    return " and ".join(filter(None, [", ".join(quoted[:-1]), quoted[-1]]))


def _ends(ranks: np.ndarray, items: Sequence[str]) -> str:
    if np.ptp(ranks) == 0:
        return "ties all items"
    first, last = (
        [items[j] for j in np.flatnonzero(ranks == end).tolist()] for end in (ranks.min(), ranks.max())
    )
    return f"puts {_listed(first)} first, and {_listed(last)} last"


def _in_question(analysis: Analysis, question: str, sentence: str) -> str:
    if len(analysis.questions) == 1:
        return sentence
    return f"In {_listed([question])}, {sentence[0].lower()}{sentence[1:]}"


def consensus(analysis: Analysis, question: str) -> str:
    found, test = analysis.consensus[question], analysis.uniformity.get(question)
    parts = [_in_question(analysis, question, f"The consensus {_ends(found.ranks, found.items)}.")]
    data = analysis.questions[question]
    (share,) = agreement(data, found.ranks[None], data.counts[:, None])
    if not np.isnan(share):
        parts.append(
            f"The judges agree with it on {share:.0%} of their pairs of items, where chance gives half."
        )
    if len(found.solutions) > 1:
        parts.append("At least one other ranking is equally good.")
    if test is not None and test.p_value > LEVEL:
        parts.append(
            f"Answers made at random could look like these (p = {test.p_value:.2f}), so do not rely on it."
        )
    return " ".join(parts)


def _clarity(gap: float) -> str:
    """Kass and Raftery's grades of a difference on the scale of BIC."""
    return (
        "about as well"
        if gap < 2
        else "a little worse"
        if gap < 6
        else "worse"
        if gap < 10
        else "clearly worse"
    )


def groups(analysis: Analysis) -> str:
    """Which model and how many groups fit best, and how clearly."""
    best, number = analysis.best, counted(analysis.best.k, "group")
    if analysis.comparison is None:
        assert analysis.losses is not None
        if len(analysis.losses) < 3:
            return f"The judges are shown as {number}, by k-o'-means, which has no test of that number."
        return (
            f"The judges are shown as {number}, where the loss of k-o'-means bends. That is a guide and not "
            "a test: even random answers can be divided into groups."
        )
    table = analysis.comparison.table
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


def answers(analysis: Analysis) -> dict:
    """By question, what holds the groups' `items` and `centers`."""
    return getattr(analysis.best, "questions", None) or dict.fromkeys(analysis.grouped, analysis.best)


def group_agreement(analysis: Analysis, question: str) -> np.ndarray:
    weights = Groups(analysis.best).membership * analysis.judges[:, None]
    return agreement(analysis.questions[question], answers(analysis)[question].centers, weights)


def preferences(analysis: Analysis) -> list[str]:
    if analysis.best.k == 1:
        return []
    by_question, sentences = answers(analysis), []
    shares = np.array([group_agreement(analysis, name) for name in by_question])
    for j, weight in enumerate(analysis.best.weights):
        ends = [
            _ends(one.centers[j], one.items) + f" in {_listed([name])}" * (len(analysis.questions) > 1)
            for name, one in by_question.items()
        ]
        sentences.append(f"Group {j} ({percent(weight)} of the judges) {'; it '.join(ends)}.")
        if (shares[:, j] < _LOOSE).all():
            sentences[-1] += " Its judges hardly agree, though: they rank almost at random."
    return sentences


def separation(analysis: Analysis) -> str | None:
    if analysis.comparison is None or analysis.best.k == 1:
        return None
    firm = np.average(analysis.best.membership.max(1) >= 0.8, weights=analysis.judges)
    verdict = "are well apart" if firm >= 0.8 else "overlap in part" if firm >= 0.5 else "overlap heavily"
    return (
        f"The groups {verdict}: {percent(firm)} of the judges are at least 80% likely to be in one of them."
    )


def people(analysis: Analysis) -> str | None:
    if analysis.profile is None:
        return None
    table = analysis.profile.association
    tested = table[table["p_value"].notna()]
    # Bonferroni's bound: among many columns, some go with the groups by chance.
    firm = tested[tested["p_value"] * len(tested) <= LEVEL]
    untested = len(table) - len(tested)
    rest = f" {counted(untested, 'column')} had too few judges in some answers for a test." * bool(untested)
    if len(firm):
        return f"Of the other columns, the groups differ most in {_listed(list(firm.index[:_NAMED]))}.{rest}"
    return (
        "No other column differs between the groups by more than chance." * bool(len(tested)) + rest
    ).strip()


def fit(analysis: Analysis, question: str) -> str:
    check: GoodnessOfFit = analysis.goodness[question]
    failed = [name.replace("_", " ") for name, p in check.tests["p_value"].items() if p <= LEVEL]
    if not failed:
        return _in_question(analysis, question, "The checks find no misfit between model and data.")
    where = " and ".join(filter(None, [", ".join(failed[:-1]), failed[-1]]))
    verdict = f"The model does not capture everything: its {where} differ from the data's beyond chance."
    gaps = (check.first_choices["observed"] - check.first_choices["expected"]).abs()
    worst, judges = check.first_choices.loc[gaps.idxmax()], analysis.questions[question].n_judges
    return (
        f"{_in_question(analysis, question, verdict)} Among first choices it is furthest off for "
        f"{_listed([worst['item']])}: it expects {worst['expected'] / judges:.1%} of the judges, and "
        f"there are {worst['observed'] / judges:.1%}."
    )
