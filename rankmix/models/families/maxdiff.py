"""The sequential best-worst model, or MaxDiff (Marley and Louviere, 2005).

Of the items shown, the best is chosen by worth, and then the worst of the rest by inverse worth:

    P(best b, worst w) = worth[b] / (the sum of worth)  x  (1 / worth[w]) / (the sum of 1 / worth, without b)

A longer answer goes on in turn, with the second best and then the second worst, so this is a distribution
over the rankings of the items shown. A row is the picks that it states, and the tie between them is an
unknown order. Where a row skips the pick before its last, as one with only a worst does, that is summed out.
"""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jaxtyping import Bool, Int

from rankmix.data.rankings import Rankings
from rankmix.kernels.axes import AnyArray, Key, Scalar
from rankmix.models.comparisons.arithmetic import Arithmetic
from rankmix.models.comparisons.bands import bands
from rankmix.models.comparisons.family import UNKNOWN_ORDER, ComparisonFamily, Odds
from rankmix.models.parameters import Params
from rankmix.models.rows import Listing, Rows, with_unranked_tied

_UNSCORABLE = (
    "the maxdiff model takes picks from the two ends in turn, with one unknown order between them, and this "
    "row is not of that form; plackett_luce takes any row, and davidson takes ties as draws"
)


class Picks(NamedTuple):
    items: Int[AnyArray, "*rows slots"]  # in the order picked, then the others that were shown, then padding
    is_shown: Bool[AnyArray, "*rows slots"]
    is_picked: Bool[AnyArray, "*rows turns"]
    after_skip: Bool[AnyArray, "*rows turns"] | None  # flags a pick after a skipped one; None if none is


