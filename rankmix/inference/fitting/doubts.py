"""What a fitted mixture leaves in doubt: degenerate components, open orders and rival groupings."""

from collections.abc import Mapping, Sequence

import numpy as np

from rankmix.data.measures.unranked import unranked_items
from rankmix.data.rankings import Rankings
from rankmix.data.text import some_names
from rankmix.inference.em.neighbours import swap_gains
from rankmix.inference.mixture.monte_carlo.estimation import Evaluation
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem, judges_of
from rankmix.inference.mixture.question import Question
from rankmix.inference.mixture.scoring import Scorer
from rankmix.planning.em import can_try_every_swap

EMPTY_JUDGES = 0.5
_COLLAPSED_LOG_PROB = -1e-3  # for each judge: the component is all but sure of their one ranking
_FLAT = 0.01  # a change in the log-likelihood that no user would take for evidence
_SHOWN_BLOCKS = 4
_MORE_STARTS = 3
_LEAST_SHOWN_GAP = 0.1

ONE_PAIR_EACH = (
    "Each judge compares only one pair, which cannot identify groups: a k above 1 only bends the pairs' "
    "overall odds. If people compared several, say who gave each with the option judges."
)


def has_one_pair_each(tables: Mapping[str, Rankings]) -> bool:
    """Whether no judge compares more than two items, in all their rows of all the questions."""
    judges = judges_of(tables)
    n_compared = np.zeros(len(judges.counts))
    for table in tables.values():
        lengths = table.internal_rows.lengths
        if table.partial == "top":  # which sets the ranked items against all the others
            lengths = table.n_items * (lengths > 0)
        n_compared += np.bincount(judges.of_row, lengths)
    return bool(n_compared[judges.weighted_counts > 0].max(initial=0) <= 2)


def degenerate_components(
    problem: Problem, names: Sequence[str], evaluation: Evaluation, order: np.ndarray
) -> list[str]:
    notes = []
    for number, component in enumerate(order):
        judges = evaluation.membership[:, component] * problem.counts
        if judges.sum() < EMPTY_JUDGES:
            notes.append(f"Component {number} is empty: the data need fewer components.")
            continue
        collapsed = [
            name
            for name, scores in zip(names, evaluation.scores, strict=True)
            if judges @ scores.log_probs[component] > _COLLAPSED_LOG_PROB * judges.sum()
        ]
        if collapsed:
            where = f" in {', '.join(collapsed)}" if len(names) > 1 else ""
            n_judges = round(judges.sum())
            who = f"its {n_judges} judges all agree" if n_judges > 1 else "it is a single judge, and no group"
            notes.append(
                f"Component {number} has collapsed on one ranking{where}: {who}, "
                "so its parameters are finite only because they are bounded."
            )
    return notes


def open_orders(
    problem: Problem,
    data: Mapping[str, Rankings],
    scorers: Sequence[Scorer | None],
    mixture: Mixtures,
    evaluation: Evaluation,
    order: np.ndarray,
) -> list[str]:
    """Where neighbours in a centre could change places at no cost in likelihood."""
    if not problem.family.has_center:
        return []
    notes = []
    parts = zip(data.items(), problem.questions, scorers, mixture.centers, mixture.values, strict=True)
    for (name, table), question, scorer, centers, values in parts:
        if scorer is None or not can_try_every_swap(len(order), table.n_items, scorer.cost):
            continue
        shares = evaluation.membership.T[order]
        gains = swap_gains(question, scorer, centers[order], values[order], shares, problem.counts)
        for number, component in enumerate(order):
            blocks = _flat_blocks(centers[component], np.abs(gains[number]) < _FLAT, question)
            if not blocks:
                continue
            shown = [some_names(table.items, block) for block in blocks[:_SHOWN_BLOCKS]]
            more = f"; and in {len(blocks) - len(shown)} more places" if len(blocks) > len(shown) else ""
            where = f" of component {number}" if len(order) > 1 else ""
            if len(data) > 1:
                where += f" in {name}"
            notes.append(
                f"The data leave the order of the centre{where} open, as other orders are just as likely: "
                f"among {'; among '.join(shown)}{more}."
            )
    return notes


def _flat_blocks(center: np.ndarray, flat: np.ndarray, question: Question) -> list[np.ndarray]:
    """Masks of the runs of items joined by flat swaps. `flat[p]` is for the places p + 1 and p + 2."""
    alone = np.bincount(center - 1, minlength=len(center)) == 1  # tied items are never swapped
    joined = flat & alone[:-1] & alone[1:]
    block_of_item = np.append(0, np.cumsum(~joined))[center - 1]
    ranked = ~unranked_items(question.rows.sparse)
    blocks = (block_of_item == number for number in np.unique(np.cumsum(~joined)[joined]))
    # Items that nobody ranks have their own warning.
    return [block for block in blocks if ranked[block].any()]


def lone_start_notes(n_starts: int, n_agreeing: int | None) -> list[str]:
    if n_agreeing != 1:
        return []
    if n_starts == 1:
        return ["Only one start was made, so nothing shows that there is no better optimum. Raise starts."]
    return [
        f"Only 1 of {n_starts} independent starts reached this optimum, so a better one may exist. "
        f"Raise starts, as to {_MORE_STARTS * n_starts}, or try fewer components."
    ]


def rival_note(gap: float, regrouped: float) -> str:
    gap = max(gap, _LEAST_SHOWN_GAP)
    return (
        f"A rival solution is nearly as likely, with a log-likelihood within {gap:.1f}, and puts "
        f"{regrouped:.0%} of the judges in other groups. The data do not settle who belongs together: "
        "try fewer components."
    )
