"""Starts for rows that hide most of a ranking, from which SEM-Gibbs and the posterior would hardly move.

Completions made under a centre agree with that centre, so they drown the little that such rows say. A start
instead maximises a composite likelihood of the rows' own statements (Varin, Reid and Firth, 2011):

    subset rows:  sum over stated pairs of  log P(a ahead of b)
    other rows:   sum over stated places of log P(a takes that place)

Each probability depends only on the items' places in the centre and on the strength of agreement, so
tables simulated around the identity serve every centre, for any family.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.special import logsumexp, softmax

from rankmix.inference.mixture.monte_carlo.latent import proposal_cost
from rankmix.inference.mixture.monte_carlo.simulation import draw_rankings
from rankmix.inference.mixture.problem import Mixtures, Problem, Question, Shape
from rankmix.kernels.placement import climb_places
from rankmix.models.family import Family

MAX_ITEMS = 300  # a sweep of the centre takes the cube of the items
# Longer rows state about half of the places, or of the pairs, and are completed well enough.
_SHORT_TOP = 0.5
_SHORT_SUBSET = 0.7
_MAX_STATEMENTS = 5e6
_TABLE_BUDGET = 1e8  # estimated nanoseconds
_FEWEST_DRAWS = 2000
_MOST_DRAWS = 12_000
_ROUNDS = 8
# Strengths are 2 ** (level / _LEVELS_PER_DOUBLING), so that rounds and refits share their tables.
_LEVELS_PER_DOUBLING = 16
_STRIDES = (16, 8, 4, 2)
_LEVELS = range(-96, 161)
_FIRST_LEVELS = (-16, 0, 16, 32)


def hides_much(question: Question, family: Family) -> bool:
    rows = question.rows
    if family.weak_orders or rows.kinds.complete:
        return False
    return bool(rows.sparse.lengths.mean() < (_SHORT_SUBSET if rows.subset else _SHORT_TOP) * rows.m)


def _values(family: Family, ranking: np.ndarray, level: float) -> np.ndarray:
    return family.parametrization(len(ranking)).initial_values(
        ranking[None], np.array([2 ** (level / _LEVELS_PER_DOUBLING)])
    )


@lru_cache(maxsize=256)
def _log_table(family: Family, m: int, subset: bool, level: int) -> np.ndarray:
    """By place in the centre: the log probability of being ahead of each other, or of each place."""
    identity = np.arange(1, m + 1, dtype=np.int32)
    same_numbers = np.random.default_rng(0)  # at every level, so that the tables vary smoothly
    values = _values(family, identity, level)
    draws = int(np.clip(_TABLE_BUDGET / proposal_cost(m), _FEWEST_DRAWS, _MOST_DRAWS))
    ranks = draw_rankings(family, np.zeros(draws, np.int32), identity[None], values, same_numbers)
    if subset:
        hits = np.stack([(column[:, None] < ranks).sum(0) for column in ranks.T])
        return np.log((hits + 1 / 2) / (draws + 1))
    hits = np.stack([np.bincount(column - 1, minlength=m) for column in ranks.T])
    return np.log((hits + 1 / 2) / (draws + m / 2))


def _statements(question: Question) -> sparse.csr_array:
    """The (answers, m * m) weight that each answer gives to each pair, or to each item at each place."""
    lists, m = question.rows.sparse, question.rows.m
    if not question.rows.subset:
        sizes = lists.block_sizes()
        entry = np.repeat(np.arange(len(sizes)), sizes)  # a tied item has a share of each place of its block
        places = lists.ranks[entry] - 1 + np.arange(len(entry)) - np.repeat(np.cumsum(sizes) - sizes, sizes)
        cells = (lists.row_of_entry()[entry], lists.items[entry] * m + places)
        return sparse.csr_array((1 / sizes[entry], cells), (len(lists), m * m))
    stride = int((lists.lengths**2 / 2).sum() // _MAX_STATEMENTS) + 1  # a sample of the answers is enough
    weights, owners, pairs = [], [], []
    for members, entries in lists.by_length():
        members, entries = members[::stride], entries[::stride]
        first, second = np.triu_indices(entries.shape[1], 1)
        items, ranks = lists.items[entries], lists.ranks[entries]
        # The pairs of one list overlap. This is their independent share, by the variance of Kendall's tau.
        share = 9 / (2 * entries.shape[1] + 5)
        weights.append((share * (ranks[:, first] < ranks[:, second])).ravel())
        owners.append(np.repeat(members, len(first)))
        pairs.append((items[:, first] * m + items[:, second]).ravel())
    cells = (np.concatenate(owners), np.concatenate(pairs))
    return sparse.csr_array((np.concatenate(weights), cells), (len(lists), m * m))


class _Composite:
    """One question's composite likelihood. A `tally` is the (m, m) weight of a component's statements."""

    def __init__(self, family: Family, question: Question) -> None:
        self.family, self.question, self.m = family, question, question.rows.m
        self.subset, self.statements = question.rows.subset, _statements(question)

    def log_probs(self, center: np.ndarray, level: int) -> np.ndarray:
        table = _log_table(self.family, self.m, self.subset, level)[center - 1]
        return table[:, center - 1] if self.subset else table

    def by_row(self, center: np.ndarray, level: int) -> np.ndarray:
        return self.question.spread(self.statements @ self.log_probs(center, level).ravel())

    def tallies(self, taken: np.ndarray) -> np.ndarray:
        return (self.question.gather(taken) @ self.statements).reshape(-1, self.m, self.m)

    def best_center(self, center: np.ndarray, level: int, tally: np.ndarray) -> np.ndarray:
        from scipy.optimize import linear_sum_assignment  # slow to import

        table = _log_table(self.family, self.m, self.subset, level)
        if self.subset:
            return climb_places(center, tally, table)
        return linear_sum_assignment(tally @ table.T, maximize=True)[1].astype(np.int32) + 1

    def best_level(self, centers: np.ndarray, level: int, tallies: np.ndarray) -> tuple[int, float]:
        """For components that share it: the best level on the grid, and the best between its neighbours."""

        def total(at: int) -> float:
            return sum((t * self.log_probs(c, at)).sum() for c, t in zip(centers, tallies, strict=True))

        return _peak(total, level)


def _peak(height: Callable[[int], float], level: int) -> tuple[int, float]:
    for stride in _STRIDES:
        while True:
            around = [at for at in (level, level - stride, level + stride) if at in _LEVELS]
            if (highest := max(around, key=height)) == level:
                break
            level = highest
    stride = _STRIDES[-1]
    below, here, above = (height(level + step) for step in (-stride, 0, stride))
    bend = 2 * here - below - above
    return level, level + (np.clip(stride * (above - below) / (2 * bend), -stride, stride) if bend > 0 else 0)


class MarginalStart:
    """Refines starts. Questions whose rows hide little keep theirs."""

    def __init__(self, problem: Problem, shape: Shape) -> None:
        self.problem, self.shape = problem, shape
        self.needed = [hides_much(question, problem.family) for question in problem.questions]
        self.applies = any(self.needed) and max(problem.sizes) <= MAX_ITEMS
        self.composites = [_Composite(problem.family, q) for q in problem.questions] if self.applies else []

    def refined(self, start: Mixtures, counts: np.ndarray, keep_order: bool = False) -> Mixtures:
        """One mixture, after rounds of EM on the composite likelihood of rows with these counts.

        With `keep_order`, only its weights and its strength of agreement change.
        """
        if not self.applies:
            return start
        family, k = self.problem.family, self.shape.k
        rankings = [family.modal_ranking(*part).copy() for part in zip(*start[1:], strict=True)]
        levels = self._first_levels(start.log_weights, rankings, counts)
        peaks, log_weights = levels.astype(float), start.log_weights
        sharing = [slice(k)] if self.shape.shared_spread else [slice(j, j + 1) for j in range(k)]
        for _ in range(_ROUNDS):
            before = np.concatenate([levels.ravel(), *map(np.ravel, rankings)])
            taken = counts * softmax(self._log_joint(log_weights, rankings, levels), axis=0)
            log_weights = np.log((taken.sum(1) + 1) / (counts.sum() + len(taken)))
            for composite, centers, level, peak in zip(self.composites, rankings, levels, peaks, strict=True):
                tallies = composite.tallies(taken)
                for part in sharing:
                    level[part], peak[part] = composite.best_level(
                        centers[part], level[part][0], tallies[part]
                    )
                for j in range(0 if keep_order else k):
                    centers[j] = composite.best_center(centers[j], level[j], tallies[j])
            if np.array_equal(before, np.concatenate([levels.ravel(), *map(np.ravel, rankings)])):
                break
        all_centers, values = list(start.centers), [part.copy() for part in start.values]
        for q in np.flatnonzero(self.needed):
            all_centers[q] = rankings[q] if family.has_center else all_centers[q]
            values[q][:k] = np.concatenate([_values(family, rankings[q][j], peaks[q, j]) for j in range(k)])
        return Mixtures(log_weights, tuple(all_centers), tuple(values))

    def _first_levels(
        self, log_weights: np.ndarray, rankings: list[np.ndarray], counts: np.ndarray
    ) -> np.ndarray:
        """The best level for all components at once. At one too weak they would merge."""

        def all_at(level: int) -> np.ndarray:
            is_noise = np.arange(self.shape.size) >= self.shape.k
            return np.tile(np.where(is_noise, _LEVELS[0], level), (len(rankings), 1))

        def total(level: int) -> float:
            return counts @ logsumexp(self._log_joint(log_weights, rankings, all_at(level)), axis=0)

        return all_at(_peak(total, max(_FIRST_LEVELS, key=total))[0])

    def _log_joint(
        self, log_weights: np.ndarray, rankings: list[np.ndarray], levels: np.ndarray
    ) -> np.ndarray:
        log_joint = log_weights[:, None]
        for composite, centers, level in zip(self.composites, rankings, levels, strict=True):
            log_joint = log_joint + np.stack(list(map(composite.by_row, centers, level)))
        return log_joint
