"""Which neighbouring columns of small numbers are a ranking.

Every stretch of columns is scored by how much shorter its rows are to write down as rankings than as
independent draws from its pooled values. A stretch loses by leaving an item out, which opens gaps, and
by taking in a covariate, which makes ties. Columns that are rankings only by chance gain nothing.
"""

from collections.abc import Collection, Iterator
from typing import NamedTuple

import numpy as np

_LEAST_VALID = 0.6
_FLAWLESS_GAIN, _BEYOND_COST = 0.05, 3.0  # Nats for each row.
_ALL_STARTS = 150  # Among more columns than this, a ranking starts near an end of the table or of a label.
# What a heading counts for beside the cells, in nats: once, and for each row.
_HEADING, _HEADING_PER_ROW = 3.0, 0.25


class Evidence(NamedTuple):
    """The nats saved, and of the rows that rank anything, the shares that are a ranking of each kind."""

    gain: np.ndarray
    valid: np.ndarray
    perfect: np.ndarray  # 1, 2, 3 without a tie or a gap.
    strict: np.ndarray  # Without a tie.
    dense: np.ndarray  # A ranking only as 1, 2, 2, 3, which ratings often are by chance.


def _earlier_equals(values: np.ndarray) -> np.ndarray:
    """How many cells to the left of each hold the same value. Zeros equal nothing."""
    order = np.argsort(values, axis=1, kind="stable")
    ordered, position = np.take_along_axis(values, order, axis=1), np.arange(values.shape[1])
    opens = np.diff(ordered, axis=1, prepend=-1) != 0
    earlier = np.empty(values.shape)
    np.put_along_axis(earlier, order, position - np.maximum.accumulate(opens * position, axis=1), axis=1)
    return earlier * (values > 0)


def _x_log_x(x: np.ndarray) -> np.ndarray:
    return x * np.log(np.maximum(x, 1))


