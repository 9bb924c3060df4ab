"""A ranking question found in a table."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from rankmix.io.values.options import Options
from rankmix.io.values.table import Table


@dataclass(frozen=True, eq=False)
class Question:
    """Columns that hold one ranking.

    `form` is ``ranks`` or ``scores`` (a column per item), ``places`` (a column per place), ``cell``,
    ``long``, ``numbers`` where the columns could be ranks or places, or ``unlike ranks`` for columns of
    numbers that are read only to say why they are no ranking.
    """

    name: str
    form: str
    columns: tuple[int, ...]
    items: tuple[str, ...] = ()
    sure: bool = True  # A question that is not sure is read only where no other is.
    doubts: tuple[str, ...] = ()
    joint: bool = False  # One of several that a table names as question:item.
    rows: np.ndarray | None = None  # In long form, a mask of the rows that belong to this question.


class Survey(NamedTuple):
    """A table with the questions found in it, and the options as they then stand."""

    table: Table
    questions: list[Question]
    options: Options
