"""The parts that columns play in a table of pairs or choices, and what reading them gives."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from rankmix.data.item_covariates import ItemCovariates
from rankmix.io.values.answers import Answers

if TYPE_CHECKING:
    from jaxtyping import Int


class Pairs(NamedTuple):
    """Two sides, and what decides between them. Where nothing does, the first side won."""

    sides: tuple[int, int]
    marks: tuple[str, str] | None = None  # By which their headings differ, such as home and away.
    outcome: int | None = None
    scores: tuple[int, int] | None = None  # Beside an outcome, they serve where that is blank.
    wins: tuple[int, ...] = ()  # Tallies for each side, or for the first alone, perhaps out of a `total`.
    total: int | None = None
    draws: tuple[int, ...] = ()  # Tallies beside `wins`, and else flags.

    @property
    def columns(self) -> tuple[int, ...]:
        columns = (*self.sides, self.outcome, *(self.scores or ()), *self.wins, self.total, *self.draws)
        return tuple(j for j in columns if j is not None)


class Matrix(NamedTuple):
    """A square table of wins."""

    names: int | None  # The column that names the rows.
    opponents: tuple[int, ...]  # The column of each row's item.


class Picks(NamedTuple):
    """One task whose cells name the items that were picked."""

    best: int | None
    worst: int | None = None
    shown: tuple[int, ...] = ()  # A column for each item shown, or one that lists them.
    items: tuple[str, ...] = ()  # Those shown, where the heading names them.


class Grid(NamedTuple):
    """One task with a column per item, whose cells mark the best and the worst."""

    columns: tuple[int, ...]
    items: tuple[str, ...]
    display: tuple[int, ...] = ()  # Which items were shown: one column that lists them, or one for each.
    named_in: tuple[int, ...] = ()  # Where the items differ by row, the column that names each one.

    @property
    def all_columns(self) -> tuple[int, ...]:
        return self.columns + self.display + self.named_in


class Sets(NamedTuple):
    """Long form, with a row for each item shown."""

    keys: tuple[int, ...]  # The rows of one set agree in these.
    item: int | None  # Without one, the items are the places within a set.
    marks: tuple[int, ...]  # One column of codes, or flags for the best and for the worst.
    by_name: bool = False  # In place of flags, each row of a set names its best and its worst.


class Alternatives(NamedTuple):
    """Wide form, with a column for each attribute of each alternative."""

    choice: int
    labels: tuple[str, ...]
    attributes: dict[str, tuple[int | None, ...]]  # Each alternative's column, if it has one.
    available: tuple[int | None, ...] = ()  # Likewise, the flags for having been offered.

    @property
    def columns(self) -> tuple[int, ...]:
        columns = (self.choice, *self.available, *(j for own in self.attributes.values() for j in own))
        return tuple(j for j in columns if j is not None)


class Compared(NamedTuple):
    answers: Answers
    sources: Int[np.ndarray, " rows"]  # The row of the table that each row is from.
    times: Int[np.ndarray, " rows"] | None = None  # Where the table holds tallies.
    item_covariates: ItemCovariates | None = None
    item_of_line: Int[np.ndarray, " lines"] | None = None  # In long form, with -1 for none.