class _Ends(NamedTuple):
    """How many items each row has ahead of its tie, and behind it. A strict row is split in the middle."""

    n_best: Int[AnyArray, "*rows 1"]
    n_worst: Int[AnyArray, "*rows 1"]
    has_one_tie: Bool[AnyArray, "*rows 1"]  # at most

    @classmethod
    def of(cls, places: Int[AnyArray, "*rows slots"]) -> "_Ends":
        xp = places.__array_namespace__()
        n_shown = (places > 0).sum(-1, keepdims=True)
        repeats = (places > 0) & (places <= np.arange(places.shape[-1]))  # a tie's items, but for its first
        n_repeats = repeats.sum(-1, keepdims=True)
        tied_place = (places * repeats).max(-1, keepdims=True)
        n_best = xp.where(n_repeats > 0, tied_place - 1, (n_shown + 1) // 2)
        n_worst = n_shown - n_best - n_repeats - (n_repeats > 0)
        return cls(n_best, n_worst, (~repeats | (places == tied_place)).all(-1, keepdims=True))

    @property
    def skips(self) -> Bool[AnyArray, "*rows 1"]:
        return (self.n_worst == self.n_best + 1) | (self.n_best == self.n_worst + 2)


def is_scorable(places: Int[AnyArray, "*rows slots"]) -> Bool[AnyArray, "*rows"]:
    ends = _Ends.of(places)
    in_turn = (ends.n_best == ends.n_worst) | (ends.n_best == ends.n_worst + 1)
    return (ends.has_one_tie & (in_turn | ends.skips))[..., 0]


class MaxDiffFamily(ComparisonFamily):
    name = "maxdiff"
    ties = UNKNOWN_ORDER

    def read(self, data: Rankings) -> Rows:
        lists = data.internal_rows
        is_refused = np.zeros(len(lists), bool)
        if data.partial == "top" and lists.short.any():
            self.check_spelled_out(lists)
            # The unranked items are one unknown order only if the free places stand together.
            free_ahead = lists.ranks - lists.listed_ahead() - 1
            n_free = np.repeat(lists.n_items - lists.lengths, lists.lengths)
            is_refused = lists.any_in_row((free_ahead > 0) & (free_ahead < n_free))
            self.refuse(is_refused, _UNSCORABLE)
            lists = with_unranked_tied(lists)
        rows = Rows(lists, subset=bool(lists.short.any()))
        for members, band in bands(rows):
            is_refused[members] = ~is_scorable(band.places)
        self.refuse(is_refused, _UNSCORABLE)
        return rows

    def prepare(self, params: Params, m: int) -> Params:
        log_worth = super().prepare(params, m)["log_worth"]
        return {"log_worth": log_worth, "log_inverse_worth": -log_worth}

    def arrange(self, lists: Listing) -> Picks:
        xp = lists.places.__array_namespace__()
        ends = _Ends.of(lists.places)
        slots = np.arange(lists.places.shape[-1])
        is_shown = lists.places > 0
        n_picks = ends.n_best + ends.n_worst
        is_picked = slots < n_picks
        after_skip = ends.skips & (slots == n_picks - 1)
        from_top = (slots % 2 == 0) != after_skip
        picked = xp.where(from_top, (slots + 1) // 2, is_shown.sum(-1, keepdims=True) - 1 - slots // 2)
        source = xp.where(is_picked, picked, ends.n_best + slots - n_picks)
        items = xp.take_along_axis(lists.items, source, axis=-1)
        if xp is not np:
            return Picks(items, is_shown, is_picked, after_skip)
        n_turns = max(int(n_picks.max()), 1)
        return Picks(
            items, is_shown, is_picked[..., :n_turns], after_skip[..., :n_turns] if after_skip.any() else None
        )

    def odds(self, row: Picks, params: Params, arithmetic: Arithmetic) -> Odds:
        n_turns = len(row.is_picked)
        best_turn = np.arange(n_turns) % 2 == 0
        as_best, as_worst = (
            jnp.where(row.is_shown, arithmetic.from_log(params[name])[row.items], arithmetic.zero)
            for name in ("log_worth", "log_inverse_worth")
        )
        best_offered, worst_offered = (
            arithmetic.plus(weights, arithmetic.total_after(weights))[:n_turns]
            for weights in (as_best, as_worst)
        )
        in_turn = row.is_picked if row.after_skip is None else row.is_picked & ~row.after_skip
        offered = jnp.where(row.is_picked, jnp.where(best_turn, best_offered, worst_offered), arithmetic.one)
        signed = jnp.where(best_turn, 1, -1) * params["log_worth"][row.items[:n_turns]]
        odds = Odds(jnp.where(in_turn, signed, 0).sum(), arithmetic.to_log(offered).sum())
        if row.after_skip is None:
            return odds

        # The skipped pick had this turn, so its weight on offer is counted already.
        turn = row.after_skip.argmax()
        skipped, stated = jnp.where(
            turn % 2 == 0, jnp.stack([as_best, as_worst]), jnp.stack([as_worst, as_best])
        )
        rest = _after_skipped_pick(skipped, stated, row.is_shown, turn, row.after_skip.any(), arithmetic)
        return Odds(odds.log_chosen + rest.log_chosen, odds.log_offered + rest.log_offered)

    def log_prob_shown(self, row: Listing, params: Params) -> Scalar:
        return jnp.where(is_scorable(row.places), super().log_prob_shown(row, params), jnp.nan)

    def sample_answer(
        self, key: Key, is_shown: Bool[Array, " items"], params: Params
    ) -> Int[Array, " items"]:
        """Each end has its own Gumbel noise, which serves all its turns, as under Plackett-Luce."""
        log_worth = params["log_worth"]
        utilities = jnp.stack([log_worth, -log_worth]) + jax.random.gumbel(key, (2, len(is_shown)))
        n_shown = is_shown.sum()

        def pick(turn: Array, ranks: Array) -> Array:
            item = jnp.where(is_shown & (ranks == 0), utilities[turn % 2], -jnp.inf).argmax()
            place = jnp.where(turn % 2 == 0, turn // 2 + 1, n_shown - turn // 2)
            return ranks.at[item].set(place.astype(jnp.int32))

        return lax.fori_loop(0, n_shown, pick, jnp.zeros(len(is_shown), jnp.int32))


def _after_skipped_pick(
    skipped: Array, stated: Array, is_shown: Array, turn: Scalar, occurs: Array, arithmetic: Arithmetic
) -> Odds:
    """The sum over the skipped item h of skipped[h] stated[pick] / (the stated weight left without h).

    The arrays are the items' weights in the two picks. The result is 1 unless a skip `occurs`.
    """
    slots = np.arange(len(stated))
    left = jnp.where(slots >= turn, stated, arithmetic.zero)
    # From both sides, since the total less an item's own weight could cancel to nothing.
    without_each = arithmetic.plus(arithmetic.total_after(left), arithmetic.total_after(left[::-1])[::-1])
    is_candidate = occurs & is_shown & (slots > turn)
    shares = arithmetic.over(stated[turn], jnp.where(is_candidate, without_each, arithmetic.one))
    total = arithmetic.total(jnp.where(is_candidate, arithmetic.times(skipped, shares), arithmetic.zero))
    log_total, log_left = (
        arithmetic.to_log(jnp.where(occurs, part, arithmetic.one)) for part in (total, arithmetic.total(left))
    )
    # What was left is in both parts, so that the curvature counts this pick too.
    return Odds(log_total + log_left, log_left)
