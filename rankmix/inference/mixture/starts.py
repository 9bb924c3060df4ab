"""Starting points for mixtures, and the replacements of components that restart a search from a good one."""

from collections.abc import Callable
from functools import cached_property
from typing import TypeAlias

import jax
import numpy as np
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.inference.mixture.groups.weights import normalized, with_zero_slopes
from rankmix.inference.mixture.parameters import Mixtures, Shape, join, take, where
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.question import Question

# From optima and the numbers of some, to a component for each of those.
Suggest: TypeAlias = Callable[[Mixtures, np.ndarray, np.random.Generator], Mixtures]

_FEW_ITEMS = 6  # one judge is a fair guess at a centre of so few, and a poor one of more
_CLUSTERED_ROWS = 5000
_K_MEANS_STEPS = 12
_EXTRA_WEIGHT = 0.05  # so that no cluster starts empty
_TIE_BREAK = 1e-6
_UNLISTED_NOISE = 0.2  # among a subset's unlisted items, on the scale of Borda scores
# The mean and deviation of a component's log strength, which is 0 where it is typical of real data.
_LOG_STRENGTH = (0.2, 0.5)
_NEWCOMER_LOG_STRENGTHS = (-0.5, 2)  # from a broad group to one that is nearly a single ranking

_NEXT_PARENT = 0.6  # each of the best optima is this much as likely a parent as the one before
_DONORS = 100  # the best optima, whose components may be borrowed
_LEAST_SLOT_WEIGHT = 1e-3  # a lighter component is no likelier to be replaced
# Shares of the restarts.
_SECOND_REPLACEMENT = 0.25
_NEW = 0.5
_NUDGED = 0.2


def _ranked(keys: np.ndarray) -> np.ndarray:
    return (np.argsort(np.argsort(keys, axis=-1), axis=-1) + 1).astype(np.int32)


def component_orders(mixtures: Mixtures) -> Int[np.ndarray, "mixtures components _"]:
    """What tells components apart: their centres, and the order of their values, over all questions."""
    return np.concatenate([*mixtures.centers, *map(_ranked, mixtures.values)], axis=-1, dtype=np.int32)


def _distances(mixtures: Mixtures, donors: Mixtures) -> Int[np.ndarray, "mixtures donated"]:
    """From each component of the donors to the nearest of each mixture."""
    offered = component_orders(donors)
    offered = offered.reshape(-1, 1, offered.shape[-1])
    return np.stack([np.abs(offered - own).sum(-1).min(1) for own in component_orders(mixtures)])


def borda_scores(question: Question, rows: Int[np.ndarray, " rows"]) -> sparse.csr_array:
    """How far each listed item is expected to stand above the unlisted, summed over a judge's answers."""
    m = question.rows.m
    question = question.take(rows)
    lists = question.rows.sparse
    owner = lists.row_of_entry()
    lengths = lists.lengths[owner]
    places = lists.ranks + (lists.block_sizes() - 1) / 2
    if question.rows.subset:
        scores = 0.5 - places / (lengths + 1)
    else:
        mean_free_place = (m * (m + 1) / 2 - np.bincount(owner, places)[owner]) / np.maximum(m - lengths, 1)
        scores = (np.where(lengths < m, mean_free_place, (m + 1) / 2) - places) / m
    return question.given @ sparse.csr_array((scores, lists.items, lists.indptr), (len(lists), m))


