"""Rankings laid out for the loss: by place, with the judges on the last axis, which vectorises."""

from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Float, Int

from rankmix.data.sparse import SparseRows
from rankmix.inference.unfolding.measures import mean_places

# Each number of judges needs its own compiled program, so they are padded to a few sizes: to the smallest,
# or else to a multiple of a step that grows with their number.
_SMALLEST_SIZE = 48
_LEAST_SIZE_STEP = 128
_SIZES_PER_DOUBLING = 4


class Judges(NamedTuple):
    """Distinct rankings. Padding has weight 0."""

    item_at: Int[np.ndarray, "places judges"]  # items that could stand anywhere come last
    known: Float[np.ndarray, "places judges"]  # 1.0 in the places that count
    steps: Float[np.ndarray, "places judges"]  # how many strict preferences lie ahead of each place
    # Places of one group may swap their items. None where no row has a choice.
    group: Int[np.ndarray, "places judges"] | None
    weights: Float[np.ndarray, " judges"]  # summing to 1
    design: Float[np.ndarray, "terms judges"] | None  # where the points are restricted to covariates
    # Midranks, NaN where unknown. The search reads them, and the loss does not.
    ranks: Float[np.ndarray, "items judges"]

    def preferences(self) -> Float[np.ndarray, "items judges"]:
        """Scores from 1 for a judge's best item to -1 for the worst, and 0 where nothing is known."""
        return np.nan_to_num(1 - 2 * (self.ranks - 1) / (self.known.sum(0) - 1))

    def select(self, chosen: Int[np.ndarray, " chosen"], weights: Float[np.ndarray, " chosen"]) -> "Judges":
        """Some judges with new weights, padded."""
        padding = _padding(len(chosen))
        index = np.pad(chosen, (0, padding), mode="edge")
        selected = jax.tree.map(lambda field: np.ascontiguousarray(field[..., index]), self)
        return selected._replace(weights=np.pad(weights / weights.sum(), (0, padding)))


def _padding(n_judges: int) -> int:
    if n_judges <= _SMALLEST_SIZE:
        return -n_judges % _SMALLEST_SIZE
    power_of_two_below = 2 ** (n_judges.bit_length() - 1)
    return -n_judges % max(_LEAST_SIZE_STEP, power_of_two_below // _SIZES_PER_DOUBLING)


def arrange(
    rows: SparseRows,
    partial: str,
    weights: Float[np.ndarray, " rows"],
    design: Float[np.ndarray, "terms rows"] | None = None,
) -> Judges:
    """Lay rankings out by place. The unranked items of a "top" row form one group over its free places."""
    m = rows.n_items
    ranks = rows.dense(np.int32)
    item_at = np.argsort(np.where(ranks > 0, ranks, m + 1), axis=1, kind="stable")
    known = np.arange(m) < rows.lengths[:, None]
    has_choice = rows.tied.any()
    if partial == "top":
        item_at = np.take_along_axis(item_at, _position_of_each_place(rows), 1)
        known = np.ones_like(known)
        has_choice = has_choice or (rows.lengths < m - 1).any()
    group = np.take_along_axis(ranks, item_at, 1)
    opens_group = np.diff(group, prepend=group[:, :1]) != 0
    judges = Judges(
        item_at=item_at.T.astype(np.int32),
        known=known.T.astype(float),
        steps=np.cumsum(opens_group, axis=1).T.astype(float),
        group=group.T if has_choice else None,
        weights=weights,
        design=design,
        ranks=mean_places(rows, partial).T,
    )
    return judges.select(np.arange(len(rows)), weights)


def _position_of_each_place(rows: SparseRows) -> Int[np.ndarray, "rows places"]:
    """Where each place comes when a row's occupied places are listed first, and then its free ones."""
    occupied = np.zeros((len(rows), rows.n_items), bool)
    within_tie = rows.position_in_row() - rows.listed_ahead()
    occupied[rows.row_of_entry(), rows.ranks - 1 + within_tie] = True
    occupied_first = np.argsort(~occupied, axis=1, kind="stable")
    return np.argsort(occupied_first, axis=1)
