"""The one data type that every method takes."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError, check_choice, check_flag, warn
from rankmix.data.frames import as_table, to_pandas
from rankmix.data.paths import FilePath
from rankmix.data.plain import PlainRankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted, folded

if TYPE_CHECKING:
    from rankmix.data.measures.description import Description

ASSUMING_TOP = (
    'some items are unranked; assuming partial="top": stated ranks are true places, and the unranked '
    'items fill the free ones. Pass partial="subset" if only the order of the ranked items is known'
)
_SHOWN_ROWS = 5  # In the repr.
_SHOWN_ITEMS = 12  # In a message.


class Rankings:
    """Rankings of the same items by many judges. Immutable.

    Parameters
    ----------
    ranks : array or DataFrame, (rows, items)
        The rank that each row gives each item: 1 is best, and 0 or NaN is unranked. Dense ranks and
        midranks are converted, so that ties share the lowest place. Here and throughout rankmix, a Polars
        or Arrow table or column serves as the equal pandas one.
    items : list of str, optional
        Item names. A DataFrame's columns by default; names among its columns select those columns.
        A Series is one row, with its index for the columns.
    counts : array or column name, optional
        How many judges gave each row. A DataFrame's column named ``count`` by default.
    partial : {"top", "subset"}, optional
        What an unranked item means. Under ``"top"`` stated ranks are true places and the unranked
        items fill the free places. Under ``"subset"`` only the order of the ranked items is known.
    covariates : DataFrame, optional
        What is known about the judges, a row for each row of ``ranks``.

    Attributes
    ----------
    ranks : (rows, items)
    items : tuple of str
    counts : (rows,)
    partial : {"top", "subset"}
    covariates : DataFrame or None
    n_items, n_judges : int

    Examples
    --------
    >>> Rankings([[2, 3, 1]], items=["a", "b", "c"]).orderings()
    ['c > a > b']
    """

    _rows: SparseRows
    _items: tuple[str, ...]
    _counts: np.ndarray
    _partial: str
    _covariates: pd.DataFrame | None
    _notes: tuple[str, ...]

    def __init__(
        self,
        ranks: Any,
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        partial: str | None = None,
        covariates: Any = None,
    ) -> None:
        if isinstance(ranks, Rankings):
            raise DataError("these are Rankings already; pass their .ranks to build new ones")
        ranks, counts = _split_counts(as_table(ranks), items, counts)
        table, names = cleaning.numeric_table(ranks, items)
        cleaning.check_rank_range(table, names)
        rows = cleaning.rank_rows(table, names, "top" if partial is None else partial)
        self._fill(rows, names, counts, meaning_of_unranked(rows, partial), covariates, ())

    @classmethod
    def from_orderings(
        cls,
        orderings: Iterable[Iterable[Any]],
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        partial: str | None = None,
        covariates: Any = None,
    ) -> "Rankings":
        """Build from lists of items, best first. A set is a tie, and None leaves a place free.

        Without ``items``, the items are those that appear, in sorted order.

        >>> Rankings.from_orderings([["c", {"a", "b"}]]).ranks
        array([[2, 2, 1]])
        """
        rows, names = cleaning.ordering_entries(orderings, items)
        partial = meaning_of_unranked(rows, partial)
        rows = rows if partial == "top" else cleaning.close_up(rows)
        return cls.internal_from_rows(rows, names, counts, partial, covariates)

    @classmethod
    def from_scores(
        cls,
        values: Any,
        *,
        higher_is_better: bool = True,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        partial: str | None = None,
        covariates: Any = None,
    ) -> "Rankings":
        """Build from ratings, points or times. Equal scores tie, and NaN is unranked.

        A missing score says nothing about its item, so ``partial`` is ``"subset"`` unless given.
        """
        higher_is_better = check_flag("higher_is_better", higher_is_better)
        values, counts = _split_counts(as_table(values), items, counts)
        table, names = cleaning.numeric_table(values, items)
        scored = ~np.isnan(table)
        levels = np.unique(table, return_inverse=True)[1].reshape(table.shape)
        rows = cleaning.close_up(cleaning.sorted_entries(-levels if higher_is_better else levels, scored))
        partial = partial or ("top" if scored.all() else "subset")
        return cls.internal_from_rows(rows, names, counts, meaning_of_unranked(rows, partial), covariates)

    @classmethod
    def internal_from_rows(
        cls,
        rows: SparseRows,
        items: Sequence[str],
        counts: Any = None,
        partial: str = "top",
        covariates: Any = None,
        notes: Sequence[str] = (),
    ) -> "Rankings":
        """Wrap rows that are canonical already. `notes` say where the data came from."""
        data = cls.__new__(cls)
        data._fill(rows, tuple(items), counts, partial, covariates, tuple(notes))
        return data

    def _fill(
        self,
        rows: SparseRows,
        items: tuple[str, ...],
        counts: Any,
        partial: str,
        covariates: Any,
        notes: tuple[str, ...],
    ) -> None:
        if len(items) < 2:
            raise DataError(f"a ranking needs at least 2 items, and there are {len(items)}")
        if len(rows) == 0:
            raise DataError("there are no rows")
        if covariates is not None:
            covariates = pd.DataFrame(as_table(covariates)).reset_index(drop=True).copy()
            if len(covariates) != len(rows):
                raise DataError(f"the covariates have {len(covariates)} rows, and the rankings {len(rows)}")
        self._rows = rows
        self._items = items
        self._partial = partial
        self._covariates = covariates
        self._notes = notes
        self._counts = cleaning.whole_counts(counts, len(rows))
        self._counts.flags.writeable = False

    @property
    def ranks(self) -> np.ndarray:
        """The dense (rows, items) array, made on demand. 0 is unranked."""
        ranks = self._rows.dense()
        ranks.flags.writeable = False
        return ranks

    @property
    def items(self) -> tuple[str, ...]:
        return self._items

    @property
    def counts(self) -> np.ndarray:
        return self._counts

    @property
    def partial(self) -> str:
        return self._partial

    @property
    def covariates(self) -> pd.DataFrame | None:
        return None if self._covariates is None else self._covariates.copy()

    @property
    def n_items(self) -> int:
        return len(self._items)

    @property
    def n_judges(self) -> int:
        """The sum of the counts of the rows that rank something."""
        return self.internal_plain.n_judges

    @property
    def internal_judge_counts(self) -> np.ndarray:
        """Each row's count, or 0 where it ranks nothing."""
        return self.internal_plain.judge_counts

    @property
    def internal_rows(self) -> SparseRows:
        return self._rows

    @property
    def internal_covariates(self) -> pd.DataFrame | None:
        """The covariates without a copy, so they must not be changed."""
        return self._covariates

    @property
    def internal_plain(self) -> PlainRankings:
        """All the parts without a copy, so they must not be changed."""
        return PlainRankings(
            self._rows, self._items, self._counts, self._partial, self._covariates, self._notes
        )

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: Any) -> "Rankings":
        """The rows that an index, slice, list or mask selects."""
        chosen = np.atleast_1d(np.arange(len(self))[to_pandas(rows)])
        covariates = None if self._covariates is None else self._covariates.iloc[chosen]
        return self.internal_from_rows(
            self._rows.take(chosen), self._items, self._counts[chosen], self._partial, covariates
        )

    def __eq__(self, other: object) -> bool:
        """Whether items, rows, counts and the meaning of unranked items agree. Covariates are ignored."""
        if not isinstance(other, Rankings):
            return NotImplemented
        return (
            self._items == other._items
            and self._rows.equals(other._rows)
            and np.array_equal(self._counts, other._counts)
            and (self._partial == other._partial or not self._rows.short.any())
        )

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        shown = self[:_SHOWN_ROWS]
        lines = [f"  {count} x {text}" for count, text in zip(shown.counts, shown.orderings(), strict=True)]
        sizes = counted(self.n_judges, "judge"), counted(self.n_items, "item"), counted(len(self), "row")
        head = f"Rankings: {', '.join(sizes)}"
        meaning = f", partial={self._partial!r}" if self._rows.short.any() else ""
        if len(self) > _SHOWN_ROWS:
            lines.append("  ...")
        return "\n".join([head + meaning, *lines])

    def orderings(self) -> list[str]:
        """Each row as text, best first: ``C > A = B``. A ``?`` is a place left free."""
        return self.internal_plain.orderings()

    def to_frame(self) -> pd.DataFrame:
        """The ranks with a column per item, and 0 for unranked."""
        return self.internal_plain.to_frame()

    def to_csv(self, path: FilePath, *, layout: str = "ranks") -> None:
        """Write the rows with their counts and covariates. CSV does not record ``partial``.

        Parameters
        ----------
        path : path
        layout : {"ranks", "orderings", "long"}
            A column per item, a cell such as ``B > A = C``, or a row per judge and ranked item.
        """
        from rankmix.io.writing import write_table

        write_table(self.internal_plain, path, layout)

    def to_preflib(self, path: FilePath) -> None:
        """Write a PrefLib file, with equal rows merged. The suffix must fit: soc, soi, toc or toi."""
        from rankmix.io.writing import write_preflib

        write_preflib(self.internal_plain, path)

    def describe(self) -> "Description":
        """The kinds of row, mean ranks, first choices, pair matrix and modal ranking."""
        from rankmix.data.measures.description import describe

        return describe(self.internal_plain)

    def internal_aligned(self, items: Sequence[str]) -> "Rankings":
        """The same rows over `items`, matched by name. Items that this data lacks are unranked."""
        if self._items == tuple(items):
            return self
        index = pd.Index(items).get_indexer(list(self._items))
        if (index < 0).any():
            # Another export may spell the same names in another case or spacing.
            loose = pd.Index([folded(item) for item in items])
            keys = [folded(item) for item in self._items]
            index = loose.get_indexer(keys) if loose.is_unique and len(set(keys)) == len(keys) else index
        if (index < 0).any():
            known = ", ".join(items[:_SHOWN_ITEMS]) + (", ..." if len(items) > _SHOWN_ITEMS else "")
            raise DataError(
                f"this item is not among those fitted ({known})", column=self._items[index.argmin()]
            )
        rows = self._rows.relabel(index, len(items))
        if self.n_items < len(items) and self._partial == "top":
            absent = [items[j] for j in np.setdiff1d(np.arange(len(items)), index)[:_SHOWN_ITEMS]]
            warn(
                f"the data lack the items {', '.join(absent)}, which are read as unranked, filling the "
                'free places; pass partial="subset" if they could stand anywhere'
            )
        return self.internal_from_rows(rows, items, self._counts, self._partial, self._covariates)


