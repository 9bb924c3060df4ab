"""Find the questions that have a column of ranks per item."""

from collections.abc import Sequence

import numpy as np

from rankmix.io.evidence.labels import (
    _common_label,
    _is_joint,
    _is_trait,
    _split_name,
    labelled_groups,
    named,
)
from rankmix.io.evidence.numbers import _stated, sample_ranks
from rankmix.io.evidence.rankings import Evidence, best_stretches, collisions, evidence, is_ranking
from rankmix.io.notation import cells
from rankmix.io.notation.headings import ASKS_FOR_RANKING, COUNT, JUDGE, MAYBE_COUNT, REMARK, TRAIT
from rankmix.io.values.account import listed
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_FEW_ROWS = 10  # With fewer, chance makes rankings out of parts of a ranking.
_CLOSE_GAIN = 4.0  # Nats by which one reading must beat another to leave no doubt.


def _could_hold_ranks(table: Table, j: int) -> bool:
    """A few faulty cells must not hide a column: they are reported when it is read."""
    column, width = table.sample.columns[j], len(table.columns)
    stated = _stated(column, width)
    ranks = column.tally[(stated > 0) & (stated <= max(width + 2, 10))].sum()
    others = (stated == 0) & (np.isinf(column.numbers) | (np.nan_to_num(column.numbers, posinf=0) % 1 != 0))
    faults = column.tally[others | (stated > max(width + 2, 10))].sum()
    return 2 * ranks >= faults if ranks else not faults and not REMARK.fullmatch(column.words)


def rank_questions(table: Table, free: Sequence[int]) -> list[Question]:
    candidates = [j for j in free if _could_hold_ranks(table, j)]
    by_format: dict[str | None, list[int]] = {}
    for j in candidates:
        by_format.setdefault(table.columns[j].heading.question, []).append(j)
    questions: list[Question] = []
    for label, group in by_format.items():
        blocks = (
            []
            if len(group) < 2
            else _blocks_of_question(table, group)
            if label
            else _blocks(table, group, free)
        )
        taken = {j for block in blocks for j in block}
        left_out = [j for j in group if j not in taken]
        questions += filter(None, (_judged(table, block, left_out) for block in blocks))
    return [named(table, question, several=sum(q.sure for q in questions) > 1) for question in questions]


def _blocks_of_question(table: Table, group: list[int]) -> list[list[int]]:
    group = _without_intruder(table, group)
    return [group] if is_ranking(evidence(sample_ranks(table, group))) else []


def _blocks(table: Table, candidates: list[int], free: Sequence[int]) -> list[list[int]]:
    groups = labelled_groups(table, candidates)
    explicit = [group for group in groups.values() if _is_joint(table, group)]
    if len(explicit) > 1 and all(_blocks_of_question(table, group) for group in explicit):
        rest = sorted(set(candidates).difference(*explicit))
        return explicit + (_blocks(table, rest, free) if len(rest) > 1 else [])
    values = sample_ranks(table, candidates)
    breaks = np.diff(candidates, prepend=candidates[0]) > 1
    traits = np.array([_is_trait(table.columns[j]) for j in candidates])
    position = {j: i for i, j in enumerate(candidates)}
    stretches = [(position[group[0]], position[group[-1]] + 1) for group in groups.values()]
    found = best_stretches(values, stretches, breaks, traits)
    blocks = [candidates[a:b] for a, b in found][::-1]
    # A few rows, or rows that tie nearly everything, can be rankings and still gain nothing.
    plain = [j for j, trait in zip(candidates, traits, strict=True) if not trait]
    if len(plain) > 1 and (not blocks or len(values) < _FEW_ROWS):
        whole = evidence(sample_ranks(table, plain))
        if (
            whole.valid == 1
            and (not blocks or (whole.strict == 1 and len(groups) < 2))
            and (len(values) < _FEW_ROWS or len(plain) == len(free))
        ):
            blocks = [plain]
    blocks = [block for block in blocks if len(blocks) == 1 or sample_ranks(table, block).max() >= 2]
    spare = set(candidates).difference(*blocks)
    alone = len(candidates) == len(free)
    return [_extended(table, _without_intruder(table, block), spare, alone) for block in blocks]


def _without_intruder(table: Table, block: list[int]) -> list[int]:
    """Drop a covariate that stands among the items, and shows itself by the ties that it makes."""
    values = sample_ranks(table, block)
    whole = evidence(values)
    if len(block) < 3 or whole.strict > 0.5:
        return block
    suspects = [
        i for i, j in enumerate(block) if _is_trait(table.columns[j]) and len(table.columns[j].name) > 1
    ]
    colliding = collisions(values)
    for i in {*suspects[:3], int(colliding.argmax())}:
        rest = evidence(np.delete(values, i, axis=1))
        at_end = i in suspects and i in (0, len(block) - 1) and rest.valid >= max(whole.valid, 0.95)
        inside = rest.perfect >= 0.98 and whole.dense > 0.2 and (len(values) >= _FEW_ROWS or i in suspects)
        if at_end or inside:
            return _without_intruder(table, block[:i] + block[i + 1 :])
    return block


