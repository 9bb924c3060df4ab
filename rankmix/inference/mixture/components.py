"""The components of a mixture for one question, as users see them."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.display import Block, Displayed
from rankmix.data.rankings import Rankings
from rankmix.data.text import ordering_text
from rankmix.models.family import Family

_SHOWN_ITEMS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Components(Displayed):
    """One question's components.

    Attributes
    ----------
    items : tuple of str
    centers : array (..., components, items)
        Rank vectors; for a family without centres, the modal rankings. A noise component has all zeros.
    params : dict of arrays (..., components, ...)
    """

    items: tuple[str, ...]
    centers: np.ndarray
    params: dict[str, np.ndarray]

    @classmethod
    def internal_of(
        cls, family: Family, data: Rankings, centers: np.ndarray, values: np.ndarray, noise: bool
    ) -> "Components":
        modal = family.modal_ranking(centers, values).astype(np.int64)
        if noise:
            modal[..., -1, :] = 0
        return cls(data.items, modal, family.parametrization(data.n_items).report(values))

    def internal_orderings(self, limit: int | None = None) -> list[str]:
        return [ordering_text(center, self.items, limit) or "(noise)" for center in self.centers]

    def internal_table(self, **columns: Any) -> pd.DataFrame:
        columns |= {name: value for name, value in self.params.items() if value.ndim == 1}
        columns["centre"] = self.internal_orderings(_SHOWN_ITEMS)
        return pd.DataFrame(columns, index=pd.RangeIndex(len(self.centers), name="component"))

    def internal_vector_tables(self) -> list[Block]:
        tables: list[Block] = []
        for name, value in self.params.items():
            if value.ndim > 1:
                flat = value.reshape(len(value), -1).T
                labels = self.items if len(flat) == len(self.items) else range(1, len(flat) + 1)
                table = pd.DataFrame(flat, index=pd.Index(list(labels), name=name))
                if len(flat) > 2 * _SHOWN_ITEMS:
                    tables.append(f"The {_SHOWN_ITEMS} largest of {len(flat):,} values of {name}:")
                    table = table.iloc[np.argsort(-flat.max(1), kind="stable")[:_SHOWN_ITEMS]]
                tables.append(table)
        return tables

    def _blocks(self) -> list[Block]:
        return [self.internal_table(), *self.internal_vector_tables()]