class Starter:
    def __init__(self, problem: Problem, shape: Shape, rng: np.random.Generator) -> None:
        self.problem = problem
        self.shape = shape
        self.rng = rng

    # Fresh mixtures.

    def fresh(self, count: int) -> Mixtures:
        """Some from k-means, and the others from single judges."""
        n_clustered = -(-count // 2) if max(self.problem.sizes) > _FEW_ITEMS or count == 1 else 0
        if self.shape.k == 1:
            n_clustered = min(n_clustered, 1)  # all would be alike
        parts = [self.clustered(n_clustered)] if n_clustered else []
        if count > n_clustered:
            parts.append(self.random(count - n_clustered))
        return join(parts)

    def random(self, count: int) -> Mixtures:
        """Each component starts at one judge's answers."""
        size = (count, self.shape.size)
        rankings = self._near_rows(self._draw(self.problem.counts, size))
        return self.around(np.zeros(size), rankings, np.exp(self.rng.normal(*_LOG_STRENGTH, size)))

    def clustered(self, count: int, tries: int = 1) -> Mixtures:
        """Components from spherical k-means on Borda scores, each mixture the best of some tries."""
        k = self.shape.k
        scores, counts = self._clustered_rows
        edges = np.cumsum(self.problem.sizes)[:-1]
        n_runs = count * tries
        sums = scores[self._draw(counts, n_runs * k)].toarray()
        for _ in range(1 if k == 1 else _K_MEANS_STEPS):
            directions = np.hstack([part - part.mean(1, keepdims=True) for part in np.split(sums, edges, 1)])
            directions /= np.linalg.norm(directions, axis=1, keepdims=True) + np.finfo(float).eps
            agreement = (scores @ directions.T).reshape(-1, n_runs, k)
            closest = agreement.max(-1, keepdims=True)
            is_member = agreement >= closest
            judges = is_member * (counts[:, None, None] / is_member.sum(-1, keepdims=True))
            sums = (scores.T @ judges.reshape(len(counts), -1)).T
        chosen = (counts @ closest[..., 0]).reshape(count, tries).argmax(1) + tries * np.arange(count)

        noise = (0, self.shape.size - k)
        sums = np.pad(sums.reshape(n_runs, k, -1)[chosen], ((0, 0), noise, (0, 0)))
        sums += _TIE_BREAK * self.rng.normal(size=sums.shape)
        weights = np.pad(judges.sum(0)[chosen] / counts.sum(), ((0, 0), noise)) + _EXTRA_WEIGHT
        rankings = [_ranked(-part) for part in np.split(sums, edges, axis=-1)]
        return self.around(np.log(weights), rankings, np.ones(weights.shape))

    def around(self, log_weights: np.ndarray, rankings: list[np.ndarray], strengths: np.ndarray) -> Mixtures:
        """Mixtures whose components concentrate on the rankings, which are given by question."""
        family = self.problem.family
        if self.shape.shared_spread:
            strengths = np.broadcast_to(strengths[:, :1], strengths.shape)
        values = []
        for own, parametrization in zip(rankings, self.problem.parametrizations, strict=True):
            flat = parametrization.initial_values(own.reshape(-1, parametrization.m), strengths.ravel())
            if self.shape.size > 1:
                flat = parametrization.scattered(flat, self.rng)
            values.append(flat.reshape(*strengths.shape, -1))
            values[-1][:, self.shape.k :] = parametrization.uniform
        # Families name items by their place in the centre, so one without a centre takes the identity.
        centers = tuple(own if family.has_center else np.sort(own) for own in rankings)
        return with_zero_slopes(
            normalized(Mixtures(log_weights, centers, tuple(values))), self.problem.design
        )

    # Mixtures made from others.

    def restarts(self, optima: Mixtures, count: int, suggest: Suggest | None = None) -> Mixtures:
        """Some of the best optima, which come first, with a light component or two replaced.

        A newcomer is borrowed from another optimum, split from one of the parent's own components, or new.
        A new one is what `suggest` offers, or else starts at a random judge.
        """
        rng = self.rng
        numbers = np.minimum(rng.geometric(1 - _NEXT_PARENT, count), len(optima.log_weights)) - 1
        parents = take(optima, numbers)
        donors = take(optima, (slice(_DONORS), slice(self.shape.k)))
        # A donor's component is drawn by its squared distance from the parent's nearest.
        distances = _distances(take(optima, slice(numbers.max() + 1)), donors)[numbers]
        log_chances = 2 * np.log(distances + _TIE_BREAK)

        def borrowed() -> Mixtures:
            if len(donors.log_weights) == 1:
                return self._at_judges(count)
            chosen = (log_chances + rng.gumbel(size=log_chances.shape)).argmax(1)
            return take(donors, np.divmod(chosen[:, None], self.shape.k))

        children = self._replaced(parents, self._light_slots(parents), borrowed())
        children = where(rng.random(count) < _SECOND_REPLACEMENT, children, parents)
        new = self._at_judges(count) if suggest is None else suggest(optima, numbers, rng)
        kind = rng.random(count)
        last = where(kind < _NEW, new, where(kind < _NEW + _NUDGED, self._nudged(parents), borrowed()))
        return self._replaced(children, self._light_slots(parents), last)

    def grown(self, smaller: Mixtures, count: int) -> Mixtures:
        """One mixture of fewer components, with the others added at random judges."""
        kept = len(smaller.log_weights) - self.shape.noise
        grown = self.random(count)
        for part, old in zip(jax.tree.leaves(grown), jax.tree.leaves(smaller), strict=True):
            part[:, :kept] = old[:kept]
            part[:, self.shape.k :] = old[kept:]  # the noise
        if self.shape.shared_spread:
            for part in grown.values:
                part[:, kept : self.shape.k] = part[:, :1]
        return normalized(grown)

    def revived(self, mixtures: Mixtures, slots: Int[np.ndarray, " mixtures"]) -> Mixtures:
        """Each mixture with the component in a slot moved to a random judge."""
        return self._replaced(mixtures, slots, self._at_judges(len(slots)))

    def _at_judges(self, count: int) -> Mixtures:
        return take(self.random(count), (slice(None), slice(1)))

    def _replaced(self, parents: Mixtures, slots: np.ndarray, newcomers: Mixtures) -> Mixtures:
        """`newcomers` has one component for each parent."""
        children = jax.tree.map(np.copy, parents)
        for part, new in zip(jax.tree.leaves(children), jax.tree.leaves(newcomers), strict=True):
            part[np.arange(len(slots)), slots] = new[:, 0]
        return normalized(children._replace(values=parents.values) if self.shape.shared_spread else children)

    def _light_slots(self, mixtures: Mixtures) -> Int[np.ndarray, " mixtures"]:
        """A component of each mixture, drawn in inverse proportion to the root of its weight."""
        log_weights = mixtures.log_weights[:, : self.shape.k].clip(np.log(_LEAST_SLOT_WEIGHT))
        return (self.rng.gumbel(size=log_weights.shape) - log_weights / 2).argmax(1)

    def single_components(self, count: int) -> Mixtures:
        """Mixtures of one component each, at many rows and strengths."""
        rows = np.resize(self.rng.permutation(len(self.problem)), (count, 1))
        strengths = np.exp(np.linspace(*_NEWCOMER_LOG_STRENGTHS, count))[:, None]
        return self.around(np.zeros((count, 1)), self._near_rows(rows), strengths)

    def _nudged(self, parents: Mixtures) -> Mixtures:
        """Half of one of each parent's components, with an item moved to a random place."""
        count = len(parents.log_weights)
        each = np.arange(count)
        log_weights = parents.log_weights[:, : self.shape.k]
        by_weight = (log_weights + self.rng.gumbel(size=log_weights.shape)).argmax(1)
        split = take(parents, (each[:, None], by_weight[:, None]))
        rankings = []
        for centers, values, family in zip(split.centers, split.values, self.problem.families, strict=True):
            keys = family.modal_ranking(centers, values).astype(float)
            m = keys.shape[-1]
            keys[each, 0, self.rng.integers(m, size=count)] = self.rng.uniform(0, m + 1, count)
            rankings.append(_ranked(keys))
        nudged = self.around(split.log_weights, rankings, np.ones((count, 1)))
        values = split.values if self.problem.family.has_center else nudged.values
        return Mixtures(split.log_weights - np.log(2), nudged.centers, values, split.slopes)

    # Rows.

    def _draw(self, weights: Float[np.ndarray, " rows"], size: int | tuple[int, ...]) -> np.ndarray:
        return self.rng.choice(len(weights), size, p=weights / weights.sum())

    @cached_property
    def _clustered_rows(self) -> tuple[sparse.csr_array, Float[np.ndarray, " rows"]]:
        """The Borda scores of all questions side by side, and their counts. Many rows are sampled."""
        rows = np.arange(len(self.problem))
        counts = self.problem.counts
        if len(rows) > _CLUSTERED_ROWS:
            rows = self._draw(counts, _CLUSTERED_ROWS)
            counts = np.ones(_CLUSTERED_ROWS)
        scores = [borda_scores(question, rows) for question in self.problem.questions]
        return sparse.hstack(scores, format="csr"), counts

    def _near_rows(self, rows: np.ndarray) -> list[np.ndarray]:
        """By question, complete rankings that agree with the rows, filled in at random."""
        rankings = []
        for question in self.problem.questions:
            scores = borda_scores(question, rows.ravel()).toarray()
            # Under "top", half a place of noise shuffles the unlisted items and keeps them below the listed.
            unlisted_noise = _UNLISTED_NOISE if question.rows.subset else 0.5 / question.rows.m
            noise = np.where(scores == 0, unlisted_noise, _TIE_BREAK) * self.rng.normal(size=scores.shape)
            rankings.append(_ranked(noise - scores).reshape(*rows.shape, -1))
        return rankings
