"""The one data type that every method takes."""

from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from rankmix.data import cleaning, comparisons
from rankmix.data.errors import DataError, check_choice, check_flag, warn
from rankmix.data.frames import as_table, to_pandas
from rankmix.data.item_covariates import ItemCovariates
from rankmix.data.item_covariates.given import checked_item_covariates, joined
from rankmix.data.judges import Judges
from rankmix.data.paths import FilePath
from rankmix.data.plain import PlainRankings, checked_parts, split_columns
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
    judges : array or column name, optional
        Who gave each row, where one person gave several. Without it each row has its own judges.
    sample_weight : array or column name, optional
        Each judge's survey weight, from 0 up. Only their proportions matter.
    item_covariates : DataFrame or dict, optional
        What is known about the items: a table indexed by item, or by row and item with the rows numbered
        from 0. Columns ``item`` and ``row`` serve as that index. In a dict, each entry has a value for each
        item, or is a (rows, items) table.

    Attributes
    ----------
    ranks : (rows, items)
    items : tuple of str
    counts : (rows,)
    partial : {"top", "subset"}
    covariates, item_covariates : DataFrame or None
    judges, sample_weight : (rows,) or None
    kind : {"rankings", "pairs", "choices"}
        A tie among pairs is a draw, and one among choices is an unknown order.
    n_items, n_judges : int
    n_effective : float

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
    # With defaults, since a pickle may lack them.
    _judges: np.ndarray | None = None
    _sample_weight: np.ndarray | None = None
    _kind = "rankings"
    _same_ranking = False
    _item_covariates: ItemCovariates | None = None

    def __init__(
        self,
        ranks: Any,
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        partial: str | None = None,
        covariates: Any = None,
        judges: Any = None,
        sample_weight: Any = None,
        item_covariates: Any = None,
    ) -> None:
        if isinstance(ranks, Rankings):
            raise DataError("these are Rankings already; pass their .ranks to build new ones")
        ranks, counts, judges, sample_weight = split_columns(
            as_table(ranks), items, counts, judges, sample_weight
        )
        table, names = cleaning.numeric_table(ranks, items)
        cleaning.check_rank_range(table, names)
        rows = cleaning.rank_rows(table, names, "top" if partial is None else partial)
        partial = meaning_of_unranked(rows, partial)
        of_items = checked_item_covariates(item_covariates, names, len(rows), in_order=True)
        parts = (counts, partial, covariates, (), judges, sample_weight)
        self._fill(checked_parts(PlainRankings(rows, names, *parts, item_covariates=of_items)))

    @classmethod
    def from_orderings(
        cls,
        orderings: Iterable[Iterable[Any]],
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        partial: str | None = None,
        covariates: Any = None,
        judges: Any = None,
        sample_weight: Any = None,
        item_covariates: Any = None,
    ) -> "Rankings":
        """Build from lists of items, best first. A set is a tie, and None leaves a place free.

        Without ``items``, the items are those that appear, in sorted order.

        >>> Rankings.from_orderings([["c", {"a", "b"}]]).ranks
        array([[2, 2, 1]])
        """
        rows, names = cleaning.ordering_entries(orderings, items)
        partial = meaning_of_unranked(rows, partial)
        rows = rows if partial == "top" else cleaning.close_up(rows)
        of_items = checked_item_covariates(item_covariates, names, len(rows), in_order=items is not None)
        return cls.internal_from_rows(
            rows, names, counts, partial, covariates, (), judges, sample_weight, item_covariates=of_items
        )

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
        judges: Any = None,
        sample_weight: Any = None,
        item_covariates: Any = None,
    ) -> "Rankings":
        """Build from ratings, points or times. Equal scores tie, and NaN is unranked.

        A missing score says nothing about its item, so ``partial`` is ``"subset"`` unless given.
        """
        higher_is_better = check_flag("higher_is_better", higher_is_better)
        values, counts, judges, sample_weight = split_columns(
            as_table(values), items, counts, judges, sample_weight
        )
        table, names = cleaning.numeric_table(values, items)
        scored = ~np.isnan(table)
        levels = np.unique(table, return_inverse=True)[1].reshape(table.shape)
        rows = cleaning.close_up(cleaning.sorted_entries(-levels if higher_is_better else levels, scored))
        partial = meaning_of_unranked(rows, partial or ("top" if scored.all() else "subset"))
        of_items = checked_item_covariates(item_covariates, names, len(rows), in_order=True)
        return cls.internal_from_rows(
            rows, names, counts, partial, covariates, (), judges, sample_weight, item_covariates=of_items
        )

    @classmethod
    def from_pairs(
        cls,
        a: Any,
        b: Any,
        outcome: Any = None,
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        covariates: Any = None,
        judges: Any = None,
        sample_weight: Any = None,
        item_covariates: Any = None,
    ) -> "Rankings":
        """Build from matches or votes between two items.

        An ``outcome`` is 1 if ``a`` won, 0 if ``b`` won, and 0.5 for a draw. Without any, ``a`` always won.
        The item covariate ``first`` is 1 for ``a`` and 0 for ``b``, unless a covariate has that name already.

        >>> Rankings.from_pairs(["x", "x", "y"], ["y", "z", "z"], [1, 0, 0.5]).orderings()
        ['x > y', 'z > x', 'y = z']
        """
        rows, names, side_a = comparisons.pair_entries(a, b, outcome, items)
        sides = ItemCovariates(names, first_item=side_a)
        given = checked_item_covariates(item_covariates, names, len(rows), in_order=items is not None)
        of_items = sides if given is None else joined(sides, given)
        return cls.internal_from_rows(
            rows,
            names,
            counts,
            "subset",
            covariates,
            (),
            judges,
            sample_weight,
            "pairs",
            item_covariates=of_items,
        )

    @classmethod
    def from_choices(
        cls,
        shown: Any,
        best: Any,
        worst: Any = None,
        *,
        items: Iterable[Any] | None = None,
        counts: Any = None,
        covariates: Any = None,
        judges: Any = None,
        sample_weight: Any = None,
        item_covariates: Any = None,
    ) -> "Rankings":
        """Build from the best, and perhaps the worst, of the items that each row was shown.

        The order of the others is unknown. A pick may be None, and a row with no pick ranks nothing.

        >>> Rankings.from_choices([["w", "x", "y", "z"]], best=["y"], worst=["w"]).orderings()
        ['y > x = z > w']
        """
        rows, names = comparisons.choice_entries(shown, best, worst, items)
        of_items = checked_item_covariates(item_covariates, names, len(rows), in_order=items is not None)
        return cls.internal_from_rows(
            rows,
            names,
            counts,
            "subset",
            covariates,
            (),
            judges,
            sample_weight,
            "choices",
            item_covariates=of_items,
        )

    @classmethod
    def internal_from_rows(
        cls,
        rows: SparseRows,
        items: Sequence[str],
        counts: Any = None,
        partial: str = "top",
        covariates: Any = None,
        notes: Sequence[str] = (),
        judges: Any = None,
        sample_weight: Any = None,
        kind: str = "rankings",
        same_ranking: bool = False,
        item_covariates: ItemCovariates | None = None,
    ) -> "Rankings":
        """Wrap rows that are canonical already, and check the rest. `notes` say where the data came from."""
        parts = (
            tuple(items),
            counts,
            partial,
            covariates,
            tuple(notes),
            judges,
            sample_weight,
            kind,
            same_ranking,
            item_covariates,
        )
        return cls._of(checked_parts(PlainRankings(rows, *parts)))

    def internal_with(self, **parts: Any) -> "Rankings":
        """The same data but for these fields of `PlainRankings`, which are not checked.

        Item covariates by row stay only with the same items and as many rows, taken to be the same judges'.
        """
        plain = self.internal_plain._replace(**parts)
        is_reshaped = len(plain.rows) != len(self) or plain.items != self._items
        if is_reshaped and "item_covariates" not in parts and self._item_covariates is not None:
            plain = plain._replace(item_covariates=self._item_covariates.without_rows(plain.items))
        return self._of(plain)

    @classmethod
    def _of(cls, plain: PlainRankings) -> "Rankings":
        data = cls.__new__(cls)
        data._fill(plain)
        return data

    def _fill(self, plain: PlainRankings) -> None:
        if len(plain.rows) == 0:
            raise DataError("there are no rows")
        for name, part in plain._asdict().items():
            if isinstance(part, np.ndarray):
                part.flags.writeable = False
            setattr(self, f"_{name}", part)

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
    def item_covariates(self) -> pd.DataFrame | None:
        """Indexed by item if every column is by item, and else by row and item. Made on demand."""
        return None if self._item_covariates is None else self._item_covariates.frame(self._rows)

    @property
    def judges(self) -> np.ndarray | None:
        return self._judges

    @property
    def sample_weight(self) -> np.ndarray | None:
        return self._sample_weight

    @property
    def kind(self) -> str:
        return self._kind

    @property
    def n_items(self) -> int:
        return len(self._items)

    @property
    def n_judges(self) -> int:
        """The people who rank something, however many rows each gave."""
        return self.internal_plain.n_judges

    @property
    def n_effective(self) -> float:
        """Kish's effective number of judges, which is `n_judges` unless their survey weights differ."""
        return self.internal_judges.n_effective

    @property
    def internal_judges(self) -> Judges:
        return self.internal_plain.numbered_judges()

    @property
    def internal_weights(self) -> np.ndarray:
        """Each row's count times its judge's scaled survey weight."""
        return self.internal_plain.weights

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
    def internal_item_covariates(self) -> ItemCovariates | None:
        return self._item_covariates

    @property
    def internal_plain(self) -> PlainRankings:
        """All the parts without a copy, so they must not be changed."""
        return PlainRankings._make(getattr(self, f"_{name}") for name in PlainRankings._fields)

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, rows: Any) -> "Rankings":
        """The rows that an index, slice, list or mask selects."""
        chosen = np.atleast_1d(np.arange(len(self))[to_pandas(rows)])
        covariates = self._covariates
        return self.internal_with(
            rows=self._rows.take(chosen),
            counts=self._counts[chosen],
            covariates=None if covariates is None else covariates.iloc[chosen].reset_index(drop=True),
            notes=(),
            judges=None if self._judges is None else self._judges[chosen],
            sample_weight=None if self._sample_weight is None else self._sample_weight[chosen],
            item_covariates=None if self._item_covariates is None else self._item_covariates.take(chosen),
        )

    def __eq__(self, other: object) -> bool:
        """Whether items, rows, counts, judges, weights and their meanings agree. Covariates are ignored."""
        if not isinstance(other, Rankings):
            return NotImplemented
        return (
            self._items == other._items
            and self._rows.equals(other._rows)
            and np.array_equal(self._counts, other._counts)
            and (self._partial == other._partial or not self._rows.short.any())
            and ((self._kind == "choices") == (other._kind == "choices") or not self._rows.tied.any())
            and _as_text(self._judges) == _as_text(other._judges)
            and np.array_equal(np.asarray(self._sample_weight), np.asarray(other._sample_weight))
        )

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        shown = self[:_SHOWN_ROWS]
        lines = [f"  {count} x {text}" for count, text in zip(shown.counts, shown.orderings(), strict=True)]
        sizes = counted(self.n_judges, "judge"), counted(self.n_items, "item"), counted(len(self), "row")
        head = f"Rankings: {', '.join(sizes)}"
        meaning = f", partial={self._partial!r}" if self._rows.short.any() else ""
        if self._kind != "rankings":
            meaning = f", {self._kind}"
        if self._sample_weight is not None:
            meaning += ", with survey weights"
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
        """Write the rows with their counts, judges, weights and covariates, as `rankmix.read` reads them.

        Parameters
        ----------
        path : path
        layout : {"ranks", "orderings", "long", "pairs", "choices"}
            A column per item, a cell such as ``B > A = C``, a row per judge and ranked item, a winner and a
            loser, or a row per item shown. Only the first keeps the order of the items. Each keeps the
            first side of a pair, and the last three keep the other item covariates.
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
        of_items = None if self._item_covariates is None else self._item_covariates.relabel(index, items)
        return self.internal_with(rows=rows, items=tuple(items), notes=(), item_covariates=of_items)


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


def _as_text(labels: np.ndarray | None) -> list[str] | None:
    """A file does not tell the label 7 from the label "7"."""
    return None if labels is None else list(map(str, labels))


def meaning_of_unranked(rows: SparseRows, partial: str | None) -> str:
    """The checked `partial`, or else "top", with a warning if that decides anything."""
    if partial is not None:
        return check_choice("partial", partial, ("top", "subset"))
    if rows.short.any():
        warn(ASSUMING_TOP)
    return "top"
