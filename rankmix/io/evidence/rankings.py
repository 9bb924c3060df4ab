"""How much some columns of small numbers look like a ranking.

Columns are scored by how much shorter their rows are to write down as rankings than as independent draws
from their pooled values:

    gain = sum over rankings of (pooled cost - cost of the content) - sum over rows of the cost of the kind

A ranking is written as its kind, then which values it holds, then which column holds which. The kind is
coded by how often it has come before. Columns lose by leaving an item out, which opens gaps, and by taking
in a covariate, which makes ties. Columns that are rankings only by chance gain nothing.

Throughout, 0 is unranked and costs are in nats. A "prefix" axis stands for the first column, the first two,
and so on, which are all scored at once.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

if TYPE_CHECKING:
    from jaxtyping import Bool, Float, Int, Real

MIN_VALID_SHARE = 0.6  # Of the rows, for columns to pass as a ranking at all.

# The counts that each kind of row starts with. The partial kinds share theirs over the possible lengths.
_PRIOR_FULL = 0.4
_PRIOR_PARTIAL = 0.2
_PRIOR_INVALID = 0.1
_BEYOND_COST = 3.0  # For each row with a rank past the last place, since such a row would be refused.
_FLAW_POWER = 8  # The gain of dense ranks shrinks with this power of the share of flawless rows.
# Dense ranks without any flaw gain at least this for each row, if there are this many rows.
_FLAWLESS_GAIN = 0.05
_FLAWLESS_ROWS = 20


class Evidence(NamedTuple):
    """The nats saved, and of the rows that rank anything, the shares that are a ranking of each kind.

    Each is one number from `evidence`, and one for each prefix from `prefix_evidence`.
    """

    gain: Float[np.ndarray, "*prefixes"]
    valid: Float[np.ndarray, "*prefixes"]
    perfect: Float[np.ndarray, "*prefixes"]  # 1, 2, 3 without a tie or a gap.
    strict: Float[np.ndarray, "*prefixes"]  # Without a tie.
    dense: Float[np.ndarray, "*prefixes"]  # A ranking only as 1, 2, 2, 3, which ratings often are by chance.

    @property
    def is_ranking(self) -> bool:
        return bool(self.valid >= MIN_VALID_SHARE)


class _Rows(NamedTuple):
    """What each row is, within each prefix."""

    n_ranked: Int[np.ndarray, "rows prefixes"]
    n_levels: Int[np.ndarray, "rows prefixes"]  # Distinct ranks.
    earlier_equals: Float[np.ndarray, "rows prefixes"]  # Cells that equal the prefix's last one.
    perfect: Bool[np.ndarray, "rows prefixes"]
    strict: Bool[np.ndarray, "rows prefixes"]
    standard: Bool[np.ndarray, "rows prefixes"]  # With ties that take up their places, as in 1, 2, 2, 4.
    dense: Bool[np.ndarray, "rows prefixes"]  # With ties that take one place, as in 1, 2, 2, 3.
    tied_last: Bool[np.ndarray, "rows prefixes"]  # 1, 2, 3, and then one value for all the rest.
    beyond: Bool[np.ndarray, "rows prefixes"]  # With a rank past the last place.

    @property
    def widths(self) -> Int[np.ndarray, " prefixes"]:
        return np.arange(1, self.n_ranked.shape[1] + 1)


def evidence(ranks: Float[np.ndarray, "rows columns"]) -> Evidence:
    """The evidence for all these columns together."""
    return Evidence(*(by_prefix[-1] for by_prefix in prefix_evidence(ranks)))


def prefix_evidence(ranks: Float[np.ndarray, "rows columns"]) -> Evidence:
    """The evidence for the first column, the first two, and so on."""
    rows = _classified(ranks)
    n_answered = np.maximum((rows.n_ranked > 0).sum(axis=0), 1)
    savings = _pooled_cost(ranks, n_answered) / n_answered - _content_cost(rows)

    def share(flags: Bool[np.ndarray, "rows prefixes"]) -> Float[np.ndarray, " prefixes"]:
        return flags.sum(axis=0) / n_answered

    # One table keeps to one way of numbering ties.
    standard_gain = _gain(rows, rows.strict | rows.standard, savings)
    dense_gain = _gain(rows, rows.strict | rows.dense, savings)

    # Programs number ties densely and make no slips, so only flawless rows count, though they save little.
    flawless = share(rows.strict | rows.dense)
    dense_gain = np.minimum(dense_gain, dense_gain * flawless**_FLAW_POWER)
    least_gain = _FLAWLESS_GAIN * (rows.n_levels > 1).sum(axis=0) * np.log(rows.widths)
    has_least = (flawless == 1) & (n_answered >= _FLAWLESS_ROWS) & (least_gain > 0)
    dense_gain = np.maximum(dense_gain, np.where(has_least, least_gain, -np.inf))

    return Evidence(
        gain=np.maximum(standard_gain, dense_gain) - _BEYOND_COST * rows.beyond.sum(axis=0),
        valid=share(rows.strict | rows.standard | rows.dense),
        perfect=share(rows.perfect),
        strict=share(rows.strict),
        dense=share(rows.dense & ~rows.standard),
    )


def collisions(ranks: Float[np.ndarray, "rows columns"]) -> Float[np.ndarray, " columns"]:
    """For each column, the share of its ranks that another column of the row has too."""
    shared = (_earlier_equals(ranks) + _earlier_equals(ranks[:, ::-1])[:, ::-1]) > 0
    return shared.sum(axis=0) / np.maximum((ranks > 0).sum(axis=0), 1)


def _classified(ranks: Float[np.ndarray, "rows columns"]) -> _Rows:
    """Tell each row's kind from running sums, so that no prefix has to be sorted."""
    widths = np.arange(1, ranks.shape[1] + 1)
    ranked = ranks > 0
    earlier = _earlier_equals(ranks)
    n_ranked = ranked.cumsum(axis=1)
    n_levels = (ranked & (earlier == 0)).cumsum(axis=1)
    n_tied_pairs = earlier.cumsum(axis=1)
    total = ranks.cumsum(axis=1)
    highest = np.maximum.accumulate(ranks, axis=1)
    has_first = np.logical_or.accumulate(ranks == 1, axis=1)

    fits = (n_ranked > 0) & (highest <= widths)
    untied = n_levels == n_ranked
    strict = untied & fits

    # Ties that share the lowest, the middle or the highest place move the sum by a known amount.
    excess = total - n_ranked * (n_ranked + 1) / 2
    share_lowest = has_first & (excess == -n_tied_pairs)
    share_middle = excess == 0
    share_highest = (highest == n_ranked) & (excess == n_tied_pairs)
    standard = ~untied & fits & (share_lowest | share_middle | share_highest)

    # One code may stand for all the items tied last.
    n_last = n_ranked - n_levels + 1
    has_one_tie = n_tied_pairs == n_last * (n_last - 1) / 2
    tied_last = has_one_tie & (total - n_last * highest == n_levels * (n_levels - 1) / 2)
    coded = tied_last & (highest == highest.max(axis=0)) & (n_levels > 1)
    standard |= coded & ~strict & (coded & ~untied).any(axis=0)

    return _Rows(
        n_ranked=n_ranked,
        n_levels=n_levels,
        earlier_equals=earlier,
        perfect=strict & (highest == n_ranked),
        strict=strict,
        standard=standard,
        dense=~untied & (highest == n_levels) & (np.cumsum(ranks % 1, axis=1) == 0),
        tied_last=tied_last,
        beyond=(highest > widths) & ~standard,
    )


