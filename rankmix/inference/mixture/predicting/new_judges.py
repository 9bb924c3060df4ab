"""New judges given as a plain table, which holds their covariates and any ranks of theirs."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.frames import as_table
from rankmix.data.rankings import Rankings
from rankmix.inference.clustering import stated_partial


def with_covariates(new: Any, fitted: Mapping[str, Rankings], used: set[str]) -> Any:
    """A table with a column that formulas have `used`, as rankings that carry it. Anything else stays.

    Without a column for any item, its judges have ranked nothing.
    """
    if isinstance(new, Mapping):
        if used.isdisjoint(new) or not set(fitted).isdisjoint(new):
            return new
        new = pd.DataFrame({name: [cells] if np.isscalar(cells) else cells for name, cells in new.items()})
    table = as_table(new)
    if not isinstance(table, pd.DataFrame) or used.isdisjoint(map(str, table.columns)):
        return new
    table = table.rename(columns=str).reset_index(drop=True)
    name, first = next(iter(fitted.items()))
    every_item = {item for data in fitted.values() for item in data.items}
    ranked = [column for column in table.columns if column in every_item and column not in used]
    if not ranked:
        blank = np.zeros((len(table), first.n_items))
        return {name: Rankings(blank, items=first.items, partial=first.partial, covariates=table)}
    if len(fitted) > 1:
        raise DataError(f"pass a dict of rankings by question, with their covariates: {', '.join(fitted)}")
    return Rankings(table[ranked], partial=stated_partial(first), covariates=table.drop(columns=ranked))
