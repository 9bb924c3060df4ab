"""What a method of completing rows is given, and what it answers."""

from dataclasses import dataclass, field

import numpy as np

from rankmix.models.family import Family
from rankmix.models.rows import Rows


@dataclass(frozen=True, eq=False)
class Method:
    family: Family
    rows: Rows
    centers: np.ndarray  # (components, m)
    values: np.ndarray  # (components, p)
    shares: np.ndarray  # (rows, components): the probability of each component, given what is known
    log_probs: np.ndarray  # (rows, components): the probability of each row under each component
    doubts: list[str] = field(default_factory=list)  # where an answer was not exact

    def best(self) -> np.ndarray:
        """Each row's most probable completion."""
        raise NotImplementedError

    def probabilities(self) -> np.ndarray:
        """The (rows, item, rank) probabilities."""
        raise NotImplementedError

    def draw(self, rows: np.ndarray, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A completion of each of `rows`, which may repeat, under the component beside it."""
        raise NotImplementedError


def place_shares(ranks: np.ndarray) -> np.ndarray:
    """(rows, item, rank) indicators of complete rows, in which tied items share their places evenly."""
    sizes = (ranks[:, :, None] == ranks[:, None, :]).sum(-1, keepdims=True)
    offset = np.arange(1, ranks.shape[1] + 1, dtype=np.int32) - ranks[:, :, None]
    return ((offset >= 0) & (offset < sizes)) / sizes


def choose_rows(probabilities: np.ndarray, uniforms: np.ndarray) -> np.ndarray:
    """A categorical draw along the last axis, which never picks an impossible option."""
    cumulative = probabilities.cumsum(-1)
    return (cumulative <= uniforms[..., None] * cumulative[..., -1:]).sum(-1)


class Known(Method):
    """Rows that leave nothing open."""

    def best(self) -> np.ndarray:
        return self.rows.dense()

    def probabilities(self) -> np.ndarray:
        return place_shares(self.rows.dense())

    def draw(self, rows: np.ndarray, components: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        return self.rows.dense()[rows]
