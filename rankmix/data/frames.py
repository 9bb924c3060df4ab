"""Any library's tables and columns as pandas ones, which are all that the rest of rankmix knows."""

from functools import cache
from typing import Any

import numpy as np
import pandas as pd

# Objects are known by the package of their class, so that narwhals is imported only when one arrives.
_PACKAGES = frozenset({"polars", "pyarrow", "narwhals", "dask", "duckdb", "ibis", "modin", "cudf"})
# Arrow-backed numbers, booleans, text and dates behave as NumPy's do. Lists, categories and durations do not.
_PLAIN_KINDS = "iufbUM"


def to_pandas(value: Any) -> Any:
    """The equal DataFrame or Series, with Python lists in list cells. Anything else is returned as it is.

    A lazy frame is computed on each call, so convert an argument once, where it comes in.
    """
    if isinstance(value, pd.DataFrame):
        return _plain_frame(value)
    if isinstance(value, pd.Series):
        return _plain_column(value)
    package = _package_of(value.__class__)
    if package is None:
        return value
    return _from_arrow(value) if package == "pyarrow" else _from_narwhals(value)


def as_table(value: Any) -> Any:
    """As `to_pandas`, where a row of values is wanted for each judge: a column of lists gives its lists."""
    value = to_pandas(value)
    if isinstance(value, dict):
        # A converted column has no index of its own, and must not be aligned with one that has.
        return {name: _without_new_index(column) for name, column in value.items()}
    if not isinstance(value, pd.Series) or value.dtype != object:
        return value
    filled = value.dropna()
    if filled.empty or not all(isinstance(cell, list | tuple | np.ndarray) for cell in filled):
        return value
    blank = [None] * len(filled.iloc[0])
    return [blank if missing else list(cell) for cell, missing in zip(value, value.isna(), strict=True)]


def _without_new_index(column: Any) -> Any:
    converted = to_pandas(column)
    is_new = isinstance(converted, pd.Series) and not isinstance(column, pd.Series)
    return converted.array if is_new else converted


@cache
def _package_of(kind: type) -> str | None:
    packages = (str(base.__module__).partition(".")[0] for base in kind.__mro__)
    return next((package for package in packages if package in _PACKAGES), None)


def _is_plain(dtype: Any) -> bool:
    return not isinstance(dtype, pd.ArrowDtype) or dtype.kind in _PLAIN_KINDS


def _plain_frame(frame: pd.DataFrame) -> pd.DataFrame:
    positions = [j for j, dtype in enumerate(frame.dtypes) if not _is_plain(dtype)]
    if positions:
        frame = frame.copy(deep=False)
    for j in positions:
        frame.isetitem(j, _plain_column(frame.iloc[:, j]))
    return frame


def _plain_column(column: pd.Series) -> pd.Series:
    if _is_plain(column.dtype):
        return column
    import pyarrow as pa

    return _from_arrow(pa.array(column.array)).set_axis(column.index).rename(column.name)


def _from_arrow(value: Any) -> Any:
    """Arrow converts by itself, since narwhals loses a stored index and the order of categories."""
    import pyarrow as pa

    if isinstance(value, pa.RecordBatchReader):
        value = value.read_all()
    if isinstance(value, pa.Table | pa.RecordBatch):
        # Left to itself, Arrow makes arrays of lists, and floats of whole numbers beside a null.
        nested = {kind: pd.ArrowDtype(kind) for kind in value.schema.types if pa.types.is_nested(kind)}
        return _plain_frame(value.to_pandas(date_as_object=False, types_mapper=nested.get))
    if not isinstance(value, pa.Array | pa.ChunkedArray):
        return value
    if pa.types.is_nested(value.type):
        return _objects(value.to_pylist())
    return value.to_pandas(date_as_object=False)


def _from_narwhals(value: Any) -> Any:
    """Column by column, since Polars' own conversion needs pyarrow."""
    import narwhals as nw

    wrapped = nw.from_native(value, allow_series=True, pass_through=True)
    if isinstance(wrapped, nw.LazyFrame):
        wrapped = wrapped.collect()
    if not isinstance(wrapped, nw.DataFrame | nw.Series):
        return value
    if wrapped.implementation.is_pandas_like():
        return to_pandas(wrapped.to_pandas())
    if wrapped.implementation.is_pyarrow():
        return _from_arrow(wrapped.to_native())
    if isinstance(wrapped, nw.Series):
        return _narwhals_column(wrapped).rename(wrapped.name or None)
    return pd.DataFrame({name: _narwhals_column(wrapped[name]) for name in wrapped.columns})


def _narwhals_column(column: Any) -> pd.Series:
    import narwhals as nw

    dtype = column.dtype
    if dtype == nw.Enum:
        return pd.Series(pd.Categorical(column.to_numpy(), list(dtype.categories), ordered=True))
    if dtype == nw.Categorical:
        return pd.Series(pd.Categorical(column.to_numpy()))
    if dtype == nw.Datetime and dtype.time_zone is not None:
        return pd.Series(column.to_numpy()).dt.tz_localize("UTC").dt.tz_convert(dtype.time_zone)
    if dtype in (nw.Int128, nw.UInt128):  # NumPy has none so wide.
        return pd.Series(column.to_list())
    if dtype.is_nested() or dtype == nw.Unknown:
        return _objects(column.to_list())
    return pd.Series(column.to_numpy())


def _objects(cells: list[Any]) -> pd.Series:
    return pd.Series(np.fromiter(cells, object, len(cells)), dtype=object)
