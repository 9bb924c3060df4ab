"""Starting points for mixtures, and the changes that restart a search from a good one."""

from functools import cached_property

import jax
import numpy as np
from scipy import sparse

from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem

_CLUSTERED_ROWS = 5000


def _ranked(keys: np.ndarray) -> np.ndarray:
    return (np.argsort(np.argsort(keys, axis=-1), axis=-1) + 1).astype(np.int32)


class Starter:
    def __init__(self, problem: Problem, shape: Shape, rng: np.random.Generator) -> None:
        self.problem, self.shape, self.rng = problem, shape, rng
        self._cumulative = np.cumsum(problem.counts)

    def _draw_rows(self, size: int | tuple[int, ...]) -> np.ndarray:
        return np.searchsorted(self._cumulative, self.rng.random(size) * self._cumulative[-1], side="right")

    def _scores(self, rows: np.ndarray) -> list[sparse.csr_array]:
        """By question, how far each listed item is expected to stand above the unlisted, from -1 to 1."""
        tables = []
        for question in self.problem.questions:
            index, m = question.index[rows], question.rows.m
            lists = question.rows.sparse.take(np.maximum(index, 0))
            lengths, owner = np.repeat(lists.lengths, lists.lengths), lists.row_of_entry()
            places = lists.ranks + (lists.block_sizes() - 1) / 2
            if question.rows.subset:
                scores = 0.5 - places / (lengths + 1)
            else:
                free = (m * (m + 1) / 2 - np.bincount(owner, places)[owner]) / np.maximum(m - lengths, 1)
                scores = (np.where(lengths < m, free, (m + 1) / 2) - places) / m
            tables.append(
                sparse.csr_array((scores * (index >= 0)[owner], lists.items, lists.indptr), (len(rows), m))
            )
        return tables

    @cached_property
    def _sample(self) -> tuple[list[sparse.csr_array], np.ndarray]:
        if len(self.problem) <= _CLUSTERED_ROWS:
            return self._scores(np.arange(len(self.problem))), self.problem.counts
        return self._scores(self._draw_rows(_CLUSTERED_ROWS)), np.ones(_CLUSTERED_ROWS)

    def _near_rows(self, rows: np.ndarray) -> list[np.ndarray]:
        """Complete rankings that agree with the rows, filled in at random."""
        rankings = []
        for question, scores in zip(self.problem.questions, self._scores(rows.ravel()), strict=True):
            keys = scores.toarray()
            spread = np.where(keys == 0, 0.2 if question.rows.subset else 0.5 / question.rows.m, 1e-6)
            rankings.append(
                _ranked(spread * self.rng.normal(size=keys.shape) - keys).reshape(*rows.shape, -1)
            )
        return rankings

    def around(self, log_weights: np.ndarray, rankings: list[np.ndarray], strengths: np.ndarray) -> Mixtures:
        family, shape, values = self.problem.family, self.shape, []
        if shape.shared_spread:
            strengths = np.broadcast_to(strengths[:, :1], strengths.shape)
        for centers in rankings:
            m = centers.shape[-1]
            flat = family.internal_parametrization(m).initial_values(
                centers.reshape(-1, m), strengths.ravel()
            )
            values.append(flat.reshape(*strengths.shape, -1))
            if shape.noise:
                values[-1][:, -1] = family.internal_parametrization(m).uniform
        log_weights = log_weights - np.log(np.exp(log_weights).sum(-1, keepdims=True))
        return Mixtures(log_weights, self._centers(rankings), tuple(values))

    def _centers(self, rankings: list[np.ndarray]) -> tuple[np.ndarray, ...]:
        """Families name items by their place in the centre, so one without a centre takes the identity."""
        return tuple(part if self.problem.family.has_center else np.sort(part) for part in rankings)

    def random(self, count: int) -> Mixtures:
        """Each component starts at one judge's answers."""
        size = (count, self.shape.size)
        strengths = np.exp(self.rng.normal(0.2, 0.5, size))
        return self.around(np.zeros(size), self._near_rows(self._draw_rows(size)), strengths)

    def single_components(self, count: int) -> Mixtures:
        """Mixtures of one component each, at many rows and strengths."""
        rows = np.resize(self.rng.permutation(len(self.problem)), (count, 1))
        strengths = np.exp(np.linspace(-0.5, 2, count))[:, None]
        return Starter(self.problem, Shape(1), self.rng).around(
            np.zeros((count, 1)), self._near_rows(rows), strengths
        )

    def replaced(self, parents: Mixtures, newcomers: Mixtures) -> Mixtures:
        """Each parent with a random component given up for a newcomer, whose weight it keeps."""
        each, slots = np.arange(len(parents.log_weights)), self._weak_slots(parents)
        children = jax.tree.map(np.copy, parents)
        for part, new in zip(jax.tree.leaves(children), jax.tree.leaves(newcomers), strict=True):
            part[each, slots] = new[:, 0]
        if self.shape.shared_spread:
            children = children._replace(values=parents.values)
        totals = np.exp(children.log_weights).sum(1, keepdims=True)
        return children._replace(log_weights=children.log_weights - np.log(totals))

    def _weak_slots(self, parents: Mixtures) -> np.ndarray:
        log_weights = parents.log_weights[:, : self.shape.k].clip(-8)
        return (self.rng.gumbel(size=log_weights.shape) - log_weights / 2).argmax(1)

    def clustered(self, count: int, tries: int = 1) -> Mixtures:
        """Components from spherical k-means on Borda scores, each mixture the best of some tries."""
        (tables, counts), k, size = self._sample, self.shape.k, self.shape.size
        scores, runs = sparse.hstack(tables, format="csr"), count * tries
        edges = np.cumsum([table.shape[1] for table in tables])[:-1]
        sums = scores[self.rng.choice(len(counts), runs * k, p=counts / counts.sum())].toarray()
        for _ in range(1 if k == 1 else 12):
            directions = np.hstack([p - p.mean(1, keepdims=True) for p in np.split(sums, edges, axis=1)])
            directions /= np.linalg.norm(directions, axis=1, keepdims=True) + 1e-12
            agreement = (scores @ directions.T).reshape(-1, runs, k)
            best = agreement.max(-1, keepdims=True)
            shares = agreement >= best
            shares = shares * (counts[:, None, None] / shares.sum(-1, keepdims=True))
            sums = (scores.T @ shares.reshape(len(counts), -1)).T
        chosen = (counts @ best[..., 0]).reshape(count, tries).argmax(1) + tries * np.arange(count)
        sums = np.pad(sums.reshape(runs, k, -1)[chosen], ((0, 0), (0, size - k), (0, 0)))
        sums += 1e-9 * self.rng.normal(size=sums.shape)
        weights = np.pad(shares.sum(0)[chosen] / counts.sum(), ((0, 0), (0, size - k))) + 0.05
        rankings = [_ranked(-part) for part in np.split(sums, edges, axis=-1)]
        return self.around(np.log(weights), rankings, np.ones((count, size)))

    def mutated(self, parents: Mixtures, slots: np.ndarray | None = None) -> Mixtures:
        """Each parent with one component moved: to a judge's answers, beside another, or a short way."""
        rng, family, (count, size), k = self.rng, self.problem.family, parents.log_weights.shape, self.shape.k
        each, weights = np.arange(count), np.exp(parents.log_weights)
        kind = rng.choice(["judge", "spike", "split", "nudge"], count, p=[0.4, 0.1, 0.25, 0.25])
        if slots is None:
            slots = self._weak_slots(parents)
        else:
            kind[kind == "nudge"] = "split"
        donors = np.where(
            kind == "nudge", slots, (rng.gumbel(size=(count, k)) + parents.log_weights[:, :k]).argmax(1)
        )
        fresh, spike = (kind == "judge") | (kind == "spike"), kind == "spike"
        strengths = np.exp(rng.normal(0.4, 0.6, count)) * np.where(spike, 6, 1)
        moved = rng.random((len(parents.centers), count)) < 0.5
        moved[rng.integers(len(moved), size=count), each] = True
        centers, values = [part.copy() for part in parents.centers], [part.copy() for part in parents.values]
        for q, answers in enumerate(self._near_rows(self._draw_rows(count))):
            inherited = values[q][each, donors]
            modal = family.modal_ranking(centers[q][each, donors], inherited)
            nearby = np.where(moved[q, :, None], self._nudged(modal), modal)
            centers[q][each, slots] = rankings = np.where(fresh[:, None], answers, nearby)
            if not self.shape.shared_spread:
                restarted = fresh | (not family.has_center) & moved[q] | (rng.random(count) < 0.3)
                values[q][each, slots] = np.where(
                    restarted[:, None],
                    family.internal_parametrization(rankings.shape[1]).initial_values(rankings, strengths),
                    inherited,
                )
        share = np.where(fresh, np.where(spike, 0.1, 0.7) / size, np.maximum(weights[each, donors] / 2, 0.02))
        weights[each, donors] /= np.where(kind == "split", 2, 1)
        weights[each, slots] = np.where(kind == "nudge", 2 * share, share)
        return Mixtures(
            np.log(weights / weights.sum(1, keepdims=True)), self._centers(centers), tuple(values)
        )

    def _nudged(self, rankings: np.ndarray) -> np.ndarray:
        """One item moved to a random place, or many jostled."""
        count, m = rankings.shape
        keys = rankings + self.rng.normal(size=(count, m)) * self.rng.choice([0.01, m / 5], (count, 1))
        keys[np.arange(count), self.rng.integers(m, size=count)] = self.rng.uniform(0, m + 1, count)
        return _ranked(keys)
