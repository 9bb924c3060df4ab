"""Components across draws: their numbering, which the likelihood leaves open, and their typical centre."""

import jax
import numpy as np

from rankmix.inference.mixture.problem import Mixtures


def by_falling_weight(weights: np.ndarray, k: int) -> np.ndarray:
    """The order of the components. Those after the first k, as the noise is, stay where they are."""
    return np.append(np.argsort(-weights[:k], kind="stable"), np.arange(k, len(weights)))


def matching(reference: np.ndarray, other: np.ndarray, k: int) -> np.ndarray:
    """The order of `other`'s components whose judges overlap most with those of `reference`.

    Both are (components, rows) judges. Square roots keep a large component from drawing every match.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    order = linear_sum_assignment(np.sqrt(reference[:k]) @ np.sqrt(other[:k].T), maximize=True)[1]
    return np.append(order, np.arange(k, len(other)))


def regrouped_share(reference: np.ndarray, other: np.ndarray) -> float:
    """The share of the judges whose likeliest components differ, once those are matched as well as can be.

    Both are (components, rows) judges.
    """
    from scipy.optimize import linear_sum_assignment  # slow to import

    together = np.zeros((len(reference), len(other)))
    np.add.at(together, (reference.argmax(0), other.argmax(0)), reference.sum(0))
    return float(1 - together[linear_sum_assignment(together, maximize=True)].sum() / together.sum())


def typical_center(centers: np.ndarray, may_tie: bool) -> np.ndarray:
    """The commonest of many centres or, where none has a third of them, the order of their mean ranks."""
    distinct, times = np.unique(centers, axis=0, return_counts=True)
    if may_tie or 3 * times.max() > len(centers):
        return distinct[times.argmax()]
    return (centers.mean(0).argsort(kind="stable").argsort() + 1).astype(centers.dtype)


def relabelled(mixtures: Mixtures, order: np.ndarray) -> Mixtures:
    """Reorder the components, by one order or by one for each mixture."""
    axis = mixtures.log_weights.ndim - 1
    order = np.broadcast_to(order, mixtures.log_weights.shape)
    return jax.tree.map(
        lambda x: np.take_along_axis(x, order[(..., *[None] * (x.ndim - axis - 1))], axis), mixtures
    )
