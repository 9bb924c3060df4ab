"""One observed row under any family. A partial or tied row stands for all its completions:

P(row) = the sum of P(ranks) over the rankings that agree with the row
"""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import counted
from rankmix.kernels import subsets
from rankmix.kernels.arrays import log_sum
from rankmix.kernels.axes import Ranks, Scalar
from rankmix.kernels.constraints import is_completion
from rankmix.kernels.permutations import all_rankings
from rankmix.models.comparisons.family import OUTCOME, UNKNOWN_ORDER, ComparisonFamily
from rankmix.models.family import Family, check_completes_rows, check_size, overrides
from rankmix.models.limits import ENUMERATED_ITEMS
from rankmix.models.parameters import Params
from rankmix.models.protocols import GivesCautions, ReadsOwnRows, ScoresLists, SumsCompletions
from rankmix.models.rows import Kinds, Listing, Rows, with_unranked_tied


def read_rows(family: Family, data: Rankings) -> Rows:
    """The rows in the simplest form that means the same to this family."""
    check_size(family, data.n_items)
    if isinstance(family, ReadsOwnRows):
        return family.read(data)
    if isinstance(family, ComparisonFamily):
        if data.internal_plain.same_ranking:
            check_completes_rows(family, "same_ranking=True", "use plackett_luce or kendall")
        return family.read(data)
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
        if partial == "subset":
            cause += ". For draws there are davidson and bradley_terry, and for best and worst maxdiff"
        raise DataError(cause, row=int(refused.argmax()) + 1)
    return with_unranked_tied(rows)


def likelihood_of(family: Family, data: Rankings) -> str:
    """What the family's likelihood of these data is of. Two are comparable exactly where this agrees."""
    rows = data.internal_rows
    is_counted = data.internal_weights > 0
    if family.weak_orders and (rows.short & is_counted).any():
        return "unranked items as tied for last"
    return _meaning_of_ties(family) if (rows.tied & is_counted).any() else "orders without ties"


def _meaning_of_ties(family: Family) -> str:
    if isinstance(plain := family.internal_plain, ComparisonFamily):
        return plain.ties
    return OUTCOME if family.weak_orders else UNKNOWN_ORDER


def impossible_rows(family: Family, data: Rankings) -> Bool[np.ndarray, " rows"]:
    """The rows that have probability 0 whatever the parameters: draws of a size that was not fitted."""
    plain = family.internal_plain
    return plain.impossible_rows(data) if isinstance(plain, ComparisonFamily) else np.zeros(len(data), bool)


def ignored_draw_notes(family: Family, data: Rankings) -> list[str]:
    """A draw is a comparison in which all the items tie. Taken as an unknown order, it has probability 1."""
    rows = data.internal_rows
    are_comparisons = data.partial == "subset" or data.n_items == 2
    if data.kind == "choices" or not are_comparisons or _meaning_of_ties(family) != UNKNOWN_ORDER:
        return []
    if data.kind == "pairs" and data.internal_plain.same_ranking:  # which has its own warning
        return []
    is_draw = rows.tied & ~rows.any_in_row(rows.ranks > 1) & (data.internal_weights > 0)
    n_draws = int(data.counts @ is_draw)
    if not n_draws:
        return []
    return [
        f"The {family.name} model learns nothing from the {counted(n_draws, 'draw')} in these data, because "
        "it takes a tie for an unknown order. bradley_terry counts a draw as half a win for each side, and "
        "davidson models draws."
    ]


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
