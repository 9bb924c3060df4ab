"""Rankings with a known structure, as in the published simulation studies, and ways to censor them.

Cluster sizes are fixed by the weights, not drawn, and the rows come cluster by cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from rankmix.data.cleaning import item_names
from rankmix.data.display import Block
from rankmix.data.errors import DataError, check_flag, check_whole, warn
from rankmix.data.frames import as_table, to_pandas
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import ordering_text
from rankmix.evaluation.censoring import censor
from rankmix.inference.result import Result
from rankmix.kernels import distances
from rankmix.kernels.weak_orders import draws as weak_order_draws

__all__ = [
    "censor",
    "isr_mixture",
    "mallows_mixture",
    "swapped_orders",
    "two_question_isr",
    "unfolding_clusters",
]

_CENTER_TRIES = 2000
_SHOWN_ITEMS = 12


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """Simulated rankings with the truth behind them.

    Attributes
    ----------
    data : Rankings, or a dict of them by question
    labels : (n,)
        Each row's true cluster, from 0.
    centers : (k, m), or a dict of them by question
        The true centres, as rank vectors.
    item_points, center_points : (m, dim) and (k, dim), or None
        The true map, from `unfolding_clusters`.
    """

    internal_kind = "simulation"
    data: Any
    labels: np.ndarray
    centers: Any
    item_points: np.ndarray | None = None
    center_points: np.ndarray | None = None

    def _blocks(self) -> list[Block]:
        data, centers = (x if isinstance(x, dict) else {"": x} for x in (self.data, self.centers))
        blocks: list[Block] = [f"{len(self.labels):,} simulated judges."]
        for question, rankings in data.items():
            texts = [ordering_text(center, rankings.items, _SHOWN_ITEMS) for center in centers[question]]
            lines = [
                f"  {size:,} around {text}"
                for size, text in zip(np.bincount(self.labels), texts, strict=True)
            ]
            blocks.append("\n".join([f"{question}:"] * bool(question) + lines))
        return blocks


def mallows_mixture(
    centers: Any, *, theta: Any, n: int, weights: Any = None, metric: str = "kendall", seed: int = 0
) -> Simulation:
    """Clusters of Mallows rankings, as in Marcus's study.

    Parameters
    ----------
    centers : array (k, m), DataFrame or Rankings
        Rank vectors. They may have ties under ``"kemeny"``, which also draws rows with ties.
    theta : float, or one for each cluster
        The concentration. Without ties, Marcus's value on the Kemeny scale is half of Kendall's.
    n : int
        The number of judges.
    weights : (k,), optional
        The relative sizes of the clusters. Equal by default.
    metric : str
        Any metric of `rankmix.models.Mallows` with one ``theta``.
    seed : int
    """
    from rankmix.models import Mallows

    truth = _centers(centers)
    thetas = _per_cluster("theta", theta, len(truth), np.inf)
    parts = [Mallows(center, value, metric=metric) for center, value in zip(truth.ranks, thetas, strict=True)]
    return _drawn(parts, truth, _sizes(n, len(truth), weights), _generator(seed))


def isr_mixture(centers: Any, *, pi: Any, n: int, weights: Any = None, seed: int = 0) -> Simulation:
    """Clusters of insertion-sort rankings, where each comparison is right with probability ``pi``.

    ``pi`` is one number, or one for each cluster. The other parameters are those of `mallows_mixture`.
    """
    from rankmix.models import ISR

    truth = _centers(centers)
    parts = [ISR(*pair) for pair in zip(truth.ranks, _per_cluster("pi", pi, len(truth), 1), strict=True)]
    return _drawn(parts, truth, _sizes(n, len(truth), weights), _generator(seed))


def two_question_isr(*, n: int, incomplete: float = 0.0, seed: int = 0) -> Simulation:
    """Jacques and Biernacki's design: two equal clusters answer two questions on 5 items each.

    The questions are ``"first"``, with ``pi`` of 0.8 and 0.7, and ``"second"``, with 0.9 and 0.95.

    Parameters
    ----------
    n : int
    incomplete : float
        In each question, this share of the rows loses 2 random places, half as many lose 3, and a
        quarter as many lose 4. The study takes 0, 0.05, 0.1 and 0.2.
    seed : int
    """
    if not 0 <= incomplete <= 4 / 7:
        raise ValueError(f"incomplete must be a share from 0 to 4/7, not {incomplete!r}")
    design = {
        "first": ([[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]], [0.8, 0.7]),
        "second": ([[3, 4, 1, 5, 2], [2, 5, 4, 1, 3]], [0.9, 0.95]),
    }
    rng, data, centers = _generator(seed), {}, {}
    for question, (orderings, pi) in design.items():
        full = isr_mixture(np.argsort(orderings) + 1, pi=pi, n=n, seed=int(rng.integers(2**31)))
        ends = np.round(n * incomplete * np.array([1, 1.5, 1.75]))
        keep = np.array([3, 2, 1, 5])[np.searchsorted(ends, rng.permutation(n), side="right")]
        data[question] = censor(full.data, kind="gaps", keep=keep, seed=int(rng.integers(2**31)))
        centers[question] = full.centers
    return Simulation(data, full.labels, centers)


def unfolding_clusters(
    item_points: Any,
    *,
    k: int,
    n: int,
    weights: Any = None,
    separation: tuple[float, float] = (1, np.inf),
    tie_width: float = 0.0,
    ties: bool = False,
    seed: int = 0,
) -> Simulation:
    """Clusters whose centres rank the items by nearness on a map, as in the study of CCA with unfolding.

    Centres are drawn around the mean of the items, with twice their spread. Rows are drawn from
    `rankmix.models.MallowsBradleyTerry.from_consensus`.

    Parameters
    ----------
    item_points : array (m, dim) or (m,)
    k, n, weights, seed
        The number of clusters, and as in `mallows_mixture`.
    separation : (float, float)
        The least and greatest Kemeny distance between any two centres. Where no draw meets them, the
        nearest is taken, with a warning.
    tie_width : float
        A centre ties two items that are next in its order when it lies this near their bisector.
    ties : bool
        Whether rows may have ties, for up to 11 items. Midranks then stand in for the ranks.
    """
    from rankmix.models import MallowsBradleyTerry

    k, rng, points = check_whole("k", k), _generator(seed), np.array(as_table(item_points), dtype=float)
    if points.ndim not in (1, 2) or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError("item_points must be an (items, dimensions) array of finite numbers")
    if not (0 <= separation[0] <= separation[1] and tie_width >= 0):
        raise ValueError("separation must be a rising pair of distances, and tie_width at least 0")
    points, sizes = points.reshape(len(points), -1), _sizes(n, k, weights)
    if check_flag("ties", ties) and len(points) > weak_order_draws.MAX_ITEMS:
        raise ValueError(f"rows with ties reach {weak_order_draws.MAX_ITEMS} items; pass ties=False")
    center_points, centers = _centers_on_map(points, k, separation, tie_width, rng)
    parts = [MallowsBradleyTerry.from_consensus(center) for center in centers]
    if ties:
        pairs = zip(parts, sizes, strict=True)
        ranks = [weak_order_draws.draw_weak_orders(np.log(part.worth), size, rng) for part, size in pairs]
        drawn = Simulation(Rankings(np.concatenate(ranks)), np.repeat(np.arange(k), sizes), centers)
    else:
        drawn = _drawn(parts, Rankings(centers), sizes, rng)
    return replace(drawn, item_points=points, center_points=center_points)


def swapped_orders(
    *,
    n_items: int,
    k: int,
    n: int,
    length: int | None = None,
    row_swaps: int = 0,
    center_swaps: int | None = None,
    weights: Any = None,
    seed: int = 0,
) -> Simulation:
    """Short lists with neighbours swapped at random, as in Kamishima and Akaho's study.

    Parameters
    ----------
    n_items : int
    k, n, weights, seed
        The number of clusters, and as in `mallows_mixture`.
    length : int, optional
        Each row lists this many random items, in its centre's order. All by default.
    row_swaps : int
        How often two neighbours in each row are then swapped.
    center_swaps : int, optional
        The first centre is random, and each other is that one after this many swaps of neighbours.
        By default the centres are independent.
    """
    m, k, rng = check_whole("n_items", n_items, 2), check_whole("k", k), _generator(seed)
    length = check_whole("length", m if length is None else length, 2)
    row_swaps = check_whole("row_swaps", row_swaps, 0)
    if length > m:
        raise ValueError(f"length is {length}, and there are only {m} items")
    labels = np.repeat(np.arange(k), _sizes(n, k, weights))
    orders = rng.permuted(np.tile(np.arange(m, dtype=np.int32), (k, 1)), axis=1)
    if center_swaps is not None:
        check_whole("center_swaps", center_swaps, 0)
        for cluster in range(1, k):
            order = orders[0].tolist()
            for j in rng.integers(m - 1, size=center_swaps).tolist():
                order[j], order[j + 1] = order[j + 1], order[j]
            orders[cluster] = order
    lists, everyone = orders[labels[:, None], _sorted_samples(n, length, m, rng)], np.arange(n)
    for _ in range(row_swaps):
        left = rng.integers(length - 1, size=n)
        lists[everyone, left], lists[everyone, left + 1] = lists[everyone, left + 1], lists[everyone, left]
    ranks = np.tile(np.arange(1, length + 1, dtype=np.int32), n)
    rows = SparseRows(np.arange(n + 1) * length, lists.ravel(), ranks, m)
    data = Rankings.internal_from_rows(rows, item_names(None, m), partial="subset")
    return Simulation(data, labels, orders.argsort(axis=1) + 1)


def _sorted_samples(n: int, length: int, m: int, rng: np.random.Generator) -> np.ndarray:
    """n rising samples from range(m) without replacement, by Floyd's method, in memory free of m."""
    if length * length > 8 * m:
        return np.sort(rng.permuted(np.tile(np.arange(m, dtype=np.int32), (n, 1)), axis=1)[:, :length])
    samples = np.zeros((length, n), np.int32)
    for taken, top in enumerate(range(m - length, m)):
        draw = rng.integers(top + 1, size=n)
        samples[taken] = np.where((samples[:taken] == draw).any(axis=0), top, draw)
    return np.sort(samples.T)


