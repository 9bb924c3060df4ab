"""A formula, learned from one table, that gives the model matrix of any table.

A term's columns are the products, row by row, of its factors' columns. They have formulaic's names, order and
values. They are built a term at a time, and not a column at a time, so the cost is that of the nonzero cells.
"""

import difflib
import functools
import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from rankmix.data.errors import DataError
from rankmix.data.formulas.factors import Coding, Factor, Source, listed
from rankmix.data.formulas.syntax import Parsed, parse

MAX_COLUMNS = 1_000_000  # Of one term. More come only from a mistake, such as crossing two identifiers.
_NAMED_COLUMNS = 40


def variables(text: str, option: str) -> tuple[str, ...]:
    """The columns that a formula uses, in order. One that holds anything but calculations is refused."""
    return _variables(factor.variables for factor in parse(text, option).factors.values())


def check_names(names: Iterable[str], available: Iterable[str], option: str) -> None:
    """Refuse a name that is no column, and list the columns that there are."""
    columns = [str(column) for column in available]
    for name in names:
        if name not in columns:
            close = difflib.get_close_matches(name, columns, n=1)
            guess = f" (did you mean {close[0]!r}?)" if close else ""
            known = f"The columns are {listed(columns, _NAMED_COLUMNS)}" if columns else "There are none"
            raise DataError(f"{option}: there is no covariate {name!r}{guess}. {known}")


def is_item_effect(columns: pd.Series) -> pd.Series:
    """Which names of columns are an item's own effect, as ``item[T.a]`` is and ``item[a]:age`` is not."""
    return columns.str.startswith("item[") & ~columns.str.contains("]:", regex=False)


class Block(NamedTuple):
    """Columns that are one product of coded factors. A term has one block, or rarely a few."""

    term: str
    codings: dict[str, Coding]  # By the factor's placeholder.
    scale: float

    @property
    def names(self) -> list[str]:
        """The first factor's columns vary fastest."""
        backwards = [coding.names for coding in reversed(self.codings.values())]
        return [":".join(reversed(names)) for names in itertools.product(*backwards)]


@dataclass(frozen=True, eq=False, repr=False)
class Formula:
    """A formula with its levels and transforms fixed. `terms` gives the term of each of the `columns`."""

    text: str
    option: str
    columns: tuple[str, ...]
    terms: tuple[str, ...]
    factors: dict[str, Factor]
    blocks: tuple[Block, ...]

    @classmethod
    def learn(
        cls,
        text: str,
        table: pd.DataFrame,
        option: str,
        rows: np.ndarray | None = None,
        counts: np.ndarray | None = None,
    ) -> "Formula":
        """Learn the categories that occur, and what transforms such as `scale` need.

        Categories are coded as beside an intercept, whose own column is left out. `rows` is as in `matrix`.
        With whole `counts`, the transforms learn as if each row were repeated so often.
        """
        parsed = parse(text, option)
        check_names(_variables(each.variables for each in parsed.factors.values()), table.columns, option)
        if parsed.factors and not len(table):
            raise DataError(f"{option}: there are no rows")
        source = Source(table, option, rows)
        factors = {key: Factor.learn(each, source, counts) for key, each in parsed.factors.items()}
        blocks = _blocks(parsed, factors)
        for block in blocks:
            _check_width(block, factors, source)
        named = [(name, block.term) for block in blocks for name in block.names]
        columns = tuple(name for name, _ in named)
        return cls(text, option, columns, tuple(term for _, term in named), factors, blocks)

    @property
    def variables(self) -> tuple[str, ...]:
        return _variables(factor.expression.variables for factor in self.factors.values())

    def matrix(self, table: pd.DataFrame, rows: np.ndarray | None = None) -> sparse.csr_array:
        """The (rows, columns) model matrix, with a row for every row of the table.

        `rows` gives the user's row behind each, counted from 0. Messages count from 1.
        """
        check_names(self.variables, table.columns, self.option)
        if not self.blocks or not len(table):
            return sparse.csr_array((len(table), len(self.columns)))
        source = Source(table, self.option, rows)
        values = {key: factor.values(source) for key, factor in self.factors.items()}
        parts = []
        for block in self.blocks:
            coded = [values[key] @ coding.matrix for key, coding in block.codings.items()]
            parts.append(functools.reduce(_products_by_row, coded) * block.scale)
        matrix = sparse.csr_array(sparse.hstack(parts, format="csr"))
        matrix.sort_indices()
        return matrix

    def __repr__(self) -> str:
        return f"Formula({self.text!r})"


def _variables(of_factors: Iterable[tuple[str, ...]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(itertools.chain(*of_factors)))


def _blocks(parsed: Parsed, factors: dict[str, Factor]) -> tuple[Block, ...]:
    """Ask formulaic which codings keep the matrix of full rank. It needs only each factor's kind."""
    if not factors:
        return ()
    stand_ins = {
        key: [0.0, 1.0] if factor.reduced is None else pd.Categorical(["a", "b"])
        for key, factor in factors.items()
    }
    structure = parsed.skeleton.get_model_matrix(pd.DataFrame(stand_ins), context={}).model_spec.structure
    blocks = []
    for term, products, _ in structure:
        label = ":".join(factors[each.expr].expression.label for each in term.factors if each.expr in factors)
        for product in products:
            codings = {}
            for part in product.factors:
                factor = factors[part.factor.expr]
                codings[part.factor.expr] = factor.reduced if part.reduced and factor.reduced else factor.full
            if codings:
                blocks.append(Block(label, codings, float(product.scale)))
    return tuple(blocks)


def _check_width(block: Block, factors: dict[str, Factor], source: Source) -> None:
    """A term without columns would vanish in silence."""
    for key, coding in block.codings.items():
        if not coding.names:
            factor = factors[key]
            only = "no columns" if factor.levels is None else f"only the category {listed(factor.levels)}"
            raise source.error(
                block.term, f"cannot vary: {factor.expression.label} has {only}", advice="Leave it out"
            )
    width = math.prod(len(coding.names) for coding in block.codings.values())
    if width > MAX_COLUMNS:
        raise source.error(block.term, f"would have {width:,} columns, and the most is {MAX_COLUMNS:,}")


def _products_by_row(left: sparse.csr_array, right: sparse.csr_array) -> sparse.csr_array:
    """out[i, a + b * width of left] = left[i, a] * right[i, b]."""
    n_left = np.diff(left.indptr).astype(np.int64)
    n_products = n_left * np.diff(right.indptr)
    starts = np.concatenate([[0], np.cumsum(n_products)])
    row = np.repeat(np.arange(left.shape[0]), n_products)
    in_right, in_left = np.divmod(np.arange(starts[-1]) - starts[row], n_left[row])
    in_left += left.indptr[row]
    in_right += right.indptr[row]
    columns = left.indices[in_left] + right.indices[in_right].astype(np.int64) * left.shape[1]
    shape = (left.shape[0], left.shape[1] * right.shape[1])
    return sparse.csr_array((left.data[in_left] * right.data[in_right], columns, starts), shape=shape)
