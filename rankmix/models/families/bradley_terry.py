"""The Bradley-Terry model of pairs (Zermelo, 1929; Bradley and Terry, 1952).

    p = P(a beats b) = worth[a] / (worth[a] + worth[b])

A draw counts as half a win for each side, and so adds (log p + log(1 - p)) / 2. That is not the probability
of a draw, so a likelihood with draws cannot be compared with another model's. Without draws the model is
Plackett and Luce's.
"""

import jax
import jax.numpy as jnp
from jax import Array
from jaxtyping import Bool, Int

from rankmix.data.rankings import Rankings
from rankmix.kernels.arrays import ranks_of
from rankmix.kernels.axes import Key, Scalar
from rankmix.models.comparisons.arithmetic import Arithmetic
from rankmix.models.comparisons.family import HALF_WINS, ComparisonFamily, Odds
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows, with_unranked_tied


class BradleyTerryFamily(ComparisonFamily):
    name = "bradley_terry"
    ties = HALF_WINS

    def read(self, data: Rankings) -> Rows:
        rows = data.internal_rows
        is_top = data.partial == "top"
        if is_top and data.n_items == 2:
            rows = with_unranked_tied(rows)
        others = (
            "maxdiff takes choices" if data.kind == "choices" else "davidson takes longer rows with draws"
        )
        self.refuse(
            (rows.lengths > 0) & (rows.lengths != 2),
            "this row is not a pair, and the bradley_terry model takes only pairs; "
            f"{others}, and plackett_luce takes any row",
        )
        self.refuse(
            rows.short & is_top,
            'under partial="top" this row puts two items ahead of the rest, and the bradley_terry model '
            'takes only pairs; pass partial="subset" if it is one, or use plackett_luce or davidson',
        )
        return Rows(rows, subset=bool(rows.short.any()), draws=True)

    def odds(self, row: Listing, params: Params, arithmetic: Arithmetic) -> Odds:
        first, second = params["log_worth"][row.items[:2]]
        is_draw = row.places[0] == row.places[1]
        odds = (jnp.where(is_draw, (first + second) / 2, first), jnp.logaddexp(first, second))
        return Odds(*(jnp.where(row.places[0] > 0, part, 0) for part in odds))  # a blank row says nothing

    def log_prob_shown(self, row: Listing, params: Params) -> Scalar:
        n_shown = (row.places > 0).sum()
        return jnp.where((n_shown == 2) | (n_shown == 0), super().log_prob_shown(row, params), -jnp.inf)

    def sample_answer(
        self, key: Key, is_shown: Bool[Array, " items"], params: Params
    ) -> Int[Array, " items"]:
        utilities = params["log_worth"] + jax.random.gumbel(key, is_shown.shape)
        return ranks_of(jnp.where(is_shown, -utilities, jnp.inf)) * is_shown
