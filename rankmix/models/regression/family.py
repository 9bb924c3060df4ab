"""A family of worths whose log worths a formula sets, row by row:

    P(row) = the plain family's P(row), at log worth[item] = x[row, item] @ coefficients

On rankings that is the rank-ordered logit (Beggs, Cardell and Hausman, 1981), and on choices the conditional
logit (McFadden, 1974). The algorithms see only flat values, and rows that carry their x.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from jaxtyping import Float, Int

from rankmix.data.rankings import Rankings
from rankmix.data.text import some_names
from rankmix.models.bases.worths import WorthFamily, Worths
from rankmix.models.family import Family
from rankmix.models.likelihoods.base import Route
from rankmix.models.observed import read_rows
from rankmix.models.offers import chooses_among_offers
from rankmix.models.parameters import Parameter
from rankmix.models.protocols import GivesCautions, ReadsOwnRows
from rankmix.models.registry import FAMILIES, default_model, resolve_family
from rankmix.models.regression.base import OfFlatValues
from rankmix.models.regression.matrix.covariates import ITEM, OPTION
from rankmix.models.regression.matrix.design import Design
from rankmix.models.regression.parameters import MAX_VALUE, Coefficients
from rankmix.models.regression.routes import regression_route
from rankmix.models.regression.rows import DesignedRows
from rankmix.models.regression.separation import regression_regularizer
from rankmix.models.regularizers import Regularizer
from rankmix.models.rows import Rows
from rankmix.planning import regression as planner

_NEAR_BOUND = 0.95 * MAX_VALUE


class _LeftOut(str):
    """A default that can be told from the same name given on purpose."""


DEFAULT_MODEL = _LeftOut("kendall")


@dataclass(frozen=True, eq=False, repr=False)
class Regression(OfFlatValues, ReadsOwnRows, GivesCautions):
    plain: WorthFamily
    text: str
    designs: tuple[Design, ...] = ()  # by question; none until `internal_for` has seen the data

    internal_has_shares = True

    def __post_init__(self) -> None:
        for name in ("name", "max_items", "internal_completes_rows"):
            object.__setattr__(self, name, getattr(self.plain, name))
        object.__setattr__(self, "internal_varies_by_row", any(own.varies_by_row for own in self.designs))

    @cached_property
    def _key(self) -> tuple:
        return self.plain, self.text, tuple(design.fingerprint for design in self.designs)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Regression) and self._key == other._key

    def __hash__(self) -> int:
        return hash(self._key)

    # The data.

    @property
    def internal_plain(self) -> WorthFamily:
        return self.plain

    @property
    def internal_formula(self) -> str:
        return self.text

    def internal_for(self, tables: Iterable[Rankings]) -> "Regression":
        """Designs that are learned stay, so that refits to folds and resamples have the same parameters."""
        if self.designs:
            return self
        tables = list(tables)
        plain: Any = self.plain.internal_for(tables)
        designs = []
        for data in tables:
            if data.internal_plain.same_ranking:
                raise ValueError(
                    f"{OPTION} gives each row its own worths, and same_ranking=True takes a judge's rows for "
                    "parts of one ranking; leave out one of them"
                )
            rows = read_rows(plain, data)
            designs.append(Design.learn(self.text, data, rows.sparse, self._bears_on_all(rows)))
        return Regression(plain, self.text, tuple(designs))

    def internal_of_question(self, number: int) -> "Regression":
        return self if len(self.designs) == 1 else self._by_question[number]

    @cached_property
    def _by_question(self) -> list["Regression"]:
        return [replace(self, designs=(design,)) for design in self.designs]

    @property
    def design(self) -> Design:
        (design,) = self.designs  # with several questions, each has a family of its own
        return design

    def _bears_on_all(self, rows: Rows) -> bool:
        """Whether a row's probability depends on the items that it does not list."""
        return not (rows.subset and chooses_among_offers(self.plain))

    def read(self, data: Rankings) -> DesignedRows:
        rows = read_rows(self.plain, data)
        return DesignedRows.of(rows, data, self.design, self._bears_on_all(rows))

    def route(self, rows: Rows) -> Route | None:
        assert isinstance(rows, DesignedRows)
        return regression_route(self.plain, rows)

    # The parameters.

    @cached_property
    def _coefficients(self) -> Coefficients:
        plain = self.plain.internal_parametrization(len(self.design.by_item))
        assert isinstance(plain, Worths)
        return Coefficients.of(plain, self.design)

    def internal_parametrization(self, m: int) -> Coefficients:
        return self._coefficients

    def parameters(self, m: int) -> dict[str, Parameter]:
        return self._coefficients.declared

    @property
    def internal_regularizer(self) -> Regularizer:  # type: ignore[override]
        assert self.plain.internal_regularizer is not None
        return regression_regularizer(self.plain.internal_regularizer, self.design)

    def modal_ranking(
        self, centers: Int[np.ndarray, "*batch items"], values: Float[np.ndarray, "*batch values"]
    ) -> Int[np.ndarray, "*batch items"]:
        return self.plain.modal_ranking(centers, self._coefficients.typical_values(values))

    # Warnings.

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        assert isinstance(rows, DesignedRows)
        notes = self.plain.cautions(rows.plain, counts, items) if self.design.n_item_values else []
        if self.design.is_undescribed.any():
            notes.append(
                f"These items were never shown, and {OPTION} cannot be calculated from their covariates, so "
                f"their worths are arbitrary: {some_names(items, self.design.is_undescribed)}."
            )
        return notes

    def fitted_cautions(self, values: Float[np.ndarray, "components values"]) -> list[str]:
        notes = self.plain.fitted_cautions(self._coefficients.typical_values(values))
        is_at_bound = np.abs(values[:, : self.design.n_values]) > _NEAR_BOUND
        return notes + [
            f"In component {number}, {self.design.names_of(is_at_bound[number])} ended at the bound of a "
            "coefficient, so the likelihood may be below its maximum."
            for number in np.flatnonzero(is_at_bound.any(1))
        ]


