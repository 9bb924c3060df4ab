"""Rankings from each family, and rows that hide parts of them, in NumPy and without rankmix.

Samplers draw around the identity. They are exact but for those by Metropolis, whose chains are long.
"""

import numpy as np
from scipy.special import gammaln

STEPS_PER_ITEM = 150


def ranked(keys):
    return keys.argsort(-1).argsort(-1) + 1


def by_stages(rng, n, thetas):
    """Each place skips a truncated geometric number of the items that are left."""
    m = len(thetas) + 1
    left, order = np.tile(np.arange(m), (n, 1)), []
    for theta in thetas:
        weights = np.exp(-theta * np.arange(left.shape[1]))
        chosen = np.arange(left.shape[1]) == rng.choice(len(weights), (n, 1), p=weights / weights.sum())
        order.append(left[chosen])
        left = left[~chosen].reshape(n, -1)
    return np.column_stack([*order, left]).argsort(1) + 1


def cayley(rng, n, m, theta):
    """The Chinese restaurant: each item starts a cycle, or joins one beside an earlier item."""
    ranks, judge = np.tile(np.arange(1, m + 1), (n, 1)), np.arange(n)
    for item in range(1, m):
        joins = rng.random(n) < item / (item + np.exp(theta))
        other = np.where(joins, rng.integers(item, size=n), item)
        ranks[judge, item], ranks[judge, other] = ranks[judge, other], ranks[judge, item]
    return ranks


def hamming(rng, n, m, theta):
    """exp(theta) = 1 + (exp(theta) - 1), so some items are pinned and the others shuffled freely."""
    pinned = np.arange(m + 1)
    log_weights = pinned * np.log(np.expm1(theta)) - gammaln(pinned + 1)
    weights = np.exp(log_weights - log_weights.max())
    ranks = np.tile(np.arange(1, m + 1), (n, 1))
    for row, count in zip(ranks, rng.choice(m + 1, n, p=weights / weights.sum()), strict=True):
        free = rng.permutation(m)[count:]
        row[free] = rng.permutation(row[free])
    return ranks


def by_swaps(rng, n, gain):
    """Metropolis for a log weight of sum(gain[item, place])."""
    m, judge = len(gain), np.arange(n)
    places = np.tile(np.arange(m), (n, 1))
    for _ in range(STEPS_PER_ITEM * m):
        a, b = rng.integers(m, size=(2, n))
        at_a, at_b = places[judge, a], places[judge, b]
        swap = np.log(rng.random(n)) < gain[a, at_b] + gain[b, at_a] - gain[a, at_a] - gain[b, at_b]
        places[judge, a], places[judge, b] = np.where(swap, at_b, at_a), np.where(swap, at_a, at_b)
    return places + 1


def longest_rise(ranks):
    tops = np.full(ranks.shape, np.inf)
    for column in ranks.T:
        tops[np.arange(len(ranks)), (tops < column[:, None]).sum(1)] = column
    return np.isfinite(tops).sum(1)


def ulam(rng, n, m, theta):
    """Metropolis, moving one item to a random place."""
    ranks, rise = np.tile(np.arange(1, m + 1), (n, 1)), np.full(n, m)
    for _ in range(STEPS_PER_ITEM * m):
        source, target = rng.integers(1, m + 1, (2, n, 1))
        moved = ranked(np.where(ranks == source, target + np.sign(target - source) / 2, ranks))
        new_rise = longest_rise(moved)
        accept = np.log(rng.random(n)) < theta * (new_rise - rise)
        ranks[accept], rise[accept] = moved[accept], new_rise[accept]
    return ranks


def kemeny(rng, n, m, theta):
    """Metropolis on a level for each item. A weak order of b blocks has C(levels, b) such labellings."""
    size, judge, items = 2 * m, np.arange(n), np.arange(m)
    levels, blocks = np.tile(2 * items, (n, 1)), np.full(n, m)
    log_labellings = -gammaln(np.arange(m + 1) + 1) - gammaln(size - np.arange(m + 1) + 1)
    for _ in range(STEPS_PER_ITEM * m):
        item, new = rng.integers(m, size=n), rng.integers(size, size=n)
        old, wanted, others = levels[judge, item], np.sign(item[:, None] - items), items != item[:, None]
        before, after = ((abs(np.sign(at[:, None] - levels) - wanted) * others).sum(1) for at in (old, new))
        was_tied, is_tied = (((levels == at[:, None]) & others).any(1) for at in (old, new))
        new_blocks = blocks + was_tied - is_tied
        log_ratio = theta * (before - after) + log_labellings[blocks] - log_labellings[new_blocks]
        accept = np.log(rng.random(n)) < log_ratio
        levels[judge, item], blocks = np.where(accept, new, old), np.where(accept, new_blocks, blocks)
    return (levels[:, None, :] < levels[:, :, None]).sum(-1) + 1


def isr(rng, n, m, pi):
    """Insertion sort from the top, in which each comparison is right with probability pi."""
    presented = rng.random((n, m)).argsort(1)
    order = presented[:, :1]
    for item in presented.T[1:]:
        goes_ahead = (item[:, None] < order) == (rng.random(order.shape) < pi)
        slot = np.column_stack([goes_ahead, np.ones(n, bool)]).argmax(1)
        keys = np.column_stack([np.tile(np.arange(order.shape[1]), (n, 1)), slot - 0.5])
        order = np.take_along_axis(np.column_stack([order, item]), keys.argsort(1), 1)
    return order.argsort(1) + 1


def draw(rng, model, n, center, param):
    """Complete rankings. Under a family of worths, `param` has those, and the centre is not used."""
    m, places = len(center), np.arange(len(center))
    shift = np.subtract.outer(places, places)
    if model == "plackett_luce":
        return ranked(-np.log(param) - rng.gumbel(size=(n, m)))
    if model == "mbt":
        return by_swaps(rng, n, -np.outer(np.log(param), places))
    if model in ("kendall", "generalized_kendall"):
        ranks = by_stages(rng, n, np.broadcast_to(param, m - 1))
    elif model in ("footrule", "spearman"):
        ranks = by_swaps(rng, n, -param * (abs(shift) if model == "footrule" else shift**2))
    else:
        sampler = {"cayley": cayley, "hamming": hamming, "ulam": ulam, "kemeny": kemeny, "isr": isr}[model]
        ranks = sampler(rng, n, m, param)
    return ranks[:, np.asarray(center) - 1]


def hide(rng, ranks, kind):
    """The rows that judges would hand in, and what an unranked item means in them."""
    n, m = ranks.shape
    if kind == "top":
        return np.where(ranks <= rng.integers(2, min(m, 9), (n, 1)), ranks, 0), "top"
    if kind == "tied":  # the second and third places are not told apart
        return np.where(ranks == 3, 2, ranks), "top"
    if kind == "gapped":
        return np.where((ranks == 2) | (ranks == 4), 0, ranks), "top"
    if kind in ("triples", "subset"):
        shown = ranked(rng.random((n, m))) <= (3 if kind == "triples" else min(m - 1, 6))
        return np.where(shown, ranked(np.where(shown, ranks, m + 1)), 0), "subset"
    return ranks, "top"
