"""Rankings with a known structure, as in the published simulation studies, and ways to censor them.

Cluster sizes are fixed by the weights, not drawn, and the rows come cluster by cluster.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from jaxtyping import Float, Int
from numpy.typing import ArrayLike

from rankmix.data.cleaning import item_names
from rankmix.data.display import Block
from rankmix.data.errors import DataError, check_flag, check_whole
from rankmix.data.frames import as_table, to_pandas
from rankmix.data.rankings import Rankings, as_rankings
from rankmix.data.sparse import SparseRows
from rankmix.data.text import ordering_text
from rankmix.evaluation.censoring import censor
from rankmix.evaluation.designs.map_centers import centers_on_map
from rankmix.evaluation.designs.swaps import random_orders, sorted_samples, swap_once_in_each, swapped_order
from rankmix.inference.result import Result
from rankmix.kernels.weak_orders import draws as weak_order_draws

if TYPE_CHECKING:
    from rankmix.models.distributions.base import RankingDistribution

__all__ = [
    "censor",
    "isr_mixture",
    "mallows_mixture",
    "swapped_orders",
    "two_question_isr",
    "unfolding_clusters",
]

_SHOWN_ITEMS = 12  # of a centre, when a simulation is printed
_SEED_LIMIT = 2**31  # a drawn seed fits a signed 32-bit integer
_LEAST_DRAWS = 256  # small clusters share one compiled sampler


class _ISRQuestion(NamedTuple):
    orderings: list[list[int]]  # each cluster's centre, as its items from best to worst
    pi: list[float]


# Jacques and Biernacki's design.
_ISR_QUESTIONS = {
    "first": _ISRQuestion([[1, 2, 3, 4, 5], [5, 4, 3, 2, 1]], pi=[0.8, 0.7]),
    "second": _ISRQuestion([[3, 4, 1, 5, 2], [2, 5, 4, 1, 3]], pi=[0.9, 0.95]),
}
_KEPT_PLACES = np.array([3, 2, 1, 5])  # by three kinds of incomplete row, and by a complete one
_INCOMPLETE_SHARES = np.array([1, 1 / 2, 1 / 4])  # of those three kinds, as multiples of `incomplete`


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
    labels: Int[np.ndarray, " rows"]
    centers: Any
    item_points: Float[np.ndarray, "items dimensions"] | None = None
    center_points: Float[np.ndarray, "clusters dimensions"] | None = None

    def _blocks(self) -> list[Block]:
        data = self.data if isinstance(self.data, dict) else {"": self.data}
        centers = self.centers if isinstance(self.centers, dict) else {"": self.centers}
        blocks: list[Block] = [f"{len(self.labels):,} simulated judges."]
        for question, rankings in data.items():
            lines = [f"{question}:"] if question else []
            for size, center in zip(np.bincount(self.labels), centers[question], strict=True):
                lines.append(f"  {size:,} around {ordering_text(center, rankings.items, _SHOWN_ITEMS)}")
            blocks.append("\n".join(lines))
        return blocks


def mallows_mixture(
    centers: Any,
    *,
    theta: ArrayLike,
    n: int,
    weights: ArrayLike | None = None,
    metric: str = "kendall",
    seed: int = 0,
) -> Simulation:
    """Clusters of Mallows rankings, as in Marcus's study.

        P(row | cluster k) is proportional to exp(-theta[k] distance(row, centers[k]))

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

    truth = _checked_centers(centers)
    thetas = _per_cluster("theta", theta, len(truth))
    clusters = [Mallows(center, own, metric=metric) for center, own in zip(truth.ranks, thetas, strict=True)]
    return _drawn_clusters(clusters, truth, _cluster_sizes(n, len(truth), weights), _generator(seed))


def isr_mixture(
    centers: Any, *, pi: ArrayLike, n: int, weights: ArrayLike | None = None, seed: int = 0
) -> Simulation:
    """Clusters of insertion-sort rankings, where each comparison is right with probability ``pi``.

    ``pi`` is one number, or one for each cluster. The other parameters are those of `mallows_mixture`.
    """
    from rankmix.models import ISR

    truth = _checked_centers(centers)
    pis = _per_cluster("pi", pi, len(truth), most=1)
    clusters = [ISR(center, own) for center, own in zip(truth.ranks, pis, strict=True)]
    return _drawn_clusters(clusters, truth, _cluster_sizes(n, len(truth), weights), _generator(seed))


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
    if not 0 <= incomplete <= 1 / _INCOMPLETE_SHARES.sum():
        raise ValueError(f"incomplete must be a share from 0 to 4/7, not {incomplete!r}")
    rng = _generator(seed)
    data = {}
    centers = {}
    for name, question in _ISR_QUESTIONS.items():
        complete = isr_mixture(np.argsort(question.orderings) + 1, pi=question.pi, n=n, seed=_next_seed(rng))
        ends_of_kinds = np.round(n * incomplete * _INCOMPLETE_SHARES.cumsum())
        kinds = np.searchsorted(ends_of_kinds, rng.permutation(n), side="right")
        data[name] = censor(complete.data, kind="gaps", keep=_KEPT_PLACES[kinds], seed=_next_seed(rng))
        centers[name] = complete.centers
    return Simulation(data, complete.labels, centers)


