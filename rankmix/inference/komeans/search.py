"""The iteration of k-o'-means and its group-average baseline, on sparse rows."""

from typing import NamedTuple

import numpy as np
from scipy.cluster.hierarchy import linkage
from scipy.spatial.distance import squareform

from rankmix.data.measures import positions
from rankmix.data.measures.correlation import RowCorrelations
from rankmix.data.merging import MergedRows
from rankmix.inference.progress import progress

_PATIENCE = 5
_PROGRESS = 1e-5
_EXACT_FIT = 1e-9


class Run(NamedTuple):
    centers: np.ndarray
    loss: float
    iterations: int
    converged: bool


class Search:
    def __init__(self, merged: MergedRows, method: str) -> None:
        self.merged, self.method = merged, method
        self.correlations = RowCorrelations(merged.rows, merged.partial)
        self.offsets = positions.expected_ranks(merged.rows, merged.partial)[0]
        everyone = np.zeros(len(merged.weights), np.int64)
        self.overall = positions.break_ties(self._weak_orders(everyone, 1)[0])

    def _weak_orders(self, labels: np.ndarray, k: int) -> np.ndarray:
        rows, weights, partial, _ = self.merged
        if self.method == "tmse":
            members = (np.flatnonzero(labels == cluster) for cluster in range(k))
            scores = np.array(
                [positions.thurstone_scores(rows.take(i), weights[i], partial) for i in members]
            )
        else:
            chosen = np.zeros((len(labels), k))
            chosen[np.arange(len(labels)), labels] = weights
            scores = -(self.offsets.T @ chosen).T
        return np.array([positions.ranks_by_score(score) for score in scores])

    def centers(self, labels: np.ndarray, k: int) -> np.ndarray:
        """Each cluster's central order. Items with equal scores go as in the overall centre."""
        return positions.break_ties(self._weak_orders(labels, k), self.overall)

    def assign(self, centers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each row's nearest centre, and 1 minus its correlation with it."""
        rho = self.correlations.with_centers(centers)
        labels = rho.argmax(axis=1)
        return labels, np.maximum(1 - rho[np.arange(len(rho)), labels], 0)

    def _seed(self, centers: np.ndarray, rng: np.random.Generator) -> np.ndarray | None:
        """A new centre that agrees with a badly served row. None where every row is served exactly."""
        labels, misfit = self.assign(centers)
        chances = self.merged.weights * misfit**2 * (misfit > _EXACT_FIT) * (self.correlations.scale > 0)
        if not chances.any():
            return None
        row = rng.choice(len(chances), p=chances / chances.sum())
        return self._rearranged(centers[labels[row]], row)

    def _rearranged(self, center: np.ndarray, row: int) -> np.ndarray:
        """The centre, with the items on which the row is compared put in the row's order."""
        expected = self.offsets[[row]]
        items = np.arange(len(center)) if self.correlations.spans_all else expected.indices
        center = center.copy()
        center[items[np.lexsort((center[items], expected.toarray()[0, items]))]] = np.sort(center[items])
        return center

    def spread_start(self, k: int, rng: np.random.Generator) -> np.ndarray:
        """Centres at rows that lie far apart, as in k-means++."""
        weights = self.merged.weights
        centers = self._rearranged(self.overall, rng.choice(len(weights), p=weights / weights.sum()))[None]
        while len(centers) < k:
            seed = self._seed(centers, rng)
            centers = np.vstack([centers, centers[0] if seed is None else seed])
        return centers

    def _fill_empty(self, centers: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
        """Assign the rows, reseeding centres in place. Of two centres that merge, the later is empty."""
        labels, misfit = self.assign(centers)
        for _ in range(2 * len(centers)):
            used = np.bincount(labels, self.correlations.scale, len(centers)) > 0
            if used.all() or not used.any() or (seed := self._seed(centers[used], rng)) is None:
                break
            centers[used.argmin()] = seed
            labels, misfit = self.assign(centers)
        return labels, misfit

    def run(self, centers: np.ndarray, max_iter: int, rng: np.random.Generator) -> Run:
        """Alternate, and keep the best state: a central order need not lower the loss, so it can cycle."""
        best, idle = Run(centers, np.inf, 0, False), 0
        with progress("k-o'-means", unit="iteration") as bar:
            for iteration in range(1, max_iter + 1):
                labels, misfit = self._fill_empty(centers, rng)
                loss = float(self.merged.weights @ misfit)
                idle = 0 if loss < best.loss * (1 - _PROGRESS) else idle + 1
                if loss <= best.loss:
                    best = Run(centers, loss, iteration, False)
                previous, centers = centers, self.centers(labels, len(centers))
                if idle == _PATIENCE or (centers == previous).all():
                    return best._replace(iterations=iteration, converged=True)
                bar.update()
        return best._replace(iterations=max_iter)

    def best_run(self, k: int, starts: int, max_iter: int, seed: int) -> Run:
        rng, rows = np.random.default_rng(seed), self.merged.rows
        # One row says little about a centre when it ranks only a small part of the items.
        long_rows = self.correlations.spans_all or 2 * rows.lengths.mean() >= rows.n_items
        runs = []
        with progress("k-o'-means", starts, "start") as bar:
            for start in range(starts if k > 1 else 1):
                if long_rows and k > 1 and start % 3 != 2:
                    centers = self.spread_start(k, rng)
                else:
                    centers = self.centers(rng.integers(k, size=len(rows)), k)
                runs.append(self.run(centers, max_iter, rng))
                bar.update()
        return min(runs, key=lambda run: run.loss)

    def group_average(self, k: int) -> np.ndarray:
        """The labels of average linkage on ``1 - rho``, cut at k clusters."""
        n = len(self.merged.weights)
        if k == 1:
            return np.zeros(n, np.int64)
        # SciPy takes no weights, so rows are repeated. Adding 1 to every distance changes no merge,
        # and lets the copies of a row, at distance 0, merge first.
        distances = 2 - self.correlations.with_each_other()
        np.fill_diagonal(distances, 0)
        judges = np.repeat(np.arange(n), self.merged.weights.astype(np.int64))
        tree = linkage(squareform(distances[np.ix_(judges, judges)], checks=False), "average")
        # Undo the last k - 1 merges. Cutting by height would give fewer clusters where heights are equal.
        top = np.arange(2 * len(judges) - 1)
        for merge in range(len(judges) - k - 1, -1, -1):
            top[tree[merge, :2].astype(int)] = top[len(judges) + merge]
        return np.unique(top[np.searchsorted(judges, np.arange(n))], return_inverse=True)[1]
