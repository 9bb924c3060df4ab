"""Whether columns hold numbers, and those numbers as ranks."""

from collections.abc import Sequence

import numpy as np

from rankmix.io.values.table import Column, Table

FILLER_CODES = (77, 88, 97, 98, 99, 777, 888, 997, 998, 999, 9999, 99999)


def _stated(column: Column, width: int) -> np.ndarray:
    """Each label as a rank, with 0 for whatever cannot be one."""
    numbers = np.nan_to_num(column.numbers, nan=0, posinf=0, neginf=0)
    filler = np.isin(numbers, FILLER_CODES) & (numbers > width)
    return np.where((numbers >= 1) & (numbers < 1e9) & (numbers % 0.5 == 0) & ~filler, numbers, 0)


def sample_ranks(table: Table, chosen: Sequence[int]) -> np.ndarray:
    columns = [table.sample.columns[j] for j in chosen]
    values = np.column_stack([_stated(column, len(chosen))[column.codes] for column in columns])
    return values[:: 1 + values.size // 40_000 if len(values) > 40 else 1][: max(40, 40_000 // len(chosen))]


def holds_numbers(columns: Sequence[Column]) -> bool:
    numbers = sum(int(column.tally[np.isfinite(column.numbers)].sum()) for column in columns)
    return numbers > sum(int(column.tally[np.isinf(column.numbers)].sum()) for column in columns)
