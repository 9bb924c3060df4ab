"""Tables that spell a plain layout in a roundabout way, rewritten as that layout."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from rankmix.data.text import counted
from rankmix.io.evidence.rankings import evidence
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed, short
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Heading, Table

_HART = re.compile(
    r"Choice_\d+_\d+:(?P<question>.+):(?P<place>\d{1,3}):Number of Winners \d+:(?P<item>.+):[^:]*"
)
_DOMINION = re.compile(r"(?P<item>.+)\((?P<place>\d{1,3})\)")
_EXPANDED = re.compile(r"(?P<item>.+) - (?P<place>[^-]+)", re.DOTALL)
_COUNTED = re.compile(r"(\d{1,15}) ?(?::|\*|x )\s*(.*)", re.DOTALL)


def rewritten(table: Table, options: Options) -> Table:
    if options.layout not in (None, "ranks", "orderings"):
        return table
    table = _with_counts_apart(table)
    if not any(table.find(name) is not None for name in options.columns or ()):
        table = _by_question(table, _mark_question, _collapsed_marks)
    if options.repeated in (None, "first"):
        table = _by_question(table, lambda column: column.heading.question, _with_first_of_several)
    return _by_question(table, lambda column: column.heading.question or "", _with_extremes_numbered)


def _by_question(
    table: Table,
    question_of: Callable[[Column], str | None],
    rewrite: Callable[[str, list[Column], Account], list[Column] | None],
) -> Table:
    """Rewrite each question's columns. Fewer new columns than old take the places of the first."""
    groups: dict[str, list[int]] = {}
    for j, column in enumerate(table.columns):
        if not column.heading.auxiliary and (question := question_of(column)) is not None:
            groups.setdefault(question, []).append(j)
    changes: dict[int, Column | None] = {}
    for question, group in groups.items():
        if len(group) > 1 and (new := rewrite(question, [table.columns[j] for j in group], table.account)):
            changes |= dict.fromkeys(group) | dict(zip(group, new, strict=False))
    if not changes:
        return table
    columns = (changes.get(j, column) for j, column in enumerate(table.columns))
    return replace(table, columns=[column for column in columns if column is not None])


def _relabelled(column: Column, labels: Sequence[str]) -> Column:
    return replace(column, labels=np.array(labels, object), original=None)


def _with_counts_apart(table: Table) -> Table:
    """Lines such as ``12: A > B`` become a count and an ordering."""
    column = table.columns[0]
    if (
        len(table.columns) > 1
        or not _COUNTED.fullmatch(column.text_at(0))
        or not all(map(_COUNTED.fullmatch, column.texts))
    ):
        return table
    counts, orderings = zip(*(m.groups() for m in map(_COUNTED.fullmatch, column.texts) if m), strict=True)
    count = replace(_relabelled(column, counts), heading=Heading("count"))
    return replace(
        table, columns=[count, replace(_relabelled(column, orderings), heading=Heading("ordering"))]
    )


def _mark(column: Column) -> tuple[str, str, float] | None:
    """The question, item and place of a column that holds one bubble of a ballot. NaN is no place."""
    question, item = column.heading.question, column.heading.item or ""
    match = (
        (_DOMINION.fullmatch(item) or _EXPANDED.fullmatch(item)) if question else _HART.fullmatch(column.name)
    )
    if not match or len(column.labels) > 120 or np.isinf(place := cells.cell_number(match["place"])):
        return None
    return question or match["question"], match["item"].strip(), place


def _mark_question(column: Column) -> str | None:
    return mark[0] if (mark := _mark(column)) else None