def _centers_on_map(
    points: np.ndarray, k: int, separation: tuple[float, float], tie_width: float, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    m, dim = points.shape
    spots = rng.normal(points.mean(axis=0), 2 * points.std(axis=0, ddof=1), (_CENTER_TRIES * k, dim))
    squares = cdist(spots, points, "sqeuclidean")
    order = squares.argsort(axis=1)
    apart = cdist(points, points)[order[:, :-1], order[:, 1:]]
    # The difference of squared distances to two points is twice their distance times that to the bisector.
    separate = np.diff(np.sort(squares), axis=1) > 2 * apart * tie_width
    places = np.maximum.accumulate(
        np.pad(separate * np.arange(2, m + 1), ((0, 0), (1, 0)), constant_values=1), 1
    )
    ranks = np.take_along_axis(places, order.argsort(axis=1), axis=1).reshape(-1, k, m)
    first, second = np.triu_indices(k, 1)
    between = distances.kemeny(ranks[:, first], ranks[:, second])
    misses = ((between - np.clip(between, *separation)) ** 2).sum(axis=1)
    best = misses.argmin()
    if misses[best] > 0:
        warn(
            f"no {k} centres were found with that separation; their Kemeny distances run from "
            f"{between[best].min()} to {between[best].max()}"
        )
    return spots.reshape(-1, k, dim)[best].copy(), ranks[best].copy()


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))


