"""A tree's splits in words."""

import numpy as np
import pandas as pd
from jaxtyping import Float

from rankmix.data.covariates import Covariate
from rankmix.inference.trees.nodes import KEYS_PER_NODE, Nodes
from rankmix.inference.trees.sample import Sample

# The significant digits that a threshold is tried with, from what reads easily to nearly all of a float's.
_DIGITS = range(6, 17)


def conditions(nodes: Nodes, sample: Sample) -> list[str]:
    """For each node, what sends a row to it from its parent."""
    texts = ["all"] * nodes.n_nodes
    has_missing = np.isnan(sample.values).any(axis=0)
    columns = [np.append(values, np.inf) for values in sample.distinct]
    for node in np.flatnonzero(nodes.is_split).tolist():
        feature = nodes.feature[node]
        threshold = nodes.threshold[node]
        covariate = sample.covariates[feature]
        if covariate.kind == "category":
            tests = _category_tests(nodes, node, covariate)
        elif np.isinf(threshold):
            tests = ["is known", "is missing"]
        else:
            bound = _bound(covariate, threshold, columns[feature])
            tests = [f"<= {bound}", f"> {bound}"]
            if has_missing[feature]:
                tests[int(nodes.default[node])] += " or missing"
        for child, test in zip(nodes.children[node], tests, strict=True):
            texts[child] = f"{covariate.name} {test}"
    return texts


def _category_tests(nodes: Nodes, node: int, covariate: Covariate) -> list[str]:
    """The categories that the node sends left, and those that it sends right."""
    start, stop = np.searchsorted(nodes.category_keys, [node * KEYS_PER_NODE, (node + 1) * KEYS_PER_NODE])
    categories = nodes.category_keys[start:stop] % KEYS_PER_NODE
    goes_right = nodes.category_sides[start:stop]
    left = [covariate.label(category) for category in categories[~goes_right]]
    right = [covariate.label(category) for category in categories[goes_right]]
    return [_one_of(left), _one_of(right)]


def _one_of(labels: list[str]) -> str:
    if len(labels) == 1:
        return f"= {labels[0]}"
    quoted = (f'"{label}"' if "," in label else label for label in labels)
    return "in {" + ", ".join(quoted) + "}"


def _bound(covariate: Covariate, threshold: float, values: Float[np.ndarray, " values"]) -> str:
    """A short text for the threshold, which parts the sorted training values as the threshold does."""
    if covariate.kind == "ordinal":
        return covariate.label(np.floor(threshold))
    if covariate.kind == "time":
        return str(pd.Timestamp(threshold, unit="s"))
    above = np.searchsorted(values, threshold, side="right")
    for digits in _DIGITS:
        text = np.format_float_positional(threshold, digits, fractional=False, trim="-")
        if values[above - 1] <= float(text) < values[above]:
            return text
    return repr(float(threshold))
