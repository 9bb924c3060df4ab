"""The choice of a subtree on the pruning path, by cross-validation.

A held-out judge with verdicts v, in a leaf whose training judges have the mean verdicts mu, has

    loss = |v - mu|^2 / 2 + Kemeny distance from v to the leaf's pairwise majorities.

The first term is the impurity. Alone it prunes splits that predict well, and the distance alone is blind
to splits that change no majority. A judge is held out with all their rows, and standard errors come from the
spread between the judges' mean figures.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy import sparse

from rankmix.inference.progress import progress
from rankmix.inference.trees.growth import grow
from rankmix.inference.trees.levels import Limits
from rankmix.inference.trees.nodes import Nodes, Visits, all_visits
from rankmix.inference.trees.pairs import weight_of
from rankmix.inference.trees.pruning import collapse_prices, pruning_path, sum_over_kept_splits
from rankmix.inference.trees.sample import Sample

# The least of many noisy scores flatters itself, so some tree must beat the root by this many standard
# errors in the impurity, which punishes a needless split, or by that many in the loss, which may not.
_IMPURITY_MARGIN = 1.0
_LOSS_MARGIN = 3.0
# Held-out figures that differ by less than this are equal.
_ROUNDING = 1e-12
# The parent's judges get this much weight in a node's majorities, which is only enough to break ties.
_PARENT_WEIGHT = 1e-5
# Bounds the memory of the held-out rows that are scored together.
_CHUNK_CELLS = 1_000_000

# From this many distinct rows on, a coarse tree is tried first. It splits no node below that share of them.
_MANY_ROWS = 500
_COARSE_SHARE = 0.03
# A choice that keeps more than this share of the coarse tree's leaves may want finer splits too.
_MAX_KEPT_SHARE = 0.25
# Subtrees with equally many leaves are taken for the same if their impurities differ by at most this share.
_SAME_IMPURITY = 1e-9


class Validation(NamedTuple):
    """The estimator's settings."""

    folds: int
    one_se: bool
    ties: bool


class Choice(NamedTuple):
    """A pruning path, and the row of the subtree chosen."""

    path: pd.DataFrame
    row: int


class _HeldOut(NamedTuple):
    """Sums or means over held-out judges. A gain is a judge's figure at the root less that at the leaf."""

    impurity: Float[np.ndarray, " alphas"]
    loss: Float[np.ndarray, " alphas"]
    squared_loss: Float[np.ndarray, " alphas"]
    squared_impurity_gain: Float[np.ndarray, " alphas"]
    squared_loss_gain: Float[np.ndarray, " alphas"]


def choose_subtree(
    sample: Sample, whole: Nodes, path: pd.DataFrame, limits: Limits, validation: Validation, seed: int
) -> Choice:
    """Validate the whole tree's path, unless that of a coarse tree settles the matter."""
    if len(sample.table) >= _MANY_ROWS:
        choice = _coarse_choice(sample, whole, path, limits, validation, seed)
        if choice is not None:
            return choice
    return _cross_validate(sample, path, limits, validation, seed)


def _coarse_choice(
    sample: Sample, whole: Nodes, whole_path: pd.DataFrame, limits: Limits, validation: Validation, seed: int
) -> Choice | None:
    """Validation on trees that leave small nodes unsplit, or None where those nodes may matter.

    Survey answers support a few leaves of the thousands that can be grown. So the choice stands if it keeps
    a split, prunes three quarters of the leaves, and is what the whole tree gives at such a price too.
    """
    limits = limits._replace(min_rows=int(_COARSE_SHARE * len(sample.table)))
    judges = sample.weights.sum()
    rows_per_node = np.bincount(all_visits(whole.walk(sample.values)).node, minlength=whole.n_nodes)
    coarse = whole.cut(rows_per_node >= limits.min_rows)
    path = pruning_path(coarse, collapse_prices(coarse, judges), judges)
    path, chosen = _cross_validate(sample, path, limits, validation, seed)
    if not 1 < path["leaves"][chosen] <= _MAX_KEPT_SHARE * path["leaves"].max():
        return None
    # A price must give its subtree when the whole tree is grown, and for some there is no such price.
    same_size = whole_path.set_index("leaves").reindex(path["leaves"]).reset_index()
    same_subtree = np.isclose(same_size["impurity"], path["impurity"], rtol=_SAME_IMPURITY, atol=0)
    alphas = same_size["alpha"].where(same_subtree)
    if alphas[chosen] < path["alpha"][chosen - 1]:
        return Choice(path.assign(alpha=alphas), chosen)
    return None


