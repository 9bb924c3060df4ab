"""What a method of completing rows is given, and what it answers."""

from dataclasses import dataclass, field

import numpy as np
from jaxtyping import Float, Int

from rankmix.models.family import Family
from rankmix.models.rows import Rows

TIE_TOLERANCE = 1e-12  # probabilities that are relatively closer differ only by rounding


@dataclass(frozen=True, eq=False)
class Method:
    family: Family
    rows: Rows
    centers: Int[np.ndarray, "components items"]
    values: Float[np.ndarray, "components values"]
    responsibilities: Float[np.ndarray, "rows components"]  # P(component | all that the judge stated)
    log_probs: Float[np.ndarray, "rows components"]  # log P(row | component)
    doubts: list[str] = field(default_factory=list)  # where an answer was not exact

    def best(self) -> Int[np.ndarray, "rows items"]:
        """Each row's most probable completion."""
        raise NotImplementedError

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        """The probability that each item has each rank."""
        raise NotImplementedError

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        """A completion of each of `rows`, which may repeat, under the component that its label names."""
        raise NotImplementedError

    def doubt_best(self, n_rows: int) -> None:
        self.doubts.append(f"the completions of {n_rows:,} distinct rows are the best found, not proven best")


class Known(Method):
    """Rows that leave nothing open."""

    def best(self) -> Int[np.ndarray, "rows items"]:
        return self.rows.dense()

    def probabilities(self) -> Float[np.ndarray, "rows items ranks"]:
        return place_shares(self.rows.dense())

    def draw(
        self, rows: Int[np.ndarray, " draws"], labels: Int[np.ndarray, " draws"], rng: np.random.Generator
    ) -> Int[np.ndarray, "draws items"]:
        return self.rows.dense()[rows]


def place_shares(ranks: Int[np.ndarray, "rows items"]) -> Float[np.ndarray, "rows items ranks"]:
    """Indicators of the ranks of complete rows, in which tied items share their places evenly."""
    tie_sizes = (ranks[:, :, None] == ranks[:, None, :]).sum(-1, keepdims=True)
    places_behind = np.arange(1, ranks.shape[1] + 1, dtype=np.int32) - ranks[:, :, None]
    return ((places_behind >= 0) & (places_behind < tie_sizes)) / tie_sizes


def choose_rows(
    probabilities: Float[np.ndarray, "*#batch options"], uniforms: Float[np.ndarray, "*batch"]
) -> Int[np.ndarray, "*batch"]:
    """A categorical draw along the last axis, which never picks an impossible option."""
    cumulative = probabilities.cumsum(-1)
    return (cumulative <= uniforms[..., None] * cumulative[..., -1:]).sum(-1)


def run_starts(owners: Int[np.ndarray, " entries"]) -> Int[np.ndarray, " runs"]:
    """Where each row's entries begin, in a list that is sorted by row."""
    return np.flatnonzero(np.diff(owners, prepend=-1))


def rank_dtype(m: int) -> type[np.signedinteger]:
    """A small type that holds the ranks of `m` items."""
    return np.int16 if m <= np.iinfo(np.int16).max else np.int32