def _pooled_cost(
    ranks: Float[np.ndarray, "rows columns"], n_answered: Int[np.ndarray, " prefixes"]
) -> Float[np.ndarray, " prefixes"]:
    """The cost of all the rows that rank anything, as independent cells."""
    earlier = _earlier_equals(ranks.T.reshape(1, -1)).reshape(ranks.T.shape)
    repeats = (_x_log_x(earlier + 1) - _x_log_x(earlier)).sum(axis=1).cumsum()
    n_cells = n_answered * np.arange(1, ranks.shape[1] + 1)
    n_unranked = n_cells - (ranks > 0).sum(axis=0).cumsum()
    return _x_log_x(n_cells) - repeats - _x_log_x(n_unranked)


def _content_cost(rows: _Rows) -> Float[np.ndarray, "rows prefixes"]:
    """The cost of saying which values a ranking of a known kind holds, and which column holds which."""
    widths = rows.widths
    log_factorial = np.concatenate([[0], np.log(widths).cumsum()])

    def log_choose(n: Int[np.ndarray, ...], k: Int[np.ndarray, ...]) -> Float[np.ndarray, ...]:
        return log_factorial[n] - log_factorial[k] - log_factorial[n - k]

    within_ties = np.log1p(rows.earlier_equals).cumsum(axis=1)
    arrangement = log_factorial[widths] - log_factorial[widths - rows.n_ranked] - within_ties
    which_ties = np.where(rows.tied_last, 0, log_choose(rows.n_ranked - 1, rows.n_levels - 1))
    which_places = log_choose(widths, rows.n_ranked)
    return arrangement + np.where(rows.perfect, 0, np.where(rows.strict, which_places, which_ties))


def _gain(
    rows: _Rows, valid: Bool[np.ndarray, "rows prefixes"], savings: Float[np.ndarray, "rows prefixes"]
) -> Float[np.ndarray, " prefixes"]:
    """What the valid rows save, less the cost of saying every row's kind."""
    widths = rows.widths
    answered = rows.n_ranked > 0
    # A number for each combination of four patterns, the items ranked and the levels. Invalid rows get 1.
    pattern = np.select([rows.perfect, rows.strict, rows.tied_last], [0, 1, 2], 3)
    kind = pattern + 4 * (rows.n_ranked + (len(widths) + 1) * rows.n_levels)
    n_alike_before = _earlier_equals((np.where(valid, kind, 1) * answered).T).T
    is_full = rows.perfect & (rows.n_ranked == widths)
    prior = np.where(valid, np.where(is_full, _PRIOR_FULL, _PRIOR_PARTIAL / widths), _PRIOR_INVALID)
    kind_cost = np.log(np.maximum(answered.cumsum(axis=0), 1) / (n_alike_before + prior))
    return (valid * savings - answered * kind_cost).sum(axis=0)


def _earlier_equals(values: Real[np.ndarray, "rows columns"]) -> Float[np.ndarray, "rows columns"]:
    """How many cells to the left of each hold the same value. Zeros equal nothing."""
    order = np.argsort(values, axis=1, kind="stable")
    ordered = np.take_along_axis(values, order, axis=1)
    position = np.arange(values.shape[1])
    opens = np.diff(ordered, axis=1, prepend=-1) != 0
    earlier = np.empty(values.shape)
    np.put_along_axis(earlier, order, position - np.maximum.accumulate(opens * position, axis=1), axis=1)
    return earlier * (values > 0)


def _x_log_x(x: Real[np.ndarray, "*shape"]) -> Float[np.ndarray, "*shape"]:
    return x * np.log(np.maximum(x, 1))
