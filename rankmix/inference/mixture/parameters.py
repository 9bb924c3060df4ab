"""The shape and the parameters of a mixture, and batches of them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.data.errors import check_flag, check_whole
from rankmix.kernels.axes import AnyArray

MAX_K = 100

Tree = TypeVar("Tree")  # arrays in any nesting of tuples, such as Mixtures


class Mixtures(NamedTuple):
    """The parameters of mixtures, with any leading axes. Each tuple has an entry for each question."""

    log_weights: Float[AnyArray, "*mixtures components"]
    centers: tuple[Int[AnyArray, "*mixtures components _items"], ...]
    values: tuple[Float[AnyArray, "*mixtures components _values"], ...]
    # Under `groups_by`, a row's log weights are log_softmax(log_weights + slopes @ its row of the design).
    slopes: Float[AnyArray, "*mixtures components terms"] | None = None


class Bounds(NamedTuple):
    """The range of each of a component's flat values."""

    lower: Float[np.ndarray, " values"]
    upper: Float[np.ndarray, " values"]


def take(tree: Tree, index: Any) -> Tree:
    """Index every array alike."""
    return jax.tree.map(lambda leaf: leaf[index], tree)


def join(trees: Sequence[Tree]) -> Tree:
    """Along the first axis."""
    return jax.tree.map(lambda *leaves: np.concatenate(leaves), *trees)


def stack(trees: Sequence[Tree]) -> Tree:
    """Along a new first axis."""
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


def where(mask: np.ndarray, chosen: Tree, other: Tree) -> Tree:
    """Choose between two trees along their leading axes."""
    if mask.all():
        return chosen
    if not mask.any():
        return other

    def choose(one: np.ndarray, another: np.ndarray) -> np.ndarray:
        return np.where(np.expand_dims(mask, tuple(range(mask.ndim, one.ndim))), one, another)

    return jax.tree.map(choose, chosen, other)


def thinned(draws: Mixtures, most: int | None) -> Mixtures:
    """Evenly spaced (chain, draw) mixtures along one axis."""
    n_chains, n_draws = draws.log_weights.shape[:2]
    total = n_chains * n_draws
    index = np.linspace(0, total - 1, min(total, most or total)).round().astype(int)
    return take(draws, np.divmod(index, n_draws))


def side_by_side(draws: Mixtures, most: int | None) -> Mixtures:
    """Thinned draws as one mixture of all their components, which is the posterior predictive.

    Any slopes keep their axis of draws, since a judge's weights are normalised within each draw.
    """
    kept = thinned(draws, most)
    flat = jax.tree.map(lambda leaf: leaf.reshape(-1, *leaf.shape[2:]), kept)
    return flat._replace(log_weights=flat.log_weights - np.log(len(kept.log_weights)), slopes=kept.slopes)


@dataclass(frozen=True)
class Shape:
    """How a mixture is put together. The noise component, if any, comes after the `k` others."""

    k: int
    shared_spread: bool = False
    noise: bool = False

    @property
    def size(self) -> int:
        return self.k + self.noise


def checked_shape(k: Any, shared_spread: bool, noise: bool) -> Shape:
    if check_whole("k", k) > MAX_K:
        raise ValueError(f"k = {k} is past the limit of {MAX_K} components; rankmix.komeans takes more")
    return Shape(int(k), check_flag("shared_spread", shared_spread), check_flag("noise", noise))
