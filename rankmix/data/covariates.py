"""What is known about the judges, as numbers: each column is ordered or a set of categories."""

from collections.abc import Sequence, Sized
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.frames import as_table
from rankmix.data.judges import Judges
from rankmix.data.rankings import Rankings

MISSING = "(missing)"
_NUMBERS = ("integer", "floating", "mixed-integer-float", "decimal", "empty")
_MANY_LEVELS = 20  # A text column with no more levels is never taken for an identifier.
_EPOCH = pd.Timestamp(0, tz="UTC")


class Covariate(NamedTuple):
    """How one column is read. A missing category is a category of its own, after the others."""

    name: str
    kind: str  # "number", "time", "ordinal" or "category"
    levels: tuple[Any, ...] = ()

    def encode(self, column: pd.Series) -> np.ndarray:
        """Numbers, seconds or the indices of levels. NaN is a missing number or an unknown level."""
        if self.kind in ("ordinal", "category"):
            codes, seen = pd.factorize(column)
            known: dict[Any, int] = {str(level): index for index, level in enumerate(self.levels)}
            known |= {level: index for index, level in enumerate(self.levels)}
            absent = len(self.levels) if self.kind == "category" else np.nan
            indices = [known.get(value, known.get(str(value), np.nan)) for value in seen]
            return np.array([*indices, absent], dtype=float)[codes]
        if self.kind == "number" and column.dtype == float and not np.isinf(column.to_numpy()).any():
            return column.to_numpy()
        if self.kind == "time":
            parsed = (pd.to_datetime(column, errors="coerce", utc=True) - _EPOCH).dt.total_seconds()
        elif column.dtype.kind == "m":
            parsed = column.dt.total_seconds()
        else:
            parsed = pd.to_numeric(column, errors="coerce")
        values = parsed.to_numpy(float, na_value=np.nan)
        wrong = ~np.isfinite(values) & column.notna().to_numpy()
        if wrong.any():
            row = int(wrong.argmax())
            raise DataError(
                f"'{column.iloc[row]}' is not a finite {self.kind}", row=row + 1, column=self.name
            )
        return values

    def label(self, code: float) -> str:
        return MISSING if np.isnan(code) or code == len(self.levels) else str(self.levels[int(code)])


def covariate_table(value: Any) -> pd.DataFrame:
    """A DataFrame with distinct text names. The columns of an array are ``x0``, ``x1``, ..."""
    if value is None:
        raise DataError("there are no covariates; pass a table with a row for each row of the rankings")
    if isinstance(value, Rankings):
        raise DataError("expected covariates, and got Rankings; theirs are in .covariates")
    value = value.toarray() if sparse.issparse(value) else as_table(value)
    if isinstance(value, str) or np.ndim(value) > 2 or np.isscalar(value):
        raise DataError("the covariates must be a table of rows and columns")
    table = pd.DataFrame(value).infer_objects()
    prefix = "" if has_names(table) else "x"
    names = [f"{prefix}{name}" for name in table.columns]
    if 0 in table.shape:
        raise DataError(f"the covariates have {len(table)} rows and {len(names)} columns")
    if len(set(names)) < len(names):
        raise DataError("two covariates have this name", column=max(names, key=names.count))
    return table.set_axis(names, axis=1)


def has_names(value: Any) -> bool:
    """Of what `as_table` has returned."""
    return isinstance(value, pd.DataFrame) and list(value.columns) != list(range(value.shape[1]))


def check_rows(table: Sized, rows: int) -> None:
    if len(table) != rows:
        raise DataError(f"the covariates have {len(table):,} rows, and the rankings {rows:,}")


def learn(table: pd.DataFrame) -> tuple[list[Covariate], np.ndarray]:
    """How to read each column, and the (rows, columns) values."""
    covariates = [_covariate(str(name), column) for name, column in table.items()]
    return covariates, encode(covariates, table)


def encode(covariates: Sequence[Covariate], table: pd.DataFrame) -> np.ndarray:
    for covariate in covariates:
        if covariate.name not in table.columns:
            raise DataError("this covariate was fitted, and is absent now", column=covariate.name)
    return np.column_stack([covariate.encode(table[covariate.name]) for covariate in covariates])


def _covariate(name: str, column: pd.Series) -> Covariate:
    if isinstance(column.dtype, pd.CategoricalDtype):
        kind = "ordinal" if column.cat.ordered else "category"
        return Covariate(name, kind, tuple(column.cat.remove_unused_categories().cat.categories))
    content = pd.api.types.infer_dtype(column)
    if column.dtype.kind == "M" or content in ("date", "datetime"):
        return Covariate(name, "time")
    if column.dtype.kind in "iufm" or content in _NUMBERS:
        return Covariate(name, "number")
    try:
        return Covariate(name, "category", tuple(sorted(column.dropna().unique(), key=str)))
    except TypeError:
        raise DataError("a covariate's cells must be numbers, dates or labels", column=name) from None


def identifiers(table: pd.DataFrame, judges: Judges | None = None) -> list[str]:
    """The text columns in which most rows, or judges, have a value of their own, such as a name."""
    names = []
    for name, column in table.items():
        if column.dtype.kind in "OU":
            covariate = _covariate(str(name), column)
            if covariate.kind != "category" or len(covariate.levels) <= _MANY_LEVELS:
                continue
            if judges is not None and not varies_within_judge(pd.factorize(column)[0], judges).any():
                column = column.iloc[judges.first_row]
            if len(covariate.levels) > column.count() / 2:
                names.append(covariate.name)
    return names


def check_describes_judges(name: str, data: Rankings, option: str) -> None:
    """Refuse an item covariate, which a column of a long file becomes if one judge's cells differ."""
    known = data.internal_item_covariates
    if known is not None and name in known.columns:
        raise DataError(
            f"{option} needs a covariate of the judges, and {name!r} is one of the items, for worths_by. In "
            "a long file, a judge's covariate must have the same value, and no blank, in all their lines"
        )


def varies_within_judge(values: np.ndarray, judges: Judges) -> np.ndarray:
    """Whether each row's value differs from that of its judge's first row."""
    return values != values[judges.first_row][judges.of_row]


def without_roles(table: pd.DataFrame, *roles: np.ndarray | None) -> pd.DataFrame:
    """The table without its copies of columns with another role: the judges' labels, or their weights."""
    copies = [
        name
        for name, column in table.items()
        for role in roles
        if role is not None and not column.hasnans and np.array_equal(column.to_numpy(), role)
    ]
    return table.drop(columns=copies)


def indicator_columns(covariate: Covariate, values: np.ndarray) -> dict[str, np.ndarray]:
    """An ordered covariate as it is, and categories as a column of 0 and 1 each."""
    if covariate.kind != "category":
        return {covariate.name: values}
    codes = np.unique(values[~np.isnan(values)])
    return {f"{covariate.name} = {covariate.label(code)}": 1.0 * (values == code) for code in codes}


def judge_columns(data: Rankings | dict[str, Rankings]) -> dict[str, np.ndarray]:
    """The labels and survey weights of the rows, where they have them, to write beside a result by row."""
    first = next(iter(data.values())) if isinstance(data, dict) else data
    columns = {"judge": first.judges, "sample_weight": first.sample_weight}
    return {name: values for name, values in columns.items() if values is not None}
