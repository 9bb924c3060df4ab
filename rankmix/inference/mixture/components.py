"""The components of a mixture for one question, as users see them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

from rankmix.data.display import Block, Displayed
from rankmix.data.rankings import Rankings
from rankmix.data.text import ordering_text
from rankmix.models.family import Family
from rankmix.models.modes import shown_rankings

_SHOWN_ITEMS = 12  # keeps a printed ordering to about a line


@dataclass(frozen=True, eq=False, repr=False)
class Components(Displayed):
    """One question's components.

    Attributes
    ----------
    items : tuple of str
    centers : array (..., components, items)
        Rank vectors; for a family without centres, the modal rankings. A noise component has all zeros.
    params : dict of arrays (..., components, ...)
    terms : tuple of str
        Under `worths_by`, the names of the entries of ``params["coefficients"]``.
    """

    items: tuple[str, ...]
    centers: Int[np.ndarray, "*draws components items"]
    params: dict[str, np.ndarray]
    terms: tuple[str, ...] = ()

    @classmethod
    def internal_of(
        cls,
        family: Family,
        data: Rankings,
        centers: Int[np.ndarray, "*draws components items"],
        values: Float[np.ndarray, "*draws components values"],
        noise: bool,
    ) -> "Components":
        """From centres and flat values as the algorithms hold them."""
        modal = shown_rankings(family, centers, values).astype(np.int64)
        if noise:
            modal[..., -1, :] = 0
        parametrization = family.internal_parametrization(data.n_items)
        return cls(data.items, modal, parametrization.report(values), parametrization.term_names)

    def internal_orderings(self, limit: int | None = None) -> list[str]:
        """Each centre in words, with at most `limit` items."""
        return [ordering_text(center, self.items, limit) or "(noise)" for center in self.centers]

    def internal_table(self, **columns: Float[np.ndarray, " components"]) -> pd.DataFrame:
        """A row for each component: the given columns, its scalar parameters and its centre."""
        scalars = {name: values for name, values in self.params.items() if values.ndim == 1}
        index = pd.RangeIndex(len(self.centers), name="component")
        centers = {} if self.internal_items_are_alike else {"centre": self.internal_orderings(_SHOWN_ITEMS)}
        return pd.DataFrame({**columns, **scalars, **centers}, index=index)

    @property
    def internal_items_are_alike(self) -> bool:
        """As under `worths_by`, where the items are only places in a questionnaire."""
        return bool(self.terms) and not np.ptp(self.params["worth"], axis=-1).any()

    def internal_vector_tables(self, with_terms: bool = True) -> list[Block]:
        """A table of entries by components for each parameter that is no scalar. A long one is cut."""
        blocks: list[Block] = []
        for name, values in self.params.items():
            if values.ndim <= 1 or (name == "worth" and self.internal_items_are_alike):
                continue
            entries = values.reshape(len(values), -1).T
            labels: Sequence[Any] = (
                self.items if len(entries) == len(self.items) else range(1, len(entries) + 1)
            )
            if name == "delta" and "worth" in self.params:
                labels = [f"draw of {size}" for size in range(2, len(entries) + 2)]
            if name == "coefficients" and self.terms:
                if with_terms:
                    blocks.append(
                        pd.DataFrame(entries, pd.Index(self.terms, name="term")).tail(2 * _SHOWN_ITEMS)
                    )
                continue
            table = pd.DataFrame(entries, index=pd.Index(list(labels), name=name))
            if len(entries) > 2 * _SHOWN_ITEMS:
                blocks.append(f"The {_SHOWN_ITEMS} largest of {len(entries):,} values of {name}:")
                table = table.iloc[np.argsort(-entries.max(1), kind="stable")[:_SHOWN_ITEMS]]
            blocks.append(table)
        return blocks

    def _blocks(self) -> list[Block]:
        return [self.internal_table(), *self.internal_vector_tables()]


def checked_level(level: Any) -> float:
    if not (isinstance(level, float | np.floating) and 0 < level < 1):
        raise ValueError(f"level must be between 0 and 1, such as 0.95, not {level!r}")
    return float(level)


def rank_table(
    centers: Int[np.ndarray, "draws components items"],
    items: tuple[str, ...],
    level: float,
    limits: tuple[Int[np.ndarray, "components items"], Int[np.ndarray, "components items"]] | None = None,
) -> pd.DataFrame:
    """The median of each item's rank among drawn centres, with a central interval or the given `limits`."""
    tail = (1 - checked_level(level)) / 2
    lower, median, upper = np.quantile(centers, [tail, 0.5, 1 - tail], axis=0, method="inverted_cdf")
    if limits is not None:
        lower, upper = limits
    columns = {"rank": median, "lower": lower, "upper": upper, "mean": centers.mean(0)}
    index = pd.MultiIndex.from_product([range(len(median)), items], names=["component", "item"])
    table = pd.DataFrame({name: np.ravel(values) for name, values in columns.items()}, index=index)
    return table.reset_index().sort_values(["component", "mean"], ignore_index=True)
