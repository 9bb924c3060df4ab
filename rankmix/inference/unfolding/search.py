"""The search for the best unfolding map: starts, relocation of judges, and the final descent."""

import jax
import numpy as np
from scipy.optimize import minimize
from scipy.spatial.distance import cdist
from threadpoolctl import threadpool_limits

from rankmix.data.sparse import SparseRows
from rankmix.inference.progress import progress
from rankmix.inference.unfolding.measures import mean_places, spearman
from rankmix.inference.unfolding.penalized_stress import (
    STRESS_FLOOR,
    Evaluation,
    Judges,
    Layout,
    Loss,
    descend,
    distances,
)

# Starts are compared on a sample of this many distinct rankings, which is enough to arrange the items.
_SAMPLE = 256
_FINALISTS = 3
_TOLERANCE = 1e-3
# From stiff transformations, which noisy rankings need, to supple ones, which fit exact rankings.
MIN_STEPS = (0.75, 0.35, 0.1)


def arrange(rows: SparseRows, partial: str, weights: np.ndarray, design: np.ndarray | None = None) -> Judges:
    """Lay rankings out by place. The unranked items of a "top" row form one group over its free places."""
    ranks = rows.dense(np.int32)
    place = np.arange(rows.n_items)
    item_at = np.argsort(np.where(ranks > 0, ranks, rows.n_items + 1), axis=1, kind="stable")
    known = place < rows.lengths[:, None]
    group = np.take_along_axis(ranks, item_at, 1)
    if partial == "top":
        taken = np.zeros(ranks.shape, bool)
        within_tie = rows.position_in_row() - rows.listed_ahead()
        taken[rows.row_of_entry(), rows.ranks - 1 + within_tie] = True
        source = np.argsort(np.argsort(~taken, axis=1, kind="stable"), axis=1)
        item_at, group = np.take_along_axis(item_at, source, 1), np.take_along_axis(group, source, 1)
        known = np.ones_like(known)
    has_choice = rows.tied.any() or (partial == "top" and (rows.lengths < rows.n_items - 1).any())
    steps = np.cumsum(np.diff(group, prepend=group[:, :1]) != 0, axis=1) * 1.0
    judges = Judges(
        item_at.T.astype(np.int32),
        known.T * 1.0,
        steps.T,
        group.T if has_choice else None,
        weights,
        design,
        mean_places(rows, partial).T,
    )
    return _select(judges, np.arange(len(rows)), weights)


def _select(judges: Judges, chosen: np.ndarray, weights: np.ndarray) -> Judges:
    """Some judges, padded to one of a few sizes so that compiled programs are reused."""
    padding = -len(chosen) % (48 if len(chosen) <= 48 else max(128, 2 ** (len(chosen).bit_length() - 3)))
    index = np.pad(chosen, (0, padding), mode="edge")
    judges = jax.tree.map(lambda part: np.ascontiguousarray(part[..., index]), judges)
    return judges._replace(weights=np.pad(weights / weights.sum(), (0, padding)))


def _preferences(judges: Judges) -> np.ndarray:
    """(items, judges) scores that are positive for a judge's better half, and 0 where nothing is known."""
    return np.nan_to_num(1 - 2 * (judges.ranks - 1) / (judges.known.sum(0) - 1))


def _near_favourites(items: np.ndarray, judges: Judges) -> np.ndarray:
    pull = np.maximum(_preferences(judges), 0) ** 2 + 1e-9
    return items @ (pull / pull.sum(0))


def _standardized(items: np.ndarray) -> np.ndarray:
    items = items - items.mean(1, keepdims=True)
    return items / np.sqrt((items**2).sum(0).mean())


def _item_products(judges: Judges, kind: int) -> np.ndarray:
    """One of three guesses at the inner products of the items' points."""
    scores = _preferences(judges)
    if kind == 0:
        # Items are at least as far apart as some judges rank them, however popular they both are.
        gaps = np.array([np.abs(scores - row) ** 6 @ judges.weights for row in scores]) ** (1 / 3)
        return (gaps.mean(0) + gaps.mean(1, keepdims=True) - gaps - gaps.mean()) / 2
    if kind == 1:
        scores = scores - (scores @ judges.weights)[:, None]
    return (scores * judges.weights) @ scores.T


