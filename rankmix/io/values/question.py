"""The ranking questions that a table could hold, and the choice among them."""

from __future__ import annotations

from collections.abc import Collection
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

import numpy as np

from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

if TYPE_CHECKING:
    from jaxtyping import Bool

Form: TypeAlias = Literal[
    "ranks",
    "scores",
    "places",
    "cell",
    "long",
    "numbers",
    "unlike ranks",
    "pairs",
    "matrix",
    "picks",
    "grid",
    "sets",
    "attributes",
]


@dataclass(frozen=True, eq=False)
class Question:
    """Columns that hold one ranking.

    `form` is ``ranks`` or ``scores`` (a column per item), ``places`` (a column per place), ``cell``,
    ``long``, ``numbers`` where the columns could be ranks or places, or ``unlike ranks`` for columns of
    numbers that are read only to say why they are no ranking. The other forms hold pairs or choices,
    and have `parts`.
    """

    name: str
    form: Form
    columns: tuple[int, ...]  # In long form: the judge, the item, the value, and any that names the question.
    items: tuple[str, ...] = ()
    sure: bool = True  # A question that is not sure is read only where no other is.
    doubts: tuple[str, ...] = ()
    joint: bool = False  # One of several that a table names as question:item.
    rows: Bool[np.ndarray, " rows"] | None = None  # In long form, those that belong to this question.
    parts: Any = None  # A value of `values.comparisons`, or a tuple of them with one for each task.


class Candidates(NamedTuple):
    """A table with every question that was found in it."""

    table: Table
    questions: list[Question]
    options: Options  # With what the table has settled, such as the layout of a transposed one.
    sheet: str = ""  # Of a workbook.
    other_sheets: Collection[str] = ()


class Choice(NamedTuple):
    """The questions of a table that are to be read, by the names that they are returned under."""

    table: Table
    questions: dict[str, Question]
    options: Options
    account: Account  # All that has been said so far.
