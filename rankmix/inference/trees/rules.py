"""A tree's splits in words."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from rankmix.data.covariates import Covariate
from rankmix.inference.trees.nodes import STRIDE, Nodes


def conditions(nodes: Nodes, covariates: Sequence[Covariate], values: np.ndarray) -> list[str]:
    """For each node, what sends a row to it from its parent. `values` are the training rows."""
    texts = ["all"] * len(nodes.children)
    gaps = np.isnan(values).any(axis=0)
    columns = [np.append(np.unique(column[~np.isnan(column)]), np.inf) for column in values.T]
    for node in np.flatnonzero(nodes.is_split):
        feature, threshold = nodes.feature[node], nodes.threshold[node]
        covariate = covariates[feature]
        if covariate.kind == "category":
            span = slice(*np.searchsorted(nodes.category_keys, [node * STRIDE, (node + 1) * STRIDE]))
            codes, sides = nodes.category_keys[span] % STRIDE, nodes.category_sides[span]
            tests = [_one_of([covariate.label(code) for code in codes[sides == side]]) for side in (0, 1)]
        elif np.isinf(threshold):
            tests = ["is known", "is missing"]
        else:
            bound = _bound(covariate, threshold, columns[feature])
            tests = [f"<= {bound}", f"> {bound}"]
            tests[int(nodes.default[node])] += " or missing" * bool(gaps[feature])
        for child, test in zip(nodes.children[node], tests, strict=True):
            texts[child] = f"{covariate.name} {test}"
    return texts


def _one_of(labels: list[str]) -> str:
    if len(labels) == 1:
        return f"= {labels[0]}"
    return "in {" + ", ".join(f'"{label}"' if "," in label else label for label in labels) + "}"


def _bound(covariate: Covariate, threshold: float, values: np.ndarray) -> str:
    """A short text for the threshold, which parts the training values as the threshold does."""
    above = np.searchsorted(values, threshold, side="right")
    if covariate.kind == "ordinal":
        return covariate.label(np.floor(threshold))
    if covariate.kind == "time":
        return str(pd.Timestamp(threshold, unit="s"))
    for digits in range(6, 17):
        text = np.format_float_positional(threshold, digits, fractional=False, trim="-")
        if values[above - 1] <= float(text) < values[above]:
            return text
    return repr(float(threshold))
