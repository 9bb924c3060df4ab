"""Values as strict JSON with their arrays set aside, and back. Anything but a scalar names its type."""

import datetime
import decimal
import math
import uuid
from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from rankmix.data.errors import warn
from rankmix.data.item_covariates import ItemCovariates, RowValues
from rankmix.data.item_covariates.values import rows_and_items
from rankmix.data.plain import PlainRankings
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows

Node: TypeAlias = dict[str, Any]  # A JSON object with a "type".

_OPTIONAL_PARTS = {
    "judges": None,
    "sample_weight": None,
    "kind": "rankings",
    "same_ranking": False,
    "item_covariates": None,
}


class _TextForm(NamedTuple):
    """A type that is saved as its text."""

    cls: type
    parse: Callable[[str], object]


# What a covariate's cells can hold beside numbers and text. A subclass stands before its base.
_TEXT_FORMS = {
    "na": _TextForm(type(pd.NA), lambda _: pd.NA),
    "nat": _TextForm(type(pd.NaT), lambda _: pd.NaT),
    "timestamp": _TextForm(pd.Timestamp, pd.Timestamp),
    "datetime": _TextForm(datetime.datetime, datetime.datetime.fromisoformat),
    "date": _TextForm(datetime.date, datetime.date.fromisoformat),
    "time": _TextForm(datetime.time, datetime.time.fromisoformat),
    "decimal": _TextForm(decimal.Decimal, decimal.Decimal),
    "uuid": _TextForm(uuid.UUID, uuid.UUID),
    "float": _TextForm(float, float),
}


class Encoder:
    """Turns values into JSON, and gathers their arrays in `arrays`."""

    def __init__(self) -> None:
        self.arrays: list[np.ndarray] = []
        self._numbers: dict[int, int] = {}

    def other(self, value: object) -> Node:
        """A value of a type that is not known here."""
        raise TypeError(f"a {type(value).__name__} cannot be saved")

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = value.item()
        if (
            value is None
            or isinstance(value, int | str)
            or (isinstance(value, float) and math.isfinite(value))
        ):
            return value
        if type(value) in (tuple, list):
            return {"type": type(value).__name__, "values": [self.encode(part) for part in value]}
        if isinstance(value, Mapping):
            entries = [[self.encode(key), self.encode(part)] for key, part in value.items()]
            return {"type": "mapping" if isinstance(value, MappingProxyType) else "dict", "entries": entries}
        if isinstance(value, np.ndarray):
            return self._array(value)
        if isinstance(value, Rankings):
            return self._rankings(value.internal_plain)
        if isinstance(value, SparseRows):
            return self._node(
                "rows", indptr=value.indptr, items=value.items, ranks=value.ranks, m=value.n_items
            )
        if isinstance(value, ItemCovariates):
            by_row = None if value.row_values is None else tuple(value.row_values)
            return self._node(
                "item_covariates",
                items=value.items,
                by_item=value.item_table,
                by_row=by_row,
                first=value.first_item,
            )
        if isinstance(value, pd.DataFrame):
            data = [self._column(value.iloc[:, j]) for j in range(value.shape[1])]
            return self._node("frame", index=value.index, columns=value.columns) | {"data": data}
        if isinstance(value, pd.Series):
            return self._node("series", index=value.index, name=value.name) | {"data": self._column(value)}
        if isinstance(value, pd.Index):
            return self._index(value)
        if isinstance(value, pd.Interval):
            return self._node("interval", left=value.left, right=value.right, closed=value.closed)
        for name, form in _TEXT_FORMS.items():
            if isinstance(value, form.cls):
                return {"type": name, "text": str(value)}
        return self.other(value)

    def _node(self, kind: str, /, **parts: Any) -> Node:
        return {"type": kind} | {name: self.encode(part) for name, part in parts.items()}

    def _rankings(self, plain: PlainRankings) -> Node:
        """Any part with a default makes it another type, so that a release without it says to upgrade."""
        parts = plain._asdict()
        for name, default in _OPTIONAL_PARTS.items():
            if not isinstance(parts[name], np.ndarray) and parts[name] == default:
                del parts[name]
        is_plain = parts.keys().isdisjoint(_OPTIONAL_PARTS)
        judges = parts.pop("judges", None)
        node = self._node("rankings" if is_plain else "answers", **parts)
        return node if judges is None else node | {"judges": self._labels(judges)}

    def _labels(self, labels: np.ndarray) -> Node:
        """Each distinct object once."""
        if not labels.dtype.hasobject:
            return self._array(labels)
        codes, distinct = pd.factorize(labels)
        try:
            values = self._array(distinct)
        except TypeError:
            warn("the judges' labels are objects that a file cannot hold, and are saved as their text")
            texts = pd.Series(list(map(str, distinct)), dtype=object)
            # Different judges must stay different.
            texts[texts.duplicated(keep=False)] += " #" + texts.index.to_series().astype(str)
            values = self._array(texts.to_numpy())
        return self._node("labels", codes=codes) | {"values": values}

    def _array(self, array: np.ndarray) -> Node:
        if array.dtype.hasobject:
            return self._node("objects", shape=array.shape, values=array.ravel().tolist())
        # An array that several parts share is stored once.
        number = self._numbers.setdefault(id(array), len(self.arrays))
        if number == len(self.arrays):
            self.arrays.append(array)
        return {"type": "array", "number": number}

    def _index(self, index: pd.Index) -> Node:
        if isinstance(index, pd.RangeIndex):
            return self._node(
                "range_index", start=index.start, stop=index.stop, step=index.step, name=index.name
            )
        levels = [self._column(index.get_level_values(level)) for level in range(index.nlevels)]
        return self._node("index", names=list(index.names)) | {"levels": levels}

    def _column(self, column: pd.Series | pd.Index) -> Node:
        dtype = column.dtype
        if isinstance(dtype, pd.CategoricalDtype):
            return self._node(
                "categorical", codes=column.array.codes, levels=dtype.categories, ordered=dtype.ordered
            )
        if isinstance(dtype, np.dtype) and not dtype.hasobject:
            return self._array(column.to_numpy())
        try:
            cells = [self.encode(cell) for cell in column.tolist()]
        except TypeError:
            warn(f"the column {column.name!r} holds objects that a file cannot, and is saved as their text")
            cells = list(map(str, column))
            dtype = np.dtype(object)
        return {"type": "column", "dtype": str(dtype), "values": cells}


