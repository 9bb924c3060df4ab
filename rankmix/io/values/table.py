"""A table whose columns hold each distinct cell once, so that no text is parsed twice."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.csv_output import unguarded
from rankmix.io.notation import cells
from rankmix.io.values.account import Account

_SAMPLE_ROWS = 400


class CellError(DataError):
    """An error whose row is numbered as in the file already."""


class Heading(NamedTuple):
    name: str
    question: str | None = None  # Set only where the file's format says which columns belong together.
    item: str | None = None
    auxiliary: bool = False  # A write-in's text or a display order, which is never a ranking.
    wording: str = ""  # What the judges were asked, where the name does not say it.


def _small_whole_numbers(numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
    """The codes and labels of a long column of ranks, without hashing each cell."""
    if len(numbers) < 1000 or not 0 <= np.fmin.reduce(numbers) <= np.fmax.reduce(numbers) < 255:
        return None
    filled = np.fmin(numbers, 255) if numbers.dtype.kind == "f" else numbers  # 255 stands for a blank.
    small = filled.astype(np.uint8)
    if numbers.dtype.kind == "f" and (small != filled).any():
        return None
    present = np.zeros(256, bool)
    present[pd.unique(small)] = True
    labels = np.flatnonzero(present).astype(numbers.dtype)
    if present[255]:
        labels[-1] = np.nan
    code_of = bytes(np.maximum(np.cumsum(present) - 1, 0).astype(np.uint8))
    return np.frombuffer(small.tobytes().translate(code_of), np.uint8), labels


@dataclass(frozen=True, eq=False)
class Column:
    codes: np.ndarray
    labels: np.ndarray  # The distinct cells: all text, or all numbers with NaN for a blank.
    heading: Heading = field(default=Heading(""))
    missing: frozenset[str] = frozenset()
    original: pd.Series | None = None  # A frame's own column, which a covariate keeps as it is.

    @classmethod
    def of(cls, values: Any) -> "Column":
        """From a list of texts or a Series of anything."""
        if isinstance(values, pd.Series) and values.dtype.kind in "iuf":
            numbers = values.to_numpy(float, na_value=np.nan) if values.hasnans else values.to_numpy()
            return cls(*(_small_whole_numbers(numbers) or pd.factorize(numbers, use_na_sentinel=False)))
        if not isinstance(values, pd.Series):
            return cls(*pd.factorize(np.array(values, dtype=object)))
        try:
            categorical = isinstance(values.dtype, pd.CategoricalDtype)
            codes, seen = (values.array.codes, values.array.categories) if categorical else values.factorize()
        except TypeError:  # Cells that hold lists cannot be hashed.
            return cls.of([cells.as_text(value) for value in values])
        labels = np.array(seen, dtype=object)
        if seen.inferred_type != "string":
            labels = np.fromiter(map(cells.as_text, labels), object, len(labels))
        if codes.min(initial=0) < 0:
            codes, labels = codes.astype(np.int32) + 1, np.append(np.array([""], object), labels)
        return cls(codes, labels)

    @property
    def name(self) -> str:
        return self.heading.name

    @cached_property
    def words(self) -> str:
        return cells.words(self.name)

    @cached_property
    def tally(self) -> np.ndarray:
        """How many rows hold each label."""
        return np.bincount(self.codes, minlength=len(self.labels))

    @cached_property
    def texts(self) -> list[str]:
        labels = self.labels.tolist()
        if self.labels.dtype != object:
            return list(map(cells.as_text, labels))
        return [text.strip() if text.isascii() and text[:1] != "'" else unguarded(text) for text in labels]

    def text_at(self, row: int) -> str:
        return unguarded(cells.as_text(self.labels[self.codes[row]]))

    @cached_property
    def numbers(self) -> np.ndarray:
        """Each label as `cells.cell_number` reads it."""
        if self.labels.dtype == object:
            numbers = np.array([cells.cell_number(label) for label in self.labels], float)
        else:
            numbers = np.where(np.isin(self.labels, (-99, -999)), np.nan, self.labels.astype(float))
        if self.missing:
            numbers[[folded(text) in self.missing for text in self.texts]] = np.nan
            codes = [cells.plain_number(text) for text in self.missing]
            numbers[np.isin(numbers, [code for code in codes if code is not None])] = np.nan
        return numbers

    @cached_property
    def empty(self) -> np.ndarray:
        """Whether each label is no text at all."""
        if self.labels.dtype != object:
            return np.isnan(self.labels)
        return (self.labels == "") | np.fromiter(map(str.isspace, self.labels), bool, len(self.labels))

    def take(self, rows: np.ndarray) -> "Column":
        codes, used = pd.factorize(self.codes[rows])
        original = None if self.original is None else self.original.iloc[rows]
        return replace(self, codes=codes, labels=self.labels[used], original=original)

    def covariate(self) -> pd.Series:
        """The column as numbers if every cell is one, and as text otherwise."""
        if self.original is not None:
            return self.original.reset_index(drop=True)
        if self.labels.dtype != object:
            return pd.Series(self.labels[self.codes])
        absent = cells.NO_VALUE | self.missing
        numbers: list[float] = []
        for text in self.texts:
            number = np.nan if text.lower() in absent or text in ("-", ".") else cells.plain_number(text)
            # Leading zeros and long runs of digits are codes, and 1,234 could be either of two numbers.
            if number is None or re.fullmatch(r"0\d+|\d{16,}|-?[1-9]\d{0,2},\d{3}", text):
                texts = np.array([None if t.lower() in absent else t for t in self.texts], object)
                return pd.Series(texts[self.codes])
            numbers.append(number)
        values = np.array(numbers)
        whole = bool((np.abs(values) < 2**53).all() and (values == np.round(values)).all())
        return pd.Series((values.astype(np.int64) if whole else values)[self.codes])


@dataclass(frozen=True, eq=False)
class Table:
    columns: list[Column]
    row_numbers: np.ndarray  # As a spreadsheet would show them.
    account: Account
    has_header: bool = True
    empty_records: np.ndarray = field(default_factory=lambda: np.zeros(0, int))  # Numbers of rows like ",,".

    def __len__(self) -> int:
        return len(self.row_numbers)

    def take(self, rows: np.ndarray) -> "Table":
        columns = [column.take(rows) for column in self.columns]
        return replace(self, columns=columns, row_numbers=self.row_numbers[rows])

    @cached_property
    def sample(self) -> "Table":
        """Rows from all over the table, on which its layout is recognised."""
        if len(self) <= _SAMPLE_ROWS:
            return self
        return self.take(np.sort(np.random.default_rng(0).choice(len(self), _SAMPLE_ROWS, replace=False)))

    def names(self, indices: Iterable[int]) -> list[str]:
        return [self.columns[j].name for j in indices]

    def find(self, name: str) -> int | None:
        """The column of this name, exactly if there is one, or else without regard to case and spacing."""
        for index, key in zip(self._indexes, (name, folded(name)), strict=True):
            if len(index.get(key, ())) == 1:
                return index[key][0]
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
        kept: dict[str, pd.Series] = {}
        for j in indices:
            name, copy = self.columns[j].name, 1
            while name in kept:
                copy += 1
                name = f"{self.columns[j].name} ({copy})"
            kept[name] = self.columns[j].covariate()
        return pd.DataFrame(kept) if kept else None
