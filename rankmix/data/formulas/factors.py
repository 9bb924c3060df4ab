"""One factor of a formula as columns of numbers: itself, a basis, or the coding of its categories."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.formulas.expressions import Categories, Evaluator, as_numbers
from rankmix.data.formulas.labels import Refused, holds_text
from rankmix.data.formulas.syntax import Expression
from rankmix.data.text import counted

MAX_DENSE_LEVELS = 1_000  # Contrasts other than treatment and sum fill a square table of the levels.
_NAMED = 12  # The levels or columns that a message lists.


class Source(NamedTuple):
    """A table, with what a message about it needs."""

    table: pd.DataFrame
    option: str
    rows: np.ndarray | None  # The user's row behind each row of the table, counted from 0.

    def error(self, label: str, fault: str, at: np.ndarray | None = None, advice: str = "") -> DataError:
        """An error that names the term and, given a mask `at`, how many rows are at fault and the first."""
        if at is not None:
            rows = np.flatnonzero(at) if self.rows is None else np.unique(np.asarray(self.rows)[at])
            first = "first in row" if len(rows) > 1 else "row"
            item = f", for item {self.table['item'][at].iloc[0]}" if self._is_by_item else ""
            fault += f" in {counted(len(rows), 'row')} ({first} {rows[0] + 1:,}{item})"
        return DataError(f"{self.option}: the term {label!r} {fault}" + (f". {advice}" if advice else ""))

    @property
    def _is_by_item(self) -> bool:
        return self.option == "worths_by" and "item" in self.table.columns


class Coding(NamedTuple):
    """The names of a factor's columns, and the matrix that makes them of its indicators or its basis."""

    names: list[str]
    matrix: sparse.csr_array


@dataclass(frozen=True)
class Factor:
    """What was learned of a factor. `reduced` is its coding beside an intercept, if it spans one."""

    expression: Expression
    states: dict[str, dict]
    levels: pd.Index | None
    full: Coding
    reduced: Coding | None

    @classmethod
    def learn(cls, expression: Expression, source: Source, counts: np.ndarray | None) -> "Factor":
        states: dict[str, dict] = {}
        label = expression.label
        with _naming(label, source):
            value = _evaluate(expression, source, states, counts)
            if _holds_labels(value):
                value = Categories(value)
            if isinstance(value, Categories):
                levels = _levels(value)
                return cls(expression, states, levels, *_contrasts(label, levels, value.contrasts))
            fields, _ = _basis(value)
            names = [label if field is None else f"{label}[{field}]" for field in fields]
            identity = sparse.eye_array(len(names), format="csr")
            spans_intercept = isinstance(value, dict) and value.__formulaic_metadata__.spans_intercept  # type: ignore[attr-defined]
            reduced = Coding(names[1:], identity[:, 1:]) if spans_intercept else None
            return cls(expression, states, None, Coding(names, identity), reduced)

    def values(self, source: Source) -> sparse.csr_array:
        """The (rows, levels) indicators of categories, or the (rows, basis) values of numbers."""
        label = self.expression.label
        with _naming(label, source):
            value = _evaluate(self.expression, source, self.states)
            if self.levels is not None:
                return self._indicators(value.data if isinstance(value, Categories) else value, source)
            _, numbers = _basis(value)
        wrong = ~np.isfinite(numbers).all(axis=1)
        if wrong.any():
            advice = "Look for an infinite value, a logarithm of 0, or the scaling of a constant"
            raise source.error(label, "is infinite or undefined", wrong, advice)
        return sparse.csr_array(numbers)

    def _indicators(self, labels: Any, source: Source) -> sparse.csr_array:
        assert self.levels is not None
        label = self.expression.label
        codes, seen = pd.factorize(pd.Series(labels))
        if (codes < 0).any():
            raise source.error(label, "is undefined", codes < 0)
        # A level read from one file as the number 1 may come from another as the text "1".
        known: dict[Any, int] = {str(level): index for index, level in enumerate(self.levels)}
        known |= {level: index for index, level in enumerate(self.levels)}
        indices = np.array([known.get(value, known.get(str(value), -1)) for value in seen], dtype=int)
        if (indices < 0).any():
            fault = f"has the unknown category {listed(seen[indices < 0])}"
            raise source.error(label, fault, indices[codes] < 0, f"Its categories are {listed(self.levels)}")
        entries = (np.ones(len(codes)), indices[codes], np.arange(len(codes) + 1))
        return sparse.csr_array(entries, shape=(len(codes), len(self.levels)))