def _collapsed_marks(question: str, columns: list[Column], account: Account) -> list[Column] | None:
    """A column for each item and place becomes a column per place, or in a survey a column per item."""
    bubbles = {mark[1:]: column for column in columns if (mark := _mark(column)) and mark[2] >= 1}
    items, places = list(dict.fromkeys(item for item, _ in bubbles)), sorted({place for _, place in bubbles})
    if min(len(items), len(places)) < 2 or len(bubbles) < len(items) * len(places):
        return None
    ballot = not _EXPANDED.fullmatch(columns[0].heading.item or "") or _DOMINION.fullmatch(
        columns[0].heading.item or ""
    )
    marked = np.empty((len(places), len(columns[0].codes), len(items)), bool)
    for (item, place), column in bubbles.items():
        filled = ~np.isnan(column.numbers) & (column.numbers != 0)
        marked[places.index(place), :, items.index(item)] = filled[column.codes]
    if not ballot and (marked.sum(axis=0) > 1).any():
        return None
    account.note(f"{short(question)!r} has a column for each item and place; these were joined.")
    if not ballot:
        ranks = np.where(marked.any(axis=0), np.array(places)[marked.argmax(axis=0)], np.nan)
        headings = [Heading(f"{question} - {item}", question, item) for item in items]
        return [
            Column(*_factorized(values), heading) for values, heading in zip(ranks.T, headings, strict=True)
        ]
    joined = []
    for place, marks in zip(places, marked, strict=True):
        _, first, codes = np.unique(
            np.packbits(marks, axis=1), axis=0, return_index=True, return_inverse=True
        )
        labels = ["|".join(items[j] for j in np.flatnonzero(row)) or "undervote" for row in marks[first]]
        heading = Heading(f"{question} - rank {place:g}", question, f"rank {place:g}")
        joined.append(Column(codes.ravel(), np.array(labels, object), heading))
    return joined


def _factorized(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    labels, codes = np.unique(numbers, return_inverse=True)
    return codes, labels


def _are_ranks(columns: Sequence[Column]) -> bool:
    values = np.column_stack(
        [np.nan_to_num(column.numbers, posinf=0)[column.codes[:400]] for column in columns]
    )
    return bool(evidence(values.clip(0, 1e6)).strict >= 0.6)


def _with_first_of_several(question: str, columns: list[Column], account: Account) -> list[Column] | None:
    """In a grid of check boxes a judge can give one item several places, as in ``1st;3rd``."""
    new, touched = [], np.zeros(len(columns[0].codes), bool)
    for column in columns:
        if column.labels.dtype != object or len(column.labels) > 200:
            new.append(column)
            continue
        labels = list(column.labels)
        for i in np.flatnonzero(np.isinf(column.numbers)):
            places = [cells.cell_number(part) for part in re.split("[;,]", labels[i])]
            if np.isfinite(places).all():
                labels[i], touched = f"{min(places):g}", touched | (column.codes == i)
        new.append(_relabelled(column, labels))
    if not touched.any() or not _are_ranks(new):
        return None
    rows = counted(int(touched.sum()), "row")
    account.doubt(
        f'{rows} with several places for one item: it counts where it first stands (repeated="first").'
    )
    return new


def _with_extremes_numbered(question: str, columns: list[Column], account: Account) -> list[Column] | None:
    """Number the ends of a scale such as ``Most important, 2, 3, Least important``."""
    ends: dict[int, dict[int, int]] = {}
    for j, column in enumerate(columns):
        if column.labels.dtype == object and len(column.labels) <= 200:
            worded = {
                int(i): cells.extreme(column.texts[i]) for i in np.flatnonzero(np.isinf(column.numbers))
            }
            if worded and all(worded.values()):
                ends[j] = worded
    if not ends:
        return None
    # Without a question to go by, the scale is in the columns from the first worded one to the last.
    scale = range(len(columns)) if question else range(min(ends), max(ends) + 1)
    numbers = np.concatenate([columns[j].numbers for j in scale])
    last = int(numbers[np.isfinite(numbers)].max(initial=1)) + 1
    words = {columns[j].texts[i]: end for j, worded in ends.items() for i, end in worded.items()}
    new = list(columns)
    for j, worded in ends.items():
        numbered = {i: "1" if end == 1 else str(last) for i, end in worded.items()}
        new[j] = _relabelled(
            columns[j], [numbered.get(i, label) for i, label in enumerate(columns[j].labels)]
        )
    taken = 1 in words.values() and 1 in numbers
    if taken or len(scale) < 2 or not _are_ranks([new[j] for j in scale]):
        return None
    said = (f"{listed([word])} as {1 if end == 1 else last}" for word, end in words.items())
    account.note(f"Read {' and '.join(said)}.")
    return new