def unfolding_clusters(
    item_points: Any,
    *,
    k: int,
    n: int,
    weights: ArrayLike | None = None,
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

    k = check_whole("k", k)
    rng = _generator(seed)
    points = np.array(as_table(item_points), dtype=float)
    if points.ndim not in (1, 2) or len(points) < 2 or not np.isfinite(points).all():
        raise ValueError("item_points must be an (items, dimensions) array of finite numbers")
    if not (0 <= separation[0] <= separation[1] and tie_width >= 0):
        raise ValueError("separation must be a rising pair of distances, and tie_width at least 0")
    points = points.reshape(len(points), -1)
    sizes = _cluster_sizes(n, k, weights)
    if check_flag("ties", ties) and len(points) > weak_order_draws.MAX_ITEMS:
        raise ValueError(f"rows with ties reach {weak_order_draws.MAX_ITEMS} items; pass ties=False")
    centers = centers_on_map(points, k, separation, tie_width, rng)
    clusters = [MallowsBradleyTerry.from_consensus(center) for center in centers.ranks]
    if ties:
        ranks = [
            weak_order_draws.draw_weak_orders(np.log(cluster.worth), size, rng)
            for cluster, size in zip(clusters, sizes, strict=True)
        ]
        drawn = Simulation(Rankings(np.concatenate(ranks)), _labels(sizes), centers.ranks)
    else:
        drawn = _drawn_clusters(clusters, Rankings(centers.ranks), sizes, rng)
    return replace(drawn, item_points=points, center_points=centers.points)


def swapped_orders(
    *,
    n_items: int,
    k: int,
    n: int,
    length: int | None = None,
    row_swaps: int = 0,
    center_swaps: int | None = None,
    weights: ArrayLike | None = None,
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
    m = check_whole("n_items", n_items, 2)
    k = check_whole("k", k)
    rng = _generator(seed)
    length = check_whole("length", m if length is None else length, 2)
    row_swaps = check_whole("row_swaps", row_swaps, 0)
    if length > m:
        raise ValueError(f"length is {length}, and there are only {m} items")
    labels = _labels(_cluster_sizes(n, k, weights))
    orders = random_orders(k, m, rng)
    if center_swaps is not None:
        check_whole("center_swaps", center_swaps, 0)
        for cluster in range(1, k):
            orders[cluster] = swapped_order(orders[0], center_swaps, rng)
    lists = orders[labels[:, None], sorted_samples(n, length, m, rng)]
    for _ in range(row_swaps):
        swap_once_in_each(lists, rng)
    ranks = np.tile(np.arange(1, length + 1, dtype=np.int32), n)
    rows = SparseRows(np.arange(n + 1) * length, lists.ravel(), ranks, m)
    data = Rankings.internal_from_rows(rows, item_names(None, m), partial="subset")
    return Simulation(data, labels, centers=orders.argsort(axis=1) + 1)


# What the designs share.


def _generator(seed: int) -> np.random.Generator:
    return np.random.default_rng(check_whole("seed", seed, 0))


def _next_seed(rng: np.random.Generator) -> int:
    return int(rng.integers(_SEED_LIMIT))


def _checked_centers(centers: Any) -> Rankings:
    truth = as_rankings(centers, partial="subset")
    if not truth.ranks.all():
        raise DataError("a centre must rank every item", row=int(truth.ranks.all(axis=1).argmin()) + 1)
    return truth


def _per_cluster(name: str, value: ArrayLike, k: int, most: float = np.inf) -> Float[np.ndarray, " clusters"]:
    """An option that is one number or one for each cluster, checked to lie from 0 to `most`."""
    values = np.asarray(to_pandas(value), dtype=float)
    in_range = (values >= 0) & (values <= most) & np.isfinite(values)
    if values.shape not in ((), (k,)) or not in_range.all():
        span = "at least 0" if most == np.inf else f"from 0 to {most:g}"
        raise ValueError(f"{name} must be a finite number, {span}, or one for each of the {k} clusters")
    return np.broadcast_to(values, k)


def _cluster_sizes(n: int, k: int, weights: ArrayLike | None) -> Int[np.ndarray, " clusters"]:
    """Whole cluster sizes, by largest remainders."""
    shares = _per_cluster("weights", 1 if weights is None else weights, k)
    quotas = check_whole("n", n) * shares / (shares.sum() or 1)
    sizes = quotas.astype(np.int64)
    by_remainder = np.argsort(sizes - quotas, kind="stable")
    sizes[by_remainder[: n - sizes.sum()]] += 1
    if not (sizes.all() and shares.all()):
        raise ValueError(f"n = {n} and these weights leave one of the {k} clusters without a judge")
    return sizes


def _labels(sizes: Int[np.ndarray, " clusters"]) -> Int[np.ndarray, " rows"]:
    return np.repeat(np.arange(len(sizes)), sizes)


def _drawn_clusters(
    clusters: Sequence["RankingDistribution"],
    centers: Rankings,
    sizes: Int[np.ndarray, " clusters"],
    rng: np.random.Generator,
) -> Simulation:
    import jax

    next_power_of_two = 1 << int(sizes.max() - 1).bit_length()
    n_draws = max(_LEAST_DRAWS, next_power_of_two)  # Few shapes, so few compilations.
    ranks = []
    with jax.enable_x64(True):
        for cluster, size in zip(clusters, sizes, strict=True):
            draws = cluster.sample(jax.random.key(_next_seed(rng)), (n_draws,))
            ranks.append(np.asarray(draws)[:size])
    return Simulation(Rankings(np.concatenate(ranks), items=centers.items), _labels(sizes), centers.ranks)


def __dir__() -> list[str]:
    return __all__
