"""One observed row under any family. A partial or tied row stands for all its completions:

P(row) = the sum of P(ranks) over the rankings that agree with the row
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Float

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.kernels import subsets
from rankmix.kernels.arrays import log_sum
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.kernels.constraints import is_completion
from rankmix.kernels.permutations import all_rankings
from rankmix.models.family import Family, check_size, overrides
from rankmix.models.limits import ENUMERATED_ITEMS
from rankmix.models.parameters import Params
from rankmix.models.protocols import GivesCautions, ScoresLists, SumsCompletions
from rankmix.models.rows import Kinds, Listing, Rows


def read_rows(family: Family, data: Rankings) -> Rows:
    """The rows in the simplest form that means the same to this family."""
    check_size(family, data.n_items)
    rows = data.internal_rows
    if family.weak_orders:
        return Rows(_as_weak_orders(family, rows, data.partial))
    if data.partial == "subset" and rows.short.any():
        return Rows(rows, subset=True)
    return Rows(_without_last_tie(rows))


def _without_last_tie(rows: SparseRows) -> SparseRows:
    """Where a tie is an unknown order, one for the last places says no more than leaving its items blank."""
    if not rows.tied.any():
        return rows
    block_sizes = rows.block_sizes()
    reaches_last_place = rows.ranks + block_sizes > rows.n_items
    in_full_row = np.repeat(rows.lengths == rows.n_items, rows.lengths)
    return rows.keep(~((block_sizes > 1) & reaches_last_place & in_full_row))


def _as_weak_orders(family: Family, rows: SparseRows, partial: str) -> SparseRows:
    """Where a tie is an outcome, the unranked items of a top-k row tie for last."""
    refused = rows.short if partial == "subset" else rows.gapped
    if refused.any():
        kind = "ranks a subset" if partial == "subset" else "has a gap"
        cause = (
            f"this row {kind}, and the {family.name} model takes only complete, tied and top-k rows; "
            "kendall, cayley, isr, plackett_luce and the other models take it"
        )
        raise DataError(cause, row=int(refused.argmax()) + 1)
    if not rows.short.any():
        return rows
    ranks = rows.dense(np.int32)
    last_place = (rows.lengths + 1) * rows.short
    return Rankings(np.where(ranks > 0, ranks, last_place[:, None])).internal_rows


def reads_lists(family: Family, kinds: Kinds, m: int) -> bool:
    """Whether rows of these kinds have a closed form, which `log_prob_list` gives."""
    if isinstance(family, ScoresLists):
        return family.reads_lists(kinds, m)
    return overrides(family, "log_prob_top") and kinds.strict_top


def log_prob_list(family: Family, row: Listing, center: Ranks, params: Params, subset: bool) -> Scalar:
    if isinstance(family, ScoresLists):
        return family.log_prob_list(row, center, params, subset)
    return family.log_prob_top(row.items, row.places, center, params)


def any_row_items(family: Family) -> int:
    """The most items that `log_prob_row` takes."""
    return subsets.MAX_ITEMS if isinstance(family, SumsCompletions) else ENUMERATED_ITEMS


def log_prob_row(family: Family, row: Ranks, center: Ranks, params: Params, subset: bool) -> Scalar:
    """The log probability of a row of any kind."""
    if isinstance(family, SumsCompletions):
        return family.log_prob_row(row, center, params, subset)
    rankings = jnp.asarray(all_rankings(len(row))).astype(jnp.int32)
    agrees = jax.vmap(lambda ranks: is_completion(ranks, row, subset))(rankings)
    log_weights = jnp.where(agrees, family.internal_all_log_weights(center, params), -jnp.inf)
    return log_sum(log_weights) - family.log_normalizer(center, params)


def cautions(
    family: Family, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]
) -> list[str]:
    """What the user should know about fitting this family to these rows."""
    return family.cautions(rows, counts, items) if isinstance(family, GivesCautions) else []


def fitted_cautions(family: Family, values: Float[np.ndarray, "components values"], m: int) -> list[str]:
    """What the user should know about an estimate."""
    if isinstance(family, GivesCautions):
        return family.fitted_cautions(values)
    if family.internal_regularizer is not None:
        return []  # its bounds are those of the model, and a collapsed component has its own warning
    return [
        f"In component {component}, {name} ended at its bound of {bound:g}. Unless the model itself ends "
        "there, the likelihood may be below its maximum: widen the Parameter."
        for component, name, bound in family.internal_parametrization(m).bounds_reached(values)
    ]
