"""Each item's typical offer, by which results show its worth.

Its row of the model matrix is the mean over *settings*: the covariates of a judge, with the covariates by row
of one of their offers. Every item meets the same settings, each judge counts by their weight, and the item
keeps its own covariates by item. So a price, a length or a side that favoured some items is adjusted for.
"""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.formulas.formula import Formula
from rankmix.models.regression.matrix.covariates import ITEM, Offers, distinct_lines

_MAX_CELLS = 500_000  # items times settings; past it, evenly spaced settings stand for all
_FEWEST_SETTINGS = 200


def described_items(
    formula: Formula, offers: Offers, by_item: pd.DataFrame
) -> tuple[pd.DataFrame, Bool[np.ndarray, " items"]]:
    """A line for each item, all in one setting; and the items, never shown, that borrow another's line."""
    m = len(by_item)
    table = offers.table.iloc[np.zeros(m, int)].reset_index(drop=True)
    table[ITEM] = pd.Categorical.from_codes(np.arange(m), by_item.index)
    own = table.assign(**{name: column.array for name, column in by_item.items()})
    is_unknown = np.zeros(m, bool)
    unshown = np.flatnonzero(np.bincount(offers.item_of_kind, minlength=m) == 0)
    if len(by_item.columns) and not _is_calculable(formula, own.iloc[unshown]):
        is_unknown[unshown] = [not _is_calculable(formula, own.iloc[[item]]) for item in unshown]
    source = np.where(is_unknown, offers.lists.items[0], np.arange(m))
    return table.assign(**{name: column.array.take(source) for name, column in by_item.items()}), is_unknown


def _is_calculable(formula: Formula, table: pd.DataFrame) -> bool:
    try:
        formula.matrix(table)
    except DataError:
        return False
    return True


def typical_matrix(
    formula: Formula,
    items: pd.DataFrame,
    by_item: tuple[str, ...],
    offers: Offers,
    shares: Float[np.ndarray, " rows"],
) -> sparse.csr_array:
    """The (items, columns) means. A term that holds nothing of the items is left at some constant."""
    of_items = {ITEM, *by_item}
    crossed: set[str] = set()
    for block in formula.blocks:
        used = {name for key in block.codings for name in formula.factors[key].expression.variables}
        if used & of_items:
            crossed |= used - of_items
    if not crossed:
        return formula.matrix(items)
    m = len(items)
    settings, weights = _settings(offers, sorted(crossed), shares, max(_MAX_CELLS // m, _FEWEST_SETTINGS))
    setting, item = np.divmod(np.arange(len(settings) * m), m)
    table = items.iloc[item].assign(**{name: column.array.take(setting) for name, column in settings.items()})
    means = sparse.csr_array((weights[setting], (item, np.arange(len(item)))), (m, len(item)))
    return means @ formula.matrix(table.reset_index(drop=True))


def _settings(
    offers: Offers, names: list[str], shares: Float[np.ndarray, " rows"], most: int
) -> tuple[pd.DataFrame, Float[np.ndarray, " settings"]]:
    lengths = offers.lists.lengths
    of_kinds = np.bincount(offers.kind, np.repeat(shares / np.maximum(lengths, 1), lengths))
    kinds = offers.table[names].iloc[offers.example]
    setting, example = distinct_lines([kinds[name].array for name in names], len(kinds))
    weights = np.bincount(setting, of_kinds) / of_kinds.sum()
    if len(weights) > most:
        example = example[np.searchsorted(np.cumsum(weights), (np.arange(most) + 0.5) / most)]
        weights = np.full(most, 1 / most)
    return kinds.iloc[example], weights