def _pooled_cost(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """For each prefix of the columns, the nats that its `rows` non-empty rows take as independent cells."""
    earlier = _earlier_equals(values.T.reshape(1, -1)).reshape(values.T.shape)
    repeats = (_x_log_x(earlier + 1) - _x_log_x(earlier)).sum(axis=1).cumsum()
    cells = rows * np.arange(1, values.shape[1] + 1)
    return _x_log_x(cells) - repeats - _x_log_x(cells - (values > 0).sum(axis=0).cumsum())


def _prefix_evidence(values: np.ndarray) -> Evidence:
    """The evidence for the first column, the first two, and so on. 0 is unranked."""
    ranked, earlier, width = values > 0, _earlier_equals(values), np.arange(1, values.shape[1] + 1)
    k, total = ranked.cumsum(axis=1), values.cumsum(axis=1)
    levels, tied_pairs = (ranked & (earlier == 0)).cumsum(axis=1), earlier.cumsum(axis=1)
    top = np.maximum.accumulate(values, axis=1)
    from_one = np.logical_or.accumulate(values == 1, axis=1)
    fits = (k > 0) & (top <= width)
    untied, excess = levels == k, total - k * (k + 1) / 2

    strict = untied & fits
    perfect = strict & (top == k)
    # Ties that share the lowest, the middle or the highest place move the sum by a known amount.
    shifted = (from_one & (excess == -tied_pairs)) | (excess == 0) | ((top == k) & (excess == tied_pairs))
    standard = ~untied & fits & shifted
    # One code may stand for all the items tied last.
    last = k - levels + 1
    tied_last = (tied_pairs == last * (last - 1) / 2) & (total - last * top == levels * (levels - 1) / 2)
    coded = tied_last & (top == top.max(axis=0)) & (levels > 1)
    standard |= coded & ~strict & (coded & ~untied).any(axis=0)
    dense = ~untied & (top == levels) & (np.cumsum(values % 1, axis=1) == 0)

    # A ranking is written as its kind, then which values it holds, then which column holds which.
    log_factorial = np.concatenate([[0], np.log(width).cumsum()])

    def log_choose(n: np.ndarray, r: np.ndarray) -> np.ndarray:
        return log_factorial[n] - log_factorial[r] - log_factorial[n - r]

    arrangement = log_factorial[width] - log_factorial[width - k] - np.log1p(earlier).cumsum(axis=1)
    ties = np.where(tied_last, 0, log_choose(k - 1, levels - 1))
    content = arrangement + np.where(perfect, 0, np.where(strict, log_choose(width, k), ties))
    shape = np.select([perfect, strict, tied_last], [0, 1, 2], 3) + 4 * (k + (len(width) + 1) * levels)
    answered = k > 0
    rows = np.maximum(answered.sum(axis=0), 1)
    pooled = _pooled_cost(values, rows) / rows
    gains = []
    for valid in (strict | standard, strict | dense):  # One table keeps to one way of numbering ties.
        prior = np.where(valid, np.where(perfect & (k == width), 0.4, 0.2 / width), 0.1)
        seen = _earlier_equals((np.where(valid, shape, 1) * answered).T).T
        kind = np.log(np.maximum(answered.cumsum(axis=0), 1) / (seen + prior))
        gains.append((valid * (pooled - content) - answered * kind).sum(axis=0))
    # Programs number ties densely and make no slips, so only flawless rows count, though they save little.
    flawless = (strict | dense).sum(axis=0) / rows
    least = _FLAWLESS_GAIN * (flawless == 1) * (levels > 1).sum(axis=0) * np.log(width) * (rows >= 20)
    gains[1] = np.maximum(np.minimum(gains[1], gains[1] * flawless**8), np.where(least > 0, least, -np.inf))
    kinds = (strict | standard | dense, perfect, strict, dense & ~standard)
    beyond = (top > width) & ~standard  # Such a row would be refused.
    return Evidence(
        np.maximum(*gains) - _BEYOND_COST * beyond.sum(axis=0), *(flags.sum(axis=0) / rows for flags in kinds)
    )


def evidence(values: np.ndarray) -> Evidence:
    """The evidence for all these columns together."""
    return Evidence(*(figures[-1] for figures in _prefix_evidence(values)))


def is_ranking(found: Evidence) -> bool:
    return bool(found.valid >= _LEAST_VALID)


def heading_weight(rows: int) -> float:
    return _HEADING + _HEADING_PER_ROW * rows


def best_stretches(
    values: np.ndarray, labelled: Collection[tuple[int, int]], breaks: np.ndarray, traits: np.ndarray
) -> Iterator[tuple[int, int]]:
    """Yield the start and stop of the stretches that together gain the most, the last one first.

    `labelled` are the stretches whose headings belong together, `breaks` marks the columns that do not
    directly follow their predecessor in the table, and `traits` those that are named like a covariate.
    """
    width, weight = values.shape[1], heading_weight(int(values.any(axis=1).sum()))
    best, origin = np.zeros(width + 1), np.full(width + 1, -1)
    stops: dict[int, list[int]] = {}
    inside = np.zeros(width + 1)  # Where an edge would part columns that belong together.
    for start, stop in labelled:
        stops.setdefault(start, []).append(stop)
        inside[start + 1 : stop] = 0.25
    starts = {*range(width if width <= _ALL_STARTS else 12), *list(stops)[:30]}
    for start in range(width):
        if start in starts or (origin[start] >= 0 and start in stops):
            found = _prefix_evidence(values[:, start:])
            odd = np.cumsum(breaks[start:]) - breaks[start] + np.maximum(traits[start], traits[start:])
            gain = found.gain - weight * odd - 1
            gain -= weight * (inside[start] + inside[start + 1 :])
            gain[[stop - start - 1 for stop in stops.get(start, [])]] += weight
            gain = np.where(found.valid >= _LEAST_VALID, best[start] + gain, 0)
            better = np.flatnonzero(gain[1:] > best[start + 2 :] + 1e-9)
            best[start + 2 + better], origin[start + 2 + better] = gain[1:][better], start
        if best[start] >= best[start + 1]:
            best[start + 1], origin[start + 1] = best[start], -1
    stop = width
    while stop > 0:
        if origin[stop] >= 0:
            yield int(origin[stop]), stop
        stop = int(origin[stop]) if origin[stop] >= 0 else stop - 1


def collisions(values: np.ndarray) -> np.ndarray:
    """For each column, the share of its ranks that another column of the row has too."""
    shared = (_earlier_equals(values) + _earlier_equals(values[:, ::-1])[:, ::-1]) > 0
    return shared.sum(axis=0) / np.maximum((values > 0).sum(axis=0), 1)