def _cross_validate(
    sample: Sample, path: pd.DataFrame, limits: Limits, validation: Validation, seed: int
) -> Choice:
    """Add the held-out figures to the path, and choose by them."""
    folds = _deal_folds(sample.counts, validation.folds, seed)
    if not len(folds):
        return Choice(path.assign(cv_impurity=np.nan, cv_tau_x=np.nan, cv_loss=np.nan, cv_se=np.nan), 0)
    # A subtree is best over a range of prices, and the folds' trees are pruned at its geometric middle.
    alphas = path["alpha"].to_numpy()
    typical_alphas = np.append(np.inf, np.sqrt(alphas[1:] * alphas[:-1]))
    totals = np.zeros((len(_HeldOut._fields), len(path)))
    with progress("cross-validating", len(folds), "fold") as bar:
        trees = grow(sample, (_training_weights(sample, fold) for fold in folds), limits, seed)
        for fold, nodes in zip(folds, trees, strict=True):
            totals += _held_out_sums(sample, nodes, fold, typical_alphas, validation.ties)
            bar.update()
    judges = sample.weights.sum()
    means = _HeldOut(*(totals / judges))
    loss_error = _standard_error(sample, means.loss, means.squared_loss)

    sums = sample.weights @ sample.table
    settled_pairs = sample.layout.settled(sums).sum() / judges
    distance = means.loss - means.impurity
    tau_x = (settled_pairs - distance) / (sample.scored_pairs(sums) / judges)
    path = path.assign(cv_impurity=means.impurity, cv_tau_x=tau_x, cv_loss=means.loss, cv_se=loss_error)

    if not _some_tree_beats_root(sample, means):
        return Choice(path, 0)
    chosen = _first_at_most(means.loss, means.loss.min() + _ROUNDING)
    if validation.one_se:
        chosen = _first_at_most(means.loss, means.loss[chosen] + loss_error[chosen])
    return Choice(path, chosen)


def _deal_folds(
    judges: Int[np.ndarray, " judges"], n_folds: int, seed: int
) -> Int[np.ndarray, "folds judges"]:
    """How many of each set of identical judges each fold holds out. Folds with none or all are dropped."""
    # Judges are dealt one by one, so those of a row with a count are parted like any others.
    chances = np.full(n_folds, 1 / n_folds)
    folds = np.random.default_rng(seed).multinomial(judges, chances).T
    return folds[folds.any(axis=1) & (folds != judges).any(axis=1)]


def _training_weights(sample: Sample, fold: Int[np.ndarray, " judges"]) -> Float[np.ndarray, " rows"]:
    return sample.weights_of(sample.counts - fold)


def _held_out_sums(
    sample: Sample,
    nodes: Nodes,
    fold: Int[np.ndarray, " judges"],
    alphas: Float[np.ndarray, " alphas"],
    ties: bool,
) -> _HeldOut:
    """Score one fold's judges in the tree grown without them, pruned at each alpha."""
    training_weights = _training_weights(sample, fold)
    held_weights = sample.weights_of(fold)
    visits = all_visits(nodes.walk(sample.values))
    sums = sample.tally(visits.node, visits.rows, training_weights[visits.rows], nodes.n_nodes)
    is_held = held_weights[visits.rows] > 0
    held = Visits(visits.rows[is_held], visits.node[is_held])
    del visits  # Most are of training rows, and scoring needs the room.
    impurity, loss = _impurity_and_loss(sample, nodes, sums, held, ties)
    prices = collapse_prices(nodes, training_weights.sum())

    def gain(figure: Float[np.ndarray, " visits"]) -> Float[np.ndarray, " visits"]:
        at_root = np.bincount(held.rows, figure * (held.node == 0))
        return at_root[held.rows] - figure

    def sum_over_leaves(figure: Float[np.ndarray, " visits"]) -> Float[np.ndarray, " alphas"]:
        """The sum at the root, plus what each split that is kept changes."""
        at_node = np.bincount(held.node, figure * held_weights[held.rows], nodes.n_nodes)
        change = at_node[nodes.children].sum(axis=1) - at_node
        return at_node[0] + sum_over_kept_splits(prices, change, alphas)

    def sum_of_squares(figure: Float[np.ndarray, " visits"]) -> Float[np.ndarray, " alphas"]:
        if sample.given is None:
            return sum_over_leaves(figure**2)
        return _squares_by_judge(sample, fold, held, figure, prices, alphas)

    return _HeldOut(
        impurity=sum_over_leaves(impurity),
        loss=sum_over_leaves(loss),
        squared_loss=sum_of_squares(loss),
        squared_impurity_gain=sum_of_squares(gain(impurity)),
        squared_loss_gain=sum_of_squares(gain(loss)),
    )