def family_with(model: str | Family, worths_by: Any, tables: Mapping[str, Rankings]) -> Family:
    """The family that the options `model` and `worths_by` name, before it has seen the data."""
    if isinstance(model, Regression):
        worths_by = model.text if worths_by is None else worths_by
        model = model.plain
    if worths_by is None:
        return resolve_family(model, tables)
    if not isinstance(worths_by, str):
        raise ValueError(f'{OPTION} must be a formula, such as "item + price", not {worths_by!r}')
    if model is DEFAULT_MODEL or (isinstance(model, str) and model == "auto"):
        model = default_worth_model(tables)
    plain = resolve_family(model, tables)
    if not isinstance(plain, WorthFamily):
        having = ", ".join(name for name, family in FAMILIES.items() if isinstance(family, WorthFamily))
        raise ValueError(
            f"{OPTION} sets the items' worths, and the {plain.name} model has none; use one of {having}, or "
            "let covariates set the groups' weights with groups_by"
        )
    return plain if worths_by.strip() == ITEM else Regression(plain, worths_by)


def check_fittable(family: Family, scoring: float) -> None:
    """Refuse rows with their own worths whose exact likelihood has this cost, if that is too much."""
    if isinstance(family, Regression) and not planner.can_fit(scoring):
        raise ValueError(
            f"with {OPTION}, the exact {family.name} likelihood of these rows is out of reach, and nothing "
            "simulates it. Under mbt, and under plackett_luce with gaps or large ties, each row needs a sum "
            "over all sets of its items: take fewer rows or items, or plackett_luce without such rows"
        )


def default_worth_model(tables: Mapping[str, Rankings]) -> str:
    """The model that suits the kind of data, or plackett_luce where that has no worths."""
    name = default_model(tables)
    return name if isinstance(FAMILIES[name], WorthFamily) else "plackett_luce"
