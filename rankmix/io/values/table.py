"""A table whose columns hold each distinct cell once, so that no text is parsed twice."""

from __future__ import annotations

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.csv_output import unguarded
from rankmix.io.notation import cells
from rankmix.io.values.account import Account, listed

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Real, Shaped

_SAMPLE_ROWS = 400  # A layout is recognised on this many, so that the search does not grow with the file.
_LONG_COLUMN = 1000  # From this many rows, small whole numbers are coded without hashing.
_BLANK_BYTE = 255
# Leading zeros and long runs of digits are codes, and 1,234 could be either of two numbers.
_NO_QUANTITY = re.compile(r"0\d+|\d{16,}|-?[1-9]\d{0,2},\d{3}")

Record: TypeAlias = list[str]  # The cells of one row of a file.


class CellError(DataError):
    """An error whose row is numbered as in the file already."""


class Heading(NamedTuple):
    name: str
    question: str | None = None  # Set only where the file's format says which columns belong together.
    item: str | None = None
    auxiliary: bool = False  # A write-in's text or a display order, which is never a ranking.
    wording: str = ""  # What the judges were asked, where the name does not say it.


def _small_whole_numbers(
    numbers: Real[np.ndarray, " rows"],
) -> tuple[Int[np.ndarray, " rows"], Real[np.ndarray, " labels"]] | None:
    """The codes and labels of a long column of ranks, without hashing each cell."""
    if (
        len(numbers) < _LONG_COLUMN
        or not 0 <= np.fmin.reduce(numbers) <= np.fmax.reduce(numbers) < _BLANK_BYTE
    ):
        return None
    filled = np.fmin(numbers, _BLANK_BYTE) if numbers.dtype.kind == "f" else numbers
    as_bytes = filled.astype(np.uint8)
    if numbers.dtype.kind == "f" and (as_bytes != filled).any():
        return None
    present = np.zeros(_BLANK_BYTE + 1, bool)
    present[pd.unique(as_bytes)] = True
    labels = np.flatnonzero(present).astype(numbers.dtype)
    if present[_BLANK_BYTE]:
        labels[-1] = np.nan
    code_of = bytes(np.maximum(np.cumsum(present) - 1, 0).astype(np.uint8))
    return np.frombuffer(as_bytes.tobytes().translate(code_of), np.uint8), labels