def _squares_by_judge(
    sample: Sample,
    fold: Int[np.ndarray, " judges"],
    held: Visits,
    figure: Float[np.ndarray, " visits"],
    prices: Float[np.ndarray, " nodes"],
    alphas: Float[np.ndarray, " alphas"],
) -> Float[np.ndarray, " alphas"]:
    """The weighted sum of the squares of each held-out judge's mean figure, over their rows' leaves."""
    assert sample.given is not None
    judges = np.flatnonzero(fold)
    given = sample.given[judges]
    weights = (fold * sample.total_weight_of_judge)[judges] / given.sum(axis=1) ** 2
    at_root = given @ np.bincount(held.rows, figure * (held.node == 0), len(sample.table))

    # What each split adds to a row's figure, and so to a judge's total.
    downwards = np.argsort(held.rows, kind="stable")
    rows = held.rows[downwards]
    goes_on = np.diff(rows) == 0
    cells = (rows[:-1][goes_on], held.node[downwards][:-1][goes_on])
    by_row = sparse.csr_array((np.diff(figure[downwards])[goes_on], cells), (len(sample.table), len(prices)))
    by_judge = (given @ by_row).tocoo()

    # As alpha falls, splits return from the dearest on, and each moves the squares of its judges' totals.
    order = np.lexsort((-prices[by_judge.col], by_judge.row))
    judge = by_judge.row[order]
    change = by_judge.data[order]
    earlier = np.cumsum(change) - change
    before = at_root[judge] + earlier - earlier[np.searchsorted(judge, judge)]
    moves = weights[judge] * ((before + change) ** 2 - before**2)
    at_node = np.bincount(by_judge.col[order], moves, len(prices))
    return weights @ at_root**2 + sum_over_kept_splits(prices, at_node, alphas)


def _impurity_and_loss(
    sample: Sample, nodes: Nodes, sums: Float[np.ndarray, "nodes columns"], held: Visits, ties: bool
) -> tuple[Float[np.ndarray, " visits"], Float[np.ndarray, " visits"]]:
    """The figures of each held-out row at each node on its way, against the training judges' sums there."""
    layout = sample.layout
    means = layout.means(sums)
    parent_sums = sums[nodes.parents().clip(0)]
    majorities = layout.majorities(
        sums + _PARENT_WEIGHT * parent_sums / weight_of(parent_sums)[:, None], ties
    )
    n_visits = len(held.rows)
    impurity = np.zeros(n_visits)
    loss = np.zeros(n_visits)
    n_chunks = 1 + n_visits * means.shape[1] // _CHUNK_CELLS
    for chunk in np.array_split(np.arange(n_visits), n_chunks):
        table = sample.table[held.rows[chunk]]
        node = held.node[chunk]
        impurity[chunk] = layout.row_impurity(table, means[node])
        loss[chunk] = impurity[chunk] + layout.distance(table, majorities[node])
    return impurity, loss


def _standard_error(
    sample: Sample, mean: Float[np.ndarray, " alphas"], mean_square: Float[np.ndarray, " alphas"]
) -> Float[np.ndarray, " alphas"]:
    """Of a weighted mean over the judges."""
    variance = np.maximum(mean_square - mean**2, 0)
    sum_of_squared_weights = sample.counts * sample.total_weight_of_judge @ sample.total_weight_of_judge
    return np.sqrt(variance * sum_of_squared_weights) / sample.weights.sum()


def _some_tree_beats_root(sample: Sample, means: _HeldOut) -> bool:
    def beats_root(
        mean: Float[np.ndarray, " alphas"], squared_gain: Float[np.ndarray, " alphas"], margin: float
    ) -> bool:
        gain = mean[0] - mean
        return bool((gain > margin * _standard_error(sample, gain, squared_gain) + _ROUNDING).any())

    by_impurity = beats_root(means.impurity, means.squared_impurity_gain, _IMPURITY_MARGIN)
    by_loss = beats_root(means.loss, means.squared_loss_gain, _LOSS_MARGIN)
    return by_impurity or by_loss


def _first_at_most(loss: Float[np.ndarray, " alphas"], bound: float) -> int:
    """The row of the smallest subtree whose loss is within the bound."""
    return int(np.argmax(loss <= bound))
