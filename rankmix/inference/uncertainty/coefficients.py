"""The rows of the table of coefficients, each a linear function of a mixture's parameters."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float
from scipy import sparse

from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.result import MixtureResult
from rankmix.inference.uncertainty.matrices import Layout

COLUMNS = ["part", "component", "term", "estimate", "se", "lower", "upper", "p"]
# Zero is no hypothesis to test for a weight or a spread, since it lies on the edge of their range.
_TESTED_PARTS = ("groups", "worths", "draws", "parameters")


class Block(NamedTuple):
    """Coefficients of one component: shown(matrix @ the parameters in a line)."""

    component: int
    parts: Sequence[str]
    names: Sequence[str]
    matrix: sparse.csr_array
    shown: Callable[[np.ndarray], np.ndarray] | None = None
    question: str | None = None


def in_a_line(mixtures: Mixtures) -> Float[np.ndarray, "*mixtures parameters"]:
    """As `Layout` has them."""
    logits = [mixtures.log_weights[..., None], *([] if mixtures.slopes is None else [mixtures.slopes])]
    by_component = np.concatenate([*(logits if Layout.of(mixtures).n_logits else []), *mixtures.values], -1)
    return by_component.reshape(*mixtures.log_weights.shape[:-1], -1)


def group_blocks(result: MixtureResult, layout: Layout) -> Iterator[Block]:
    """The log odds of each other component against component 0."""
    design = result.internal_group_design
    if design is None or not layout.n_logits:
        return
    n_logits = layout.n_components * layout.n_logits
    units = np.eye(n_logits).reshape(n_logits, layout.n_components, layout.n_logits)
    by_unit = design.reported(units[..., 0], units[..., 1:])
    names = ("Intercept", *design.columns)
    for component in range(1, layout.n_components):
        matrix = layout.on_logits(by_unit[:, component].T)
        yield Block(component, ("groups",) * len(names), names, matrix)


def value_blocks(result: MixtureResult, layout: Layout) -> Iterator[Block]:
    for question, (name, data) in enumerate(result.rankings.items()):
        terms = result.internal_parametrizations[question].terms(data.items)
        for component in range(result.k):
            matrix = layout.placed(terms.matrix, layout.values(component, question))
            yield Block(component, terms.parts, terms.names, matrix, terms.shown, name)


def weight_rows(figures: pd.DataFrame) -> pd.DataFrame:
    """From a row of figures for each component."""
    return figures.assign(part="weights", component=range(len(figures)), term="weight")


def block_rows(block: Block, figures: pd.DataFrame) -> pd.DataFrame:
    return figures.assign(
        part=block.parts, component=block.component, term=block.names, question=block.question
    )


def joined_rows(result: MixtureResult, tables: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """With several questions, a last column says whose each coefficient is."""
    table = pd.concat(tables, ignore_index=True)
    table["p"] = table["p"].where(table["part"].isin(_TESTED_PARTS))
    return table[COLUMNS + ["question"] * (len(result.rankings) > 1)]