def has_item_names(data: Any) -> bool:
    """Of Rankings, or of what `as_table` has returned."""
    return isinstance(data, Rankings) or cleaning.names_items(data)


def as_rankings(data: Any, items: Sequence[str] | None = None, partial: str | None = None) -> Rankings:
    """Accept Rankings, an array or a DataFrame. With `items`, match by name, or by position for arrays."""
    if isinstance(data, str):
        raise DataError(
            f"expected rankings, not the text {data!r}; use rankmix.read or rankmix.datasets.load"
        )
    if not isinstance(data, Rankings):
        data = as_table(data)
        data = Rankings(data, items=None if has_item_names(data) else items, partial=partial)
    return data if items is None else data.internal_aligned(items)


def _split_counts(table: Any, items: Any, counts: Any) -> tuple[Any, Any]:
    """A frame without its column of counts, and those counts. Anything else is returned as it is."""
    if not isinstance(table, pd.DataFrame):
        return table, counts
    if counts is None and items is None and "count" in table.columns:
        counts = "count"
    if not isinstance(counts, str):
        return table, counts
    if counts not in table.columns:
        raise DataError("there is no such column of counts", column=counts)
    return table.drop(columns=counts), table[counts]


def meaning_of_unranked(rows: SparseRows, partial: str | None) -> str:
    """The checked `partial`, or else "top", with a warning if that decides anything."""
    if partial is not None:
        return check_choice("partial", partial, ("top", "subset"))
    if rows.short.any():
        warn(ASSUMING_TOP)
    return "top"