def _centers(centers: Any) -> Rankings:
    truth = as_rankings(centers, partial="subset")
    if not truth.ranks.all():
        raise DataError("a centre must rank every item", row=int(truth.ranks.all(axis=1).argmin()) + 1)
    return truth


def _per_cluster(name: str, value: Any, k: int, most: float) -> np.ndarray:
    values = np.asarray(to_pandas(value), dtype=float)
    if values.shape not in ((), (k,)) or not ((values >= 0) & (values <= most) & np.isfinite(values)).all():
        span = "at least 0" if most == np.inf else f"from 0 to {most:g}"
        raise ValueError(f"{name} must be a finite number, {span}, or one for each of the {k} clusters")
    return np.broadcast_to(values, k)


def _sizes(n: int, k: int, weights: Any) -> np.ndarray:
    """Whole cluster sizes, by largest remainders."""
    shares = _per_cluster("weights", 1 if weights is None else weights, k, np.inf)
    quotas = check_whole("n", n) * shares / (shares.sum() or 1)
    sizes = quotas.astype(np.int64)
    sizes[np.argsort(sizes - quotas, kind="stable")[: n - sizes.sum()]] += 1
    if not (sizes.all() and shares.all()):
        raise ValueError(f"n = {n} and these weights leave one of the {k} clusters without a judge")
    return sizes


def _drawn(parts: Sequence[Any], truth: Rankings, sizes: np.ndarray, rng: np.random.Generator) -> Simulation:
    import jax

    draws = max(256, 1 << int(sizes.max() - 1).bit_length())  # Few shapes, so few compilations.
    with jax.enable_x64(True):
        keys = [jax.random.key(int(rng.integers(2**31))) for _ in parts]
        ranks = [
            np.asarray(part.sample(key, (draws,)))[:size]
            for part, key, size in zip(parts, keys, sizes, strict=True)
        ]
    labels = np.repeat(np.arange(len(sizes)), sizes)
    return Simulation(Rankings(np.concatenate(ranks), items=truth.items), labels, truth.ranks)


def __dir__() -> list[str]:
    return __all__
