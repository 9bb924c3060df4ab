"""Find the questions that have a column of ranks per item, and say how sure each is."""

from collections.abc import Sequence

import numpy as np

from rankmix.io.candidates.rank_blocks import (
    FEW_ROWS,
    MANY_DENSE_SHARE,
    blocks_among,
    blocks_of_question,
    could_hold_ranks,
)
from rankmix.io.evidence.labels import common_label, is_called, is_joint, is_trait, split_name, with_names
from rankmix.io.evidence.numbers import sample_ranks
from rankmix.io.evidence.rankings import Evidence, evidence
from rankmix.io.notation import cells
from rankmix.io.notation.headings import ASKS_FOR_RANKING, COUNT, JUDGE, MAYBE_COUNT, TRAIT
from rankmix.io.values.account import listed
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

# Shares of the rows. A block is sure if most rows are rankings, and many have no tie or few are dense.
_SURE_VALID = 0.8
_SURE_STRICT = 0.5
_SURE_DENSE = 0.1
_SURE_STRICT_OF_TWO = 0.95  # Two columns are often a ranking by chance.
_CLEARLY_VALID = 0.9  # With fewer rankings and little gain, the block could be ratings.
_LITTLE_GAIN_PER_ROW = 0.5  # Nats.
_RATING_SCALE_TOP = 7  # Numbers that stay within this could be ratings.

# Another block leaves doubt unless it has fewer rankings, or gains less, by these margins.
_CLOSE_VALID = 0.1
_CLOSE_GAIN = 4.0  # Nats.
_SMALL_TABLE = 20  # With fewer rows, incomplete ones hardly show where a ranking ends.


def rank_questions(table: Table, free: Sequence[int]) -> list[Question]:
    by_question: dict[str | None, list[int]] = {}  # As the file's format groups them, if it does.
    for j in free:
        if could_hold_ranks(table, j):
            by_question.setdefault(table.columns[j].heading.question, []).append(j)
    questions: list[Question] = []
    for label, group in by_question.items():
        if len(group) < 2:
            continue
        blocks = blocks_of_question(table, group) if label else blocks_among(table, group, len(free))
        left_out = set(group).difference(*blocks)
        questions += filter(None, (_question(table, block, left_out) for block in blocks))
    several = sum(question.sure for question in questions) > 1
    return [with_names(table, question, several) for question in questions]


def _question(table: Table, block: list[int], left_out: set[int]) -> Question | None:
    """A block as a question with its doubts, or None if it is something else."""
    ranks = sample_ranks(table, block)
    n_rows, n_items = ranks.shape
    enough_rows = n_rows >= FEW_ROWS
    highest = ranks.max()
    label = common_label(table, block)

    several_ticks = highest < 2 and (ranks > 0).sum(axis=1).max() > 1
    if several_ticks and (enough_rows or len(table.columns) > n_items + 1):
        return None  # A multiple choice.
    if n_items == 2 and not label and not enough_rows and _has_numeric_neighbour(table, block):
        return None

    support = evidence(ranks)
    mostly_valid = support.valid >= _SURE_VALID
    if n_items == 2:
        orderly = support.strict >= _SURE_STRICT_OF_TWO and (enough_rows or bool(label))
    else:
        orderly = mostly_valid and (
            support.strict >= _SURE_STRICT or (support.dense <= _SURE_DENSE and highest >= 3)
        )
    asked = bool(label and ASKS_FOR_RANKING.search(cells.words(label))) or is_joint(table, block)
    sure = bool(highest >= 2 and (orderly or (asked and mostly_valid)))

    doubts = []
    gains_little = support.gain < _LITTLE_GAIN_PER_ROW * n_rows and support.valid < _CLEARLY_VALID
    on_short_scale = support.strict < 1 and enough_rows and highest <= min(_RATING_SCALE_TOP, n_items - 1)
    if gains_little or (on_short_scale and not sure):
        doubts.append(
            f"The columns {listed(table.names(block), 4)} were read as ranks with 1 best, though many rows "
            'have ties; if they are ratings, pass layout="scores".'
        )
    doubts += _edge_doubts(table, block, left_out, support)
    return Question("", "ranks", tuple(block), sure=sure, doubts=tuple(doubts))


def _has_numeric_neighbour(table: Table, block: list[int]) -> bool:
    neighbours = [table.columns[j] for j in (block[0] - 1, block[-1] + 1) if 0 <= j < len(table.columns)]
    return any(
        np.isfinite(column.numbers).any() and not is_called(column, JUDGE, COUNT, MAYBE_COUNT, TRAIT)
        for column in neighbours
    )


def _edge_doubts(table: Table, block: list[int], left_out: set[int], support: Evidence) -> list[str]:
    """Doubts about the columns at a block's edges that would fit nearly as well on the other side."""
    label = common_label(table, block)
    if label:
        left_out = {j for j in left_out if (name := split_name(table.columns[j])) and name.label == label}
    doubts = [
        f"The column {name!r} was read as a covariate, but could be an item"
        for name in table.names(_possible_items(table, block, left_out, support))
    ]
    if not label:
        doubts += [
            f"The column {name!r} was read as an item, but could be a covariate"
            for name in table.names(_possible_covariates(table, block, support))
        ]
    # Dense ties, or a few incomplete rows, hardly show where a ranking ends.
    faint = support.dense > MANY_DENSE_SHARE or (len(table) < _SMALL_TABLE and support.perfect < 1)
    if not doubts and faint and {block[0] - 1, block[-1] + 1} & left_out:
        doubts.append(f"Guessed that the items are {listed(table.names(block))}")
    return [f"{doubt}; to settle it, name the items in columns." for doubt in doubts]


def _possible_items(table: Table, block: list[int], left_out: set[int], support: Evidence) -> list[int]:
    """The columns beside or within a block with which it would be nearly as good."""
    near = sorted(left_out.intersection(range(block[0] - 1, block[-1] + 2)))
    return [
        j
        for j in near
        if not is_trait(table.columns[j])
        and sample_ranks(table, [*block, j])[:, -1].any()
        and _is_rival(table, [*block, j], support)
    ]


def _possible_covariates(table: Table, block: list[int], support: Evidence) -> list[int]:
    """The ends of a block with ties, without which it would be nearly as good."""
    n_unexplained = sum(not is_called(column, JUDGE, COUNT) for column in table.columns)
    # A small table of nothing but ranks shows no sign of having covariates.
    could_have_covariates = n_unexplained > len(block) or len(table) >= FEW_ROWS
    if support.strict == 1 or len(block) <= 2 or not could_have_covariates:
        return []
    return [
        j
        for j, rest in ((block[0], block[1:]), (block[-1], block[:-1]))
        if sample_ranks(table, [j, *rest])[:, 0].any() and _is_rival(table, rest, support)
    ]


def _is_rival(table: Table, other_block: list[int], support: Evidence) -> bool:
    rival = evidence(sample_ranks(table, other_block))
    nearly_as_valid = rival.valid >= min(float(support.valid), _CLEARLY_VALID) - _CLOSE_VALID
    return bool(nearly_as_valid and rival.gain > support.gain - _CLOSE_GAIN)
