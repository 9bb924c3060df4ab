"""A file of judges who have ranked nothing: only their covariates, from which a fit can still predict."""

import re
from collections.abc import Collection
from typing import Any

import pandas as pd

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.item_table import only_table

OPTIONS = ("delimiter", "encoding", "missing", "sheet", "skip_rows")  # the others are about rankings
_BETWEEN_ITEMS = re.compile(r"[>=,;|]")


def judges_without_ranks(file: str, used: Collection[str], items: Collection[str], **options: Any) -> Any:
    """The table, if it has all the `used` covariates and nothing else in it names an item. Otherwise None."""
    try:
        table = only_table(file, **options)
    except DataError:
        return None
    frame = table.covariates(range(len(table.columns)))
    if frame is None or not set(used) <= set(frame.columns):
        return None
    frame = frame.drop(columns=[name for name in frame if name not in used and frame[name].isna().all()])
    others = frame.drop(columns=list(used))
    texts = pd.unique(others.select_dtypes(exclude="number").to_numpy().ravel())
    words = {folded(word.strip()) for text in (*others, *texts) for word in _BETWEEN_ITEMS.split(str(text))}
    return frame if words.isdisjoint(map(folded, items)) else None
