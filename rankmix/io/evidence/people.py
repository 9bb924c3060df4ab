"""Which columns say who gave each row, and how much that judge weighs."""

from collections.abc import Sequence

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.labels import is_called
from rankmix.io.notation.headings import PERSON, WEIGHT
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table


def named_column(table: Table, options: Options, option: str) -> int | None:
    """The column that the option `judges` or `sample_weight` names."""
    name = getattr(options, option)
    if not isinstance(name, str):
        return None
    if (j := table.find(name)) is None:
        raise DataError(f"there is no such column for {option} among {table.listed_columns()}", column=name)
    return j


def named_columns(table: Table, options: Options) -> list[int]:
    """The columns of the judges and of their weights, as far as the options name them."""
    columns = (named_column(table, options, option) for option in ("judges", "sample_weight"))
    return [j for j in columns if j is not None]


def likely_judges(table: Table, among: Sequence[int]) -> list[int]:
    return [j for j in among if is_called(table.columns[j], PERSON)]


def likely_weights(table: Table, among: Sequence[int]) -> list[int]:
    """The columns that are called a weight, and hold numbers from 0 up."""
    called = {j: table.sample.columns[j].numbers for j in among if is_called(table.columns[j], WEIGHT)}
    return [
        j
        for j, numbers in called.items()
        if (numbers > 0).any() and not (np.isinf(numbers) | (numbers < 0)).any()
    ]