class Decoder:
    """Turns JSON back into values. A subclass supplies the arrays, and the types that are not known here."""

    def array(self, number: int) -> np.ndarray:
        raise NotImplementedError

    def other(self, node: Node) -> object:
        raise NotImplementedError

    def decode(self, node: Any) -> Any:
        if isinstance(node, list):
            return [self.decode(part) for part in node]
        if not isinstance(node, dict):
            return node
        kind = node["type"]
        if kind == "array":
            return self.array(node["number"])
        if kind in _TEXT_FORMS:
            return _TEXT_FORMS[kind].parse(node["text"])
        if kind not in _BUILDERS:
            return self.other(node)
        return _BUILDERS[kind](**{name: self.decode(part) for name, part in node.items() if name != "type"})


def _rows(indptr: np.ndarray, items: np.ndarray, ranks: np.ndarray, m: int) -> SparseRows:
    spans = indptr[0] == 0 and (np.diff(indptr) >= 0).all() and indptr[-1] == len(items) == len(ranks)
    if not spans or not ((items >= 0) & (items < m) & (ranks >= 1) & (ranks <= m)).all():
        raise ValueError("its rows are not rankings")
    return SparseRows(indptr, items, ranks, m)


def _item_covariates(
    items: tuple[str, ...], by_item: pd.DataFrame | None, by_row: Any, first: np.ndarray | None
) -> ItemCovariates:
    values = None if by_row is None else RowValues(*by_row)
    fits = first is None or bool(((first >= 0) & (first < len(items))).all())
    if values is not None:
        fits = (
            fits
            and len(values.cells) == len(values.table)
            and bool((np.diff(values.cells, prepend=-1) > 0).all())
        )
        fits = fits and bool((rows_and_items(values.cells)[1] < len(items)).all())
    if not fits:
        raise ValueError("its item covariates do not fit its items")
    return ItemCovariates(items, by_item, values, first)


def _column(dtype: str, values: list[Any]) -> pd.Series:
    column = pd.Series(np.fromiter(values, object, len(values)), dtype=object)
    # Before pandas 3, "str" would turn a missing value into the text "nan".
    return column.astype(dtype).where(column.notna()) if dtype == "str" else column.astype(dtype)


def _frame(index: pd.Index, columns: pd.Index, data: list[Any]) -> pd.DataFrame:
    frame = pd.DataFrame(dict(enumerate(data)), index=None if data else index)
    return frame.set_axis(index).set_axis(columns, axis=1)


def _index(names: list[Any], levels: list[Any]) -> pd.Index:
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=names)
    return pd.Index(levels[0], dtype=levels[0].dtype, name=names[0])


_BUILDERS: dict[str, Callable[..., Any]] = {
    "tuple": lambda values: tuple(values),
    "list": lambda values: values,
    "dict": lambda entries: dict(entries),
    "mapping": lambda entries: MappingProxyType(dict(entries)),
    "objects": lambda shape, values: np.fromiter(values, object, len(values)).reshape(shape),
    "rows": _rows,
    "item_covariates": _item_covariates,
    "rankings": Rankings.internal_from_rows,
    "answers": Rankings.internal_from_rows,
    "labels": lambda codes, values: values[codes],
    "frame": _frame,
    "series": lambda index, name, data: pd.Series(data, name=name).set_axis(index),
    "index": _index,
    "range_index": pd.RangeIndex,
    "interval": pd.Interval,
    "categorical": lambda codes, levels, ordered: pd.Categorical.from_codes(codes, levels, ordered),
    "column": _column,
}
