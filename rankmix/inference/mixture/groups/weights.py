"""Each judge's prior weights, by a multinomial logit (Dayton and Macready, 1988).

The judges of row i have the standardised terms x[i]. With the intercepts a and the slopes b,

    p[j, i] = exp(a[j] + b[j] . x[i]) / (the same summed over the components j)

Adding the same to every component's coefficients changes nothing. So the slopes sum to 0 over the components,
which treats them all alike, and the intercepts are the log weights of a judge with the mean of every term.
"""

import jax
import numpy as np
from jax import Array
from jaxtyping import Float

from rankmix.inference.mixture.parameters import Mixtures

_CHUNK_CELLS = 1e6  # bounds the memory of a product over the rows
_MANY_COMPONENTS = 200  # over all the mixtures; from here it pays to merge the rows with equal terms


def row_log_weights(
    mixtures: Mixtures, design: Float[np.ndarray, "rows terms"] | None
) -> Float[np.ndarray, "*mixtures components #rows"]:
    """log p[j, i]. Without slopes, one column serves all the rows."""
    if mixtures.slopes is None:
        return mixtures.log_weights[..., None]
    assert design is not None
    log_odds = times_rows(mixtures.slopes, design)
    log_odds += mixtures.log_weights.reshape(*log_odds.shape[:-1], 1)
    log_weights = log_shares(log_odds).reshape(*mixtures.log_weights.shape, len(design))
    n_side_by_side = mixtures.log_weights.shape[-1] // mixtures.slopes.shape[-2]
    return log_weights if n_side_by_side == 1 else log_weights - np.log(n_side_by_side)


def traced_log_weights(
    mixture: Mixtures, design: Float[Array, "rows terms"] | None
) -> Float[Array, "components _rows"]:
    """The same for one mixture, inside a compiled program."""
    if mixture.slopes is None:
        return mixture.log_weights[:, None]
    assert design is not None
    return jax.nn.log_softmax(mixture.log_weights[:, None] + mixture.slopes @ design.T, axis=0)


def mean_weights(
    mixtures: Mixtures, design: Float[np.ndarray, "rows terms"] | None, counts: Float[np.ndarray, " rows"]
) -> Float[np.ndarray, "*mixtures components"]:
    """The mean of p[j, i] over the judges."""
    if mixtures.slopes is None:
        return np.exp(mixtures.log_weights)
    assert design is not None
    total = np.zeros(mixtures.log_weights.shape)
    if total.size > _MANY_COMPONENTS:
        design, row = np.unique(design, axis=0, return_inverse=True)
        counts = np.bincount(row.ravel(), counts)
    for rows in chunks(len(design), total.size):
        total += np.exp(row_log_weights(mixtures, design[rows])) @ counts[rows]
    return total / counts.sum()


def with_zero_slopes(mixtures: Mixtures, design: Float[np.ndarray, "rows terms"] | None) -> Mixtures:
    """Mixtures without slopes, in the form that a problem with this design takes."""
    if design is None:
        return mixtures
    return mixtures._replace(slopes=np.zeros((*mixtures.log_weights.shape, design.shape[1])))


def normalized(mixtures: Mixtures) -> Mixtures:
    """The same weights, from intercepts that are log shares and slopes that sum to 0."""
    totals = np.logaddexp.reduce(mixtures.log_weights, axis=-1, keepdims=True)
    slopes = mixtures.slopes
    if slopes is not None:
        slopes = slopes - slopes.mean(-2, keepdims=True)
    return mixtures._replace(log_weights=mixtures.log_weights - totals, slopes=slopes)


def times_rows(
    coefficients: Float[np.ndarray, "*batch terms"], design: Float[np.ndarray, "rows terms"]
) -> Float[np.ndarray, "*batch rows"]:
    """As one matrix product, whatever the batch."""
    flat = coefficients.reshape(-1, design.shape[1])
    return np.dot(flat, design.T).reshape(*coefficients.shape[:-1], len(design))


def log_shares(
    log_odds: Float[np.ndarray, "*mixtures components rows"],
) -> Float[np.ndarray, "*mixtures components rows"]:
    """The log softmax over the components, in place."""
    log_odds -= log_odds.max(-2, keepdims=True)
    log_odds -= np.log(np.exp(log_odds).sum(-2, keepdims=True))
    return log_odds


def chunks(n_rows: int, cells_per_row: int) -> list[slice]:
    size = int(max(_CHUNK_CELLS // max(cells_per_row, 1), 1))
    return [slice(start, start + size) for start in range(0, n_rows, size)]