def _extended(table: Table, block: list[int], spare: set[int], alone: bool) -> list[int]:
    """Take in the neighbours that the score cannot see: items hardly ranked, or with a faulty cell."""
    values = sample_ranks(table, block)
    top_k = bool((values == 0)[values.any(axis=1)].any())
    for step in (-1, 1):
        while (j := block[0 if step < 0 else -1] + step) in spare and not _is_trait(table.columns[j]):
            own = _stated(table.sample.columns[j], len(block))[table.sample.columns[j].codes]
            if own.any():
                both = sample_ranks(table, [*block, j])
                own, ranked = both[:, -1], (both > 0).sum(axis=1)
                follows = (own == ranked)[own > 0].sum() >= (own > 0).sum() / 2
                belongs = follows and collisions(both)[-1] == 0
            else:
                belongs = top_k or alone or bool(_stated(table.columns[j], len(block)).any())
            if not belongs:
                break
            block = [j, *block] if step < 0 else [*block, j]
            spare.discard(j)
    return block


def _judged(table: Table, block: list[int], left_out: list[int]) -> Question | None:
    values = sample_ranks(table, block)
    found, m = evidence(values), len(block)
    label = _common_label(table, block)
    asked = bool(label and ASKS_FOR_RANKING.search(cells.words(label))) or _is_joint(table, block)
    lengths = (values > 0).sum(axis=1)
    if values.max() < 2 and lengths.max() > 1 and (len(values) >= _FEW_ROWS or len(table.columns) > m + 1):
        return None  # The ticks of a multiple choice.
    if m == 2 and not label and len(values) < _FEW_ROWS and _has_numeric_neighbour(table, block):
        return None
    orderly = found.valid >= 0.8 and (found.strict >= 0.5 or (found.dense <= 0.1 and values.max() >= 3))
    if m == 2:
        orderly = found.strict >= 0.95 and (len(values) >= _FEW_ROWS or bool(label))
    sure = bool(values.max() >= 2 and (orderly or (asked and found.valid >= 0.8)))
    doubts = []
    shown = listed(table.names(block), 4)
    if (found.gain < len(values) / 2 and found.valid < 0.9) or (
        not sure and found.strict < 1 and len(values) >= _FEW_ROWS and values.max() <= min(7, m - 1)
    ):
        doubts.append(
            f"The columns {shown} were read as ranks with 1 best, though many rows have ties; "
            'if they are ratings, pass layout="scores".'
        )
    doubts += _edge_doubts(table, block, left_out, found)
    return Question("", "ranks", tuple(block), sure=sure, doubts=tuple(doubts))


def _edge_doubts(table: Table, block: list[int], left_out: list[int], found: Evidence) -> list[str]:
    """The columns at a block's edges that would fit nearly as well on the other side."""

    def rivals(other: list[int]) -> bool:
        rival = evidence(sample_ranks(table, other))
        return bool(
            rival.valid >= min(float(found.valid), 0.9) - 0.1 and rival.gain > found.gain - _CLOSE_GAIN
        )

    doubts, remedy = [], "to settle it, name the items in columns."
    beside = {block[0] - 1, block[-1] + 1} & set(left_out)
    if label := _common_label(table, block):
        left_out = [j for j in left_out if (_split_name(table.columns[j]) or ("",))[0] == label]
    for j in sorted({block[0] - 1, block[-1] + 1, *range(block[0], block[-1])} & set(left_out)):
        column = table.columns[j]
        if not _is_trait(column) and sample_ranks(table, [*block, j])[:, -1].any() and rivals([*block, j]):
            doubts.append(
                f"The column {column.name!r} was read as a covariate, but could be an item; {remedy}"
            )
    known = (JUDGE, COUNT)
    unexplained = sum(not any(kind.fullmatch(column.words) for kind in known) for column in table.columns)
    others = unexplained > len(block)
    # A small table of nothing but ranks shows no sign of having covariates.
    if found.strict < 1 and len(block) > 2 and not label and (others or len(table) >= _FEW_ROWS):
        for j, rest in ((block[0], block[1:]), (block[-1], block[:-1])):
            if sample_ranks(table, [j, *rest])[:, 0].any() and rivals(rest):
                doubts.append(
                    f"The column {table.columns[j].name!r} was read as an item, "
                    f"but could be a covariate; {remedy}"
                )
    # Dense ties, or a few incomplete rows, hardly show where a ranking ends.
    faint = found.dense > 0.2 or (len(table) < 20 and found.perfect < 1)
    if not doubts and faint and beside & set(left_out):
        doubts.append(f"Guessed that the items are {listed(table.names(block))}; {remedy}")
    return doubts


def _has_numeric_neighbour(table: Table, block: list[int]) -> bool:
    neighbours = [table.columns[j] for j in (block[0] - 1, block[-1] + 1) if 0 <= j < len(table.columns)]
    known = (JUDGE, COUNT, MAYBE_COUNT, TRAIT)
    return any(
        np.isfinite(column.numbers).any() and not any(kind.fullmatch(column.words) for kind in known)
        for column in neighbours
    )