def _start(judges: Judges, dim: int, number: int, rng: np.random.Generator) -> Layout:
    """Items on the principal axes of the preferences, with more noise from start to start."""
    values, vectors = np.linalg.eigh(_item_products(judges, number % 3))
    axes = (vectors * np.sqrt(np.maximum(values, 0) + 1e-9)).T[::-1]
    noise = 0.01 if number < 3 else 0.25 * ((number - 3) // 3 % 4 + 1)
    items = _standardized(axes[:dim]) + noise * _standardized(rng.normal(size=(dim, len(axes))) @ axes)
    items = _standardized(items + 0.01 * rng.normal(size=items.shape))
    return _layout(items, judges)


def _layout(items: np.ndarray, judges: Judges) -> Layout:
    points = _near_favourites(items, judges)
    if judges.design is not None:
        root = np.sqrt(judges.weights)
        points = np.linalg.lstsq((judges.design * root).T, (points * root).T)[0].T
    return Layout(points, items, np.full(len(judges.weights), 0.1))


def _exchange_rate(fit: Evaluation, judges: Judges, loss: Loss) -> float:
    """How much stress a unit of penalty is worth at this fit."""
    return float((judges.weights @ fit.stress + STRESS_FLOOR) / (loss.power * judges.weights @ fit.penalty))


def _placed(items: np.ndarray, judges: Judges, loss: Loss, current: Layout | None = None) -> Layout:
    """Each judge's best point among fixed items, from the best of many spots and from `current`."""
    spots = np.hstack([items, 1.2 * np.random.default_rng(0).normal(size=(len(items), 200))])
    profiles = cdist(spots.T, items.T)
    profiles -= profiles.mean(1, keepdims=True)
    profiles /= np.linalg.norm(profiles, axis=1, keepdims=True) + 1e-12
    # A little off the spot, since the distance to an item has no gradient at the item.
    points = 0.98 * spots[:, (profiles @ _preferences(judges)).argmin(0)]
    fresh, _, fit = descend(Layout(points, items, np.full(points.shape[1], 0.1)), judges, loss, 15, 0.12)
    if current is None:
        return fresh
    old = descend(current, judges, loss)[2]
    better = fit.stress + loss.exchange * fit.penalty < old.stress + loss.exchange * old.penalty
    return Layout(
        np.where(better, fresh.judges, current.judges),
        items,
        np.where(better, fresh.stretch, current.stretch),
    )


def _relocated(layout: Layout, fit: Evaluation, judges: Judges, loss: Loss) -> Layout:
    """Descent cannot carry a judge past an item, so each judge is offered a fresh place."""
    if judges.design is not None:
        return layout
    return _placed(layout.items, judges, loss._replace(exchange=_exchange_rate(fit, judges, loss)), layout)


def _polish(layout: Layout, judges: Judges, loss: Loss, max_iter: int) -> tuple[Layout, bool]:
    """L-BFGS, until ten steps gain less than the tolerance."""
    # A parameter's curvature is about the weight of the judges that depend on it.
    own = 1 / np.sqrt(np.where(judges.weights > 0, judges.weights, 1))
    scales = Layout(own if judges.design is None else 1.0, np.sqrt(layout.items.shape[1]), own / 3)
    scale = np.concatenate([np.broadcast_to(s, x.shape).ravel() for s, x in zip(scales, layout, strict=True)])
    cuts = np.cumsum([part.size for part in layout])[:-1]
    history: list[float] = []

    def unpack(vector: np.ndarray) -> Layout:
        return Layout(
            *(v.reshape(x.shape) for v, x in zip(np.split(vector * scale, cuts), layout, strict=True))
        )

    def objective(vector: np.ndarray) -> tuple[float, np.ndarray]:
        _, gradient, fit = descend(unpack(vector), judges, loss)
        return float(fit.log_loss), np.concatenate([part.ravel() for part in gradient]) * scale

    with progress("descending") as bar:

        def watch(intermediate_result: dict[str, float]) -> None:
            bar.update()
            history.append(intermediate_result["fun"])
            if len(history) > 10 and history[-11] - history[-1] < _TOLERANCE:
                raise StopIteration

        start = np.concatenate([part.ravel() for part in layout]) / scale
        options = {"maxiter": max_iter, "maxfun": 20 * max_iter, "ftol": 0.0}
        result = minimize(objective, start, jac=True, method="L-BFGS-B", callback=watch, options=options)
    return unpack(result.x), len(history) < max_iter


def _finalists(judges: Judges, dim: int, loss: Loss, starts: int, rng: np.random.Generator) -> list[Layout]:
    """The best few starts under even steps, leaving out those that reach the same map."""
    loss, runs = loss._replace(linear=True), []
    with progress("unfolding", starts, "start") as bar:
        for number in range(starts):
            layout, _, fit = descend(_start(judges, dim, number, rng), judges, loss, 30, 0.2)
            runs.append(descend(_relocated(layout, fit, judges, loss), judges, loss, 40, 0.1))
            bar.update()
    kept: list[Layout] = []
    for layout, _, _ in sorted(runs, key=lambda run: run[2].log_loss):
        if len(kept) < _FINALISTS and not any(_alike(layout.items, other.items) for other in kept):
            kept.append(layout)
    return kept


def _alike(a: np.ndarray, b: np.ndarray) -> bool:
    return bool(np.linalg.norm(_standardized(a) @ _standardized(b).T, "nuc") > 0.998 * a.shape[1])


def _loosened(layout: Layout, judges: Judges, loss: Loss, choose: bool) -> tuple[float, Layout, Loss]:
    """Lower the least step by stages: to that of `loss`, or for as long as the orders are kept better.

    Given freedom on noisy rankings, the loss falls by turning them into a few levels, and the map worsens.
    The first value returned is the merit: the rank agreement where it chooses, and else the fall of the loss.
    """
    best, stages = -np.inf, [*(step for step in MIN_STEPS if step > loss.min_step), loss.min_step]
    for min_step in stages:
        trial = loss._replace(min_step=min_step)
        moved, _, fit = descend(layout, judges, trial, 60, 0.05)
        merit = (
            judges.weights @ spearman(judges.ranks.T, distances(moved, judges)) if choose else -fit.log_loss
        )
        if choose and merit < best + 1e-4:
            break
        layout, loss, best = moved, trial, merit
    return best, layout, loss


def search(
    judges: Judges, dim: int, loss: Loss, choose_step: bool, starts: int, max_iter: int, seed: int
) -> tuple[Layout, Loss, bool]:
    """The best layout found, the loss that it minimises, and whether its last descent converged."""
    rng, sample = np.random.default_rng(seed), judges
    if np.count_nonzero(judges.weights) > (size := _sample_size(judges)):
        drawn = np.searchsorted(np.cumsum(judges.weights), (np.arange(size) + rng.random()) / size)
        sample = _select(judges, drawn, np.ones(size))
    with threadpool_limits(1):
        runs = [_loosened(x, sample, loss, choose_step) for x in _finalists(sample, dim, loss, starts, rng)]
        _, layout, loss = max(runs, key=lambda run: run[0])
        fit = descend(layout, sample, loss)[2]
        if sample is judges:
            layout = _relocated(layout, fit, judges, loss)
        elif judges.design is None:
            layout = _placed(layout.items, judges, loss._replace(exchange=_exchange_rate(fit, sample, loss)))
        else:
            layout = layout._replace(stretch=np.full(len(judges.weights), 0.1))
        layout, converged = _polish(descend(layout, judges, loss, 40, 0.02)[0], judges, loss, max_iter)
    return layout, loss, converged


def _sample_size(judges: Judges) -> int:
    """Enough judges that each item is seen about as often as in a sample of complete rankings."""
    return 16 * round(_SAMPLE / judges.known.mean() / 16)