@dataclass(frozen=True, eq=False)
class Column:
    """One column, as its distinct cells and each row's position among them."""

    codes: Int[np.ndarray, " rows"]
    labels: Shaped[np.ndarray, " labels"]  # All text, or all numbers with NaN for a blank.
    heading: Heading = field(default=Heading(""))
    missing: frozenset[str] = frozenset()
    original: pd.Series | None = None  # A frame's own column, which a covariate keeps as it is.

    @classmethod
    def of(cls, values: Sequence[str] | pd.Series) -> Column:
        """From a list of texts or a Series of anything."""
        if isinstance(values, pd.Series) and values.dtype.kind in "iuf":
            numbers = values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy()
            return cls(*(_small_whole_numbers(numbers) or pd.factorize(numbers, use_na_sentinel=False)))
        if not isinstance(values, pd.Series):
            return cls(*pd.factorize(np.array(values, dtype=object)))
        try:
            if isinstance(values.dtype, pd.CategoricalDtype):
                codes, seen = values.array.codes, values.array.categories
            else:
                codes, seen = values.factorize()
        except TypeError:  # Cells that hold lists cannot be hashed.
            return cls.of([cells.as_text(value) for value in values])
        labels = np.array(seen, dtype=object)
        if seen.inferred_type != "string":
            labels = np.fromiter(map(cells.as_text, labels), object, len(labels))
        if codes.min(initial=0) < 0:  # Missing cells get the first label.
            codes = codes.astype(np.int32) + 1
            labels = np.append(np.array([""], object), labels)
        return cls(codes, labels)

    @property
    def name(self) -> str:
        return self.heading.name

    @property
    def holds_text(self) -> bool:
        """Whether the labels are texts, though these may spell numbers."""
        return self.labels.dtype.kind == "O"

    @cached_property
    def words(self) -> str:
        return cells.words(self.name)

    @cached_property
    def tally(self) -> Int[np.ndarray, " labels"]:
        """How many rows hold each label."""
        return np.bincount(self.codes, minlength=len(self.labels))

    @cached_property
    def texts(self) -> list[str]:
        """Each label as tidy text."""
        labels = self.labels.tolist()
        if not self.holds_text:
            return list(map(cells.as_text, labels))
        return [text.strip() if text.isascii() and text[:1] != "'" else unguarded(text) for text in labels]

    def text_at(self, row: int) -> str:
        return unguarded(cells.as_text(self.labels[self.codes[row]]))

    @cached_property
    def numbers(self) -> Float[np.ndarray, " labels"]:
        """Each label as `cells.cell_number` reads it."""
        if self.holds_text:
            numbers = np.array([cells.cell_number(label) for label in self.labels], float)
        else:
            numbers = np.where(np.isin(self.labels, cells.MISSING_CODES), np.nan, self.labels.astype(float))
        if self.missing:
            numbers[[folded(text) in self.missing for text in self.texts]] = np.nan
            codes = [cells.plain_number(text) for text in self.missing]
            numbers[np.isin(numbers, [code for code in codes if code is not None])] = np.nan
        return numbers

    @cached_property
    def empty(self) -> Bool[np.ndarray, " labels"]:
        """Whether each label is no text at all."""
        if not self.holds_text:
            return np.isnan(self.labels)
        return (self.labels == "") | np.fromiter(map(str.isspace, self.labels), bool, len(self.labels))

    def take(self, rows: Int[np.ndarray, " taken"]) -> Column:
        codes, used = pd.factorize(self.codes[rows])
        original = None if self.original is None else self.original.iloc[rows]
        return replace(self, codes=codes, labels=self.labels[used], original=original)

    def covariate(self) -> pd.Series:
        """The column as numbers if every cell is one, and as text otherwise."""
        if self.original is not None:
            return self.original.reset_index(drop=True)
        if not self.holds_text:
            return pd.Series(self.labels[self.codes])
        absent = cells.NO_VALUE | self.missing
        numbers: list[float] = []
        for text in self.texts:
            number = np.nan if text.lower() in absent or text in ("-", ".") else cells.plain_number(text)
            if number is None or _NO_QUANTITY.fullmatch(text):
                texts = np.array([None if t.lower() in absent else t for t in self.texts], object)
                return pd.Series(texts[self.codes])
            numbers.append(number)
        values = np.array(numbers)
        whole = bool((np.abs(values) < cleaning.MAX_EXACT_WHOLE).all() and (values == np.round(values)).all())
        return pd.Series((values.astype(np.int64) if whole else values)[self.codes])


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    row_numbers: Int[np.ndarray, " rows"]  # As a spreadsheet would show them.
    account: Account
    has_header: bool = True
    # The numbers of the dropped rows like ",,", which may be judges who rank nothing.
    empty_records: Int[np.ndarray, " records"] = field(default_factory=lambda: np.zeros(0, int))
    kind: str | None = None  # As a table from `to_csv` states it: pairs, choices, or for rankings `partial`.

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: Int[np.ndarray, " taken"]) -> Table:
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    @cached_property
    def sample(self) -> Table:
        """Rows from all over the table, on which its layout is recognised."""
        if len(self) <= _SAMPLE_ROWS:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), _SAMPLE_ROWS, replace=False)))

    def names(self, indices: Iterable[int]) -> list[str]:
        return [self.columns[j].name for j in indices]

    def listed_columns(self) -> str:
        """For a message about a column that was not found."""
        return listed((column.name for column in self.columns), 20)

    def find(self, name: str) -> int | None:
        """The column of this name, exactly if there is one, or else without regard to case and spacing."""
        for index, key in zip(self._indexes, (name, folded(name)), strict=True):
            matches = index.get(key, [])
            if len(matches) == 1:
                return matches[0]
        return None

    @cached_property
    def _indexes(self) -> tuple[dict[str, list[int]], dict[str, list[int]]]:
        exact: dict[str, list[int]] = {}
        loose: dict[str, list[int]] = {}
        for j, column in enumerate(self.columns):
            exact.setdefault(column.name, []).append(j)
            for name in {folded(column.name), folded(column.heading.item or column.name)}:
                loose.setdefault(name, []).append(j)
        return exact, loose

    def fault(self, cause: str, row: int, column: int) -> DataError:
        return CellError(cause, row=int(self.row_numbers[row]), column=self.columns[column].name)

    def covariates(self, indices: Sequence[int]) -> pd.DataFrame | None:
        """These columns as a frame, in which a repeated name gets a number."""
        kept: dict[str, pd.Series] = {}
        for j in indices:
            name = self.columns[j].name
            copy = 1
            while name in kept:
                copy += 1
                name = f"{self.columns[j].name} ({copy})"
            kept[name] = self.columns[j].covariate()
        return pd.DataFrame(kept) if kept else None


class Workbook(NamedTuple):
    """The table on each sheet, or the reason why it has none. The longest sheet comes first."""

    sheets: dict[str, Table | DataError]
