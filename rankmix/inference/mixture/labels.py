"""Components across draws: their numbering, which the likelihood leaves open, and their typical centre."""

from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.inference.mixture.parameters import Mixtures

Judges: TypeAlias = Float[np.ndarray, "components rows"]  # of each row, those that each component takes
Order: TypeAlias = Int[np.ndarray, " components"]

RARE_CENTER = 3  # a centre is rare if it holds no more than one draw in so many


def by_falling_weight(weights: Float[np.ndarray, " components"], k: int) -> Order:
    """The order of the components. Those after the first k, as the noise is, stay where they are."""
    return np.append(np.argsort(-weights[:k], kind="stable"), np.arange(k, len(weights)))


def matching(reference: Judges, other: Judges, k: int) -> Order:
    """The order of `other`'s components whose judges overlap most with those of `reference`.

    Square roots keep a large component from drawing every match.
    """
    overlap = np.sqrt(reference[:k]) @ np.sqrt(other[:k].T)
    _, order = _best_pairs(overlap)
    return np.append(order, np.arange(k, len(other)))


def regrouped_share(reference: Judges, other: Judges) -> float:
    """The share of the judges whose likeliest components differ, once those are matched at their best."""
    together = np.zeros((len(reference), len(other)))
    np.add.at(together, (reference.argmax(0), other.argmax(0)), reference.sum(0))
    return float(1 - together[_best_pairs(together)].sum() / together.sum())


def _best_pairs(overlap: Float[np.ndarray, "ours theirs"]) -> tuple[Order, Order]:
    """The rows and columns of the one-to-one pairs with the greatest sum."""
    favourites = overlap.argmax(1)
    if len(set(favourites.tolist())) == len(favourites):
        return np.arange(len(favourites)), favourites
    from scipy.optimize import linear_sum_assignment  # slow to import

    return linear_sum_assignment(overlap, maximize=True)


def typical_center(centers: Int[np.ndarray, "draws items"], may_tie: bool) -> Int[np.ndarray, " items"]:
    """The commonest of many centres or, where even that is rare, the order of their mean ranks."""
    distinct, times = np.unique(centers, axis=0, return_counts=True)
    if may_tie or RARE_CENTER * times.max() > len(centers):
        return distinct[times.argmax()]
    return (centers.mean(0).argsort(kind="stable").argsort() + 1).astype(centers.dtype)


def relabelled(mixtures: Mixtures, order: np.ndarray) -> Mixtures:
    """Reorder the components, by one order or by one for each mixture."""
    axis = mixtures.log_weights.ndim - 1
    order = np.broadcast_to(order, mixtures.log_weights.shape)

    def reordered(array: np.ndarray) -> np.ndarray:
        index = np.expand_dims(order, tuple(range(order.ndim, array.ndim)))
        return np.take_along_axis(array, index, axis)

    return jax.tree.map(reordered, mixtures)
