"""Which of a formula's columns are fitted, and which coefficients are reported.

Adding the same to all the log worths of a row changes nothing. So of the items' own effects only differences
are determined, and likewise of their slopes in a judge's covariate, as in `item:age`. Those are reported
against a reference. The fit does not single it out, since it may be the very item that never wins: each item
has a value of its own, and slopes are fitted against the level that is offered most.
"""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.formulas.factors import Coding, Factor
from rankmix.data.formulas.formula import Block, Formula
from rankmix.models.regression.matrix.covariates import ITEM, OPTION

MAX_COLUMNS = 5000  # beside the items' own effects; the checks of a formula cost their cube


class Contrasts(NamedTuple):
    n_item_values: int  # one for each item if they have effects of their own, and else 0
    fitted: Int[np.ndarray, " fitted"]  # the formula's other columns that get a value
    names: tuple[str, ...]
    matrix: sparse.csr_array  # (reported, item values + fitted)

    @classmethod
    def of(
        cls, formula: Formula, of_judges: Collection[str], m: int, offered: Float[np.ndarray, " columns"]
    ) -> "Contrasts":
        """`offered` is the weight of the offers in which each column is not 0."""
        _check_terms_vary(formula, of_judges)
        item_block = next((block for block in formula.blocks if _is_of_items(block, formula, m)), None)
        item_reference = 0 if item_block is None else _reference(_sole_factor(item_block, formula))
        n_item_values = 0 if item_block is None else m
        every = sparse.eye_array(m + len(formula.columns), format="csr")
        fitted: list[int] = []
        names: list[str] = []
        reported = []
        start = m
        for block in formula.blocks:
            columns = start + np.arange(len(block.names))
            start += len(columns)
            varying = [key for key in block.codings if not _is_of_judges(formula.factors[key], of_judges)]
            if block is item_block:
                names += block.names
                reported.append(_item_contrasts(_sole_factor(block, formula)) @ every[:m])
            elif varying and all(_spans_constant(block, key, formula) for key in varying):
                by_level = _by_level(columns, block, varying)
                reference = _level_of_reference(varying, formula, m, item_reference)
                others = np.delete(by_level, reference, axis=0)
                order = np.argsort(others.ravel())
                against = np.tile(by_level[reference], len(others))
                reported.append(every[others.ravel()[order]] - every[against[order]])
                names += _names_against(block, varying, formula, np.sort(others.ravel()) - columns[0])
                anchor = offered[by_level - m].sum(1).argmax()
                fitted += sorted(np.delete(by_level, anchor, axis=0).ravel())
            elif varying:  # the rest is the part of an interaction that is the same for all the items
                names += block.names
                reported.append(every[columns])
                fitted += list(columns)
        if len(fitted) > MAX_COLUMNS:
            widest = max((block for block in formula.blocks if block is not item_block), key=_width)
            raise DataError(
                f"{OPTION}: the term {widest.term!r} has {_width(widest):,} columns, and beside the items' "
                f"own effects a formula can have {MAX_COLUMNS:,} in all"
            )
        values = np.append(np.arange(n_item_values), fitted).astype(int)
        matrix = sparse.vstack(reported, format="csc")[:, values].tocsr()
        return cls(n_item_values, values[n_item_values:] - m, tuple(names), matrix)


def _width(block: Block) -> int:
    return len(block.names)


def _is_of_judges(factor: Factor, of_judges: Collection[str]) -> bool:
    return all(name in of_judges for name in factor.expression.variables)


def _check_terms_vary(formula: Formula, of_judges: Collection[str]) -> None:
    if not formula.blocks:
        raise DataError(f'{OPTION}={formula.text!r} has no term; "item" gives each item a worth of its own')
    varying = {
        block.term
        for block in formula.blocks
        if not all(_is_of_judges(formula.factors[key], of_judges) for key in block.codings)
    }
    for block in formula.blocks:
        if block.term not in varying:
            raise DataError(
                f"{OPTION}: the term {block.term!r} cannot vary within a row, since it describes the judge, "
                f"so it cannot change which item is preferred. Write item:{block.term} for its effect on "
                "each item, or put it in groups_by"
            )


def _sole_factor(block: Block, formula: Formula) -> Factor:
    (key,) = block.codings
    return formula.factors[key]


def _names_items(factor: Factor, m: int) -> bool:
    return factor.expression.variables == (ITEM,) and factor.levels is not None and len(factor.levels) == m


def _is_of_items(block: Block, formula: Formula, m: int) -> bool:
    """Whether the block, with a constant, gives every item an effect of its own."""
    is_plain = len(block.codings) == 1 and block.scale == 1
    return is_plain and _names_items(_sole_factor(block, formula), m) and _width(block) == m - 1


def _spans_constant(block: Block, key: str, formula: Formula) -> bool:
    factor = formula.factors[key]
    return factor.reduced is not None and block.codings[key] is factor.full


def _reference(factor: Factor) -> int:
    """The level that its reduced coding leaves out, or else the first."""
    assert factor.reduced is not None
    return int((abs(factor.reduced.matrix).sum(axis=1) == 0).argmax())


def _level_of_reference(varying: list[str], formula: Formula, m: int, item_reference: int) -> int:
    """Among the combinations of levels. A bare `item` has the reference of the items' own effects."""
    factors = [formula.factors[key] for key in varying]
    levels = [
        item_reference if factor.expression.label == ITEM and _names_items(factor, m) else _reference(factor)
        for factor in factors
    ]
    return int(np.ravel_multi_index(levels, [len(factor.full.names) for factor in factors]))


def _by_level(
    columns: Int[np.ndarray, " columns"], block: Block, varying: list[str]
) -> Int[np.ndarray, "levels judges_columns"]:
    keys = list(block.codings)
    table = columns.reshape([len(coding.names) for coding in block.codings.values()], order="F")
    table = np.moveaxis(table, [keys.index(key) for key in varying], range(len(varying)))
    return table.reshape(int(np.prod(table.shape[: len(varying)])), -1)


def _names_against(
    block: Block, varying: list[str], formula: Formula, kept: Int[np.ndarray, " kept"]
) -> list[str]:
    """As formulaic names a level against its reference: item[T.b]:age."""
    factor = formula.factors[varying[0]]
    if len(varying) == 1 and factor.levels is not None:
        against = [f"{factor.expression.label}[T.{level}]" for level in factor.levels]
        block = block._replace(codings={**block.codings, varying[0]: Coding(against, factor.full.matrix)})
    names = block.names
    return [names[column] for column in kept]


def _item_contrasts(factor: Factor) -> sparse.csr_array:
    """From an effect for each level to the coefficients of the factor's coding beside a constant."""
    assert factor.reduced is not None
    coding = factor.reduced.matrix
    m = coding.shape[0]
    each = sparse.eye_array(m, format="csr")
    reference = _reference(factor)
    others = each[np.delete(np.arange(m), reference)]
    if not (coding != others.T).nnz:
        return others - each[np.full(m - 1, reference)]
    return sparse.csr_array(np.linalg.inv(np.c_[np.ones(m), coding.toarray()])[1:])
