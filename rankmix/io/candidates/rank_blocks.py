"""Group a table's columns of small numbers into blocks, each of which could be one ranking."""

import numpy as np

from rankmix.io.candidates.stretches import Stretch, best_stretches
from rankmix.io.evidence.labels import is_called, is_joint, is_trait, labelled_groups
from rankmix.io.evidence.numbers import sample_ranks, stated_ranks
from rankmix.io.evidence.rankings import collisions, evidence
from rankmix.io.notation.headings import REMARK
from rankmix.io.values.table import Table

FEW_ROWS = 10  # With fewer, chance makes rankings out of parts of a ranking.
_SCALE_TOP = 10  # However narrow the table, a number up to this one may be a rank.

# A block is searched for an intruder unless more than this share of its rows have no tie.
_CLEAN_STRICT_SHARE = 0.5
_MAX_SUSPECTS = 3  # Of the columns that are named like covariates, this many are tried.
_VALID_WITHOUT_END = 0.95  # The share of rankings that must be left when such a column goes from an end.
_PERFECT_WITHOUT_INNER = 0.98  # The share of rows 1, 2, 3 that must be left when any other column goes.
MANY_DENSE_SHARE = 0.2  # With more rows like 1, 2, 2, 3, the ties may be a covariate's doing.


def could_hold_ranks(table: Table, j: int) -> bool:
    """A few faulty cells must not hide a column: they are reported when it is read."""
    column = table.sample.columns[j]
    width = len(table.columns)
    stated = stated_ranks(column, width)
    too_high = stated > max(width + 2, _SCALE_TOP)
    is_fraction = np.nan_to_num(column.numbers, posinf=0) % 1 != 0
    no_rank = (stated == 0) & (np.isinf(column.numbers) | is_fraction)
    n_ranks = column.tally[(stated > 0) & ~too_high].sum()
    n_faults = column.tally[no_rank | too_high].sum()
    if n_ranks:
        return 2 * n_ranks >= n_faults
    return not n_faults and not is_called(column, REMARK)


def blocks_of_question(table: Table, group: list[int]) -> list[list[int]]:
    """Columns that are known to belong together are one block, or none if they are no ranking."""
    group = _without_intruder(table, group)
    return [group] if evidence(sample_ranks(table, group)).is_ranking else []


def blocks_among(table: Table, columns: list[int], n_free: int) -> list[list[int]]:
    """The blocks among columns that could hold ranks, of the `n_free` that have no other use yet."""
    groups = list(labelled_groups(table, columns).values())
    joint = [group for group in groups if is_joint(table, group)]
    if len(joint) > 1 and all(blocks_of_question(table, group) for group in joint):
        rest = sorted(set(columns).difference(*joint))
        return joint + (blocks_among(table, rest, n_free) if len(rest) > 1 else [])

    ranks = sample_ranks(table, columns)
    breaks = np.diff(columns, prepend=columns[0]) > 1
    traits = np.array([is_trait(table.columns[j]) for j in columns])
    position = {j: i for i, j in enumerate(columns)}
    labelled = [Stretch(position[group[0]], position[group[-1]] + 1) for group in groups]
    blocks = [columns[start:stop] for start, stop in best_stretches(ranks, labelled, breaks, traits)]

    # A few rows, or rows that tie nearly everything, can be rankings and still gain nothing.
    plain = [j for j, trait in zip(columns, traits, strict=True) if not trait]
    few_rows = len(ranks) < FEW_ROWS
    if len(plain) > 1 and (not blocks or few_rows):
        whole = evidence(sample_ranks(table, plain))
        beats_parts = not blocks or (whole.strict == 1 and len(groups) < 2)
        if whole.valid == 1 and beats_parts and (few_rows or len(plain) == n_free):
            blocks = [plain]

    if len(blocks) > 1:
        blocks = [block for block in blocks if sample_ranks(table, block).max() >= 2]
    spare = set(columns).difference(*blocks)
    only_ranks = len(columns) == n_free
    return [_extended(table, _without_intruder(table, block), spare, only_ranks) for block in blocks]


def _without_intruder(table: Table, block: list[int]) -> list[int]:
    """Drop a covariate that stands among the items, and shows itself by the ties that it makes."""
    ranks = sample_ranks(table, block)
    whole = evidence(ranks)
    if len(block) < 3 or whole.strict > _CLEAN_STRICT_SHARE:
        return block
    suspects = [
        i for i, j in enumerate(block) if is_trait(table.columns[j]) and len(table.columns[j].name) > 1
    ]
    most_colliding = int(collisions(ranks).argmax())
    for i in {*suspects[:_MAX_SUSPECTS], most_colliding}:
        rest = evidence(np.delete(ranks, i, axis=1))
        at_end = (
            i in suspects and i in (0, len(block) - 1) and rest.valid >= max(whole.valid, _VALID_WITHOUT_END)
        )
        made_the_ties = rest.perfect >= _PERFECT_WITHOUT_INNER and whole.dense > MANY_DENSE_SHARE
        if at_end or (made_the_ties and (len(ranks) >= FEW_ROWS or i in suspects)):
            return _without_intruder(table, block[:i] + block[i + 1 :])
    return block


def _extended(table: Table, block: list[int], spare: set[int], only_ranks: bool) -> list[int]:
    """Take from `spare` the neighbours that the score misses: items hardly ranked, or with a faulty cell."""
    ranks = sample_ranks(table, block)
    has_unranked = bool((ranks == 0)[ranks.any(axis=1)].any())
    for step, end in ((-1, 0), (1, -1)):
        while (j := block[end] + step) in spare and not is_trait(table.columns[j]):
            if not _belongs(table, block, j, if_blank=has_unranked or only_ranks):
                break
            block = [j, *block] if step < 0 else [*block, j]
            spare.discard(j)
    return block


def _belongs(table: Table, block: list[int], j: int, if_blank: bool) -> bool:
    """Whether a column ties with none of the block, and mostly holds the next place after the block's."""
    sampled = table.sample.columns[j]
    if not stated_ranks(sampled, len(block))[sampled.codes].any():
        return if_blank or bool(stated_ranks(table.columns[j], len(block)).any())
    ranks = sample_ranks(table, [*block, j])
    own = ranks[:, -1]
    is_last = own == (ranks > 0).sum(axis=1)
    mostly_last = is_last[own > 0].sum() >= (own > 0).sum() / 2
    return mostly_last and collisions(ranks)[-1] == 0