def listed(names: Any, most: int = _NAMED) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(repr(str(name)) for name in names[:most]) + more


@contextmanager
def _naming(label: str, source: Source) -> Iterator[None]:
    """Whatever NumPy, pandas or a transform objects to is reported with the term."""
    try:
        with np.errstate(all="ignore"):
            yield
    except DataError:
        raise
    except (ValueError, TypeError, LookupError, ArithmeticError, AttributeError) as error:
        raise source.error(label, f"cannot be calculated: {error}") from None


def _evaluate(
    expression: Expression, source: Source, states: dict[str, dict], counts: np.ndarray | None = None
) -> Any:
    """Missing values are sought in the columns, since a comparison would turn them into False."""
    columns = {name: source.table[name] for name in expression.variables}
    for name, column in columns.items():
        missing = column.isna().to_numpy()
        if missing.any():
            fault = "is missing" if name == expression.label else f"needs {name!r}, which is missing"
            advice = (
                "No row is dropped for you: fill in the values (for labels, with a category such as "
                "'unknown'), leave those rows out of the data, or leave the term out"
            )
            raise source.error(expression.label, fault, missing, advice)
    return Evaluator(columns, states, counts).value(expression.tree)


def _holds_labels(value: Any) -> bool:
    if isinstance(value, pd.Series):
        return isinstance(value.dtype, pd.CategoricalDtype) or holds_text(value)
    return isinstance(value, np.ndarray) and value.dtype.kind in "OU"


def _basis(value: Any) -> tuple[list[Any], np.ndarray]:
    """The names of a numeric factor's columns (None for a single one), and its (rows, columns) values."""
    if isinstance(value, dict):
        return list(value), np.column_stack([as_numbers(column) for column in value.values()])
    numbers = as_numbers(value)
    if numbers.ndim == 1:
        return [None], numbers[:, None]
    metadata = getattr(value, "__formulaic_metadata__", None)
    return list(metadata.column_names if metadata else range(numbers.shape[1])), numbers


def _levels(categories: Categories) -> pd.Index:
    """The levels given; else those that occur, in a categorical's own order or sorted."""
    if categories.levels is not None:
        levels = pd.Index(categories.levels)
        if not levels.is_unique:
            raise Refused("a level is listed twice")
        return levels
    column = pd.Series(categories.data)
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.categories[np.sort(column.cat.codes.unique())]
    return pd.Categorical(column.unique()).categories


def _contrasts(label: str, levels: pd.Index, contrasts: Any) -> tuple[Coding, Coding]:
    """The full coding, and the reduced one."""
    from formulaic.transforms import contrasts as kinds

    if contrasts is None:
        contrasts = kinds.TreatmentContrasts()
    elif not isinstance(contrasts, kinds.Contrasts):
        contrasts = kinds.CustomContrasts(contrasts)
    if len(levels) > MAX_DENSE_LEVELS and not isinstance(
        contrasts, kinds.TreatmentContrasts | kinds.SumContrasts
    ):
        raise Refused(f"past {MAX_DENSE_LEVELS:,} levels, only treatment and sum contrasts are available")
    if isinstance(contrasts, kinds.TreatmentContrasts) and contrasts.base not in [kinds.UNSET, *levels]:
        raise Refused(f"the reference {contrasts.base!r} is not among its categories, {listed(levels)}")

    def coding(reduced: bool) -> Coding:
        if reduced and len(levels) == 1:
            return Coding([], sparse.csr_array((1, 0)))
        fields = contrasts.get_coding_column_names(list(levels), reduced_rank=reduced)
        template = contrasts.get_factor_format(list(levels), reduced_rank=reduced)
        matrix = contrasts.get_coding_matrix(list(levels), reduced_rank=reduced, sparse=True)
        if matrix.shape[0] != len(levels):
            raise Refused(f"its contrasts are for {matrix.shape[0]} categories, and it has {len(levels)}")
        names = [template.format(name=label, field=field) for field in fields]
        return Coding(names, sparse.csr_array(matrix, dtype=float))

    return coding(reduced=False), coding(reduced=True)
