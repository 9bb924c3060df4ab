"""Weak penalties that keep an estimate finite where the likelihood alone has no maximum.

Each is the log-likelihood of a little made-up evidence, whose amount is the `strength` of each flat value.
They work in NumPy, on arrays with any leading axes.
"""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from rankmix.models.rows import Rows
from rankmix.models.wins import has_cycle_of_wins, without_finite_worth

# One disagreement in e**12 comparisons: a fit stops beyond this only where it has seen none at all.
UNBOUNDED_THETA = 12.0
# The judges whom a component may hold only by rounding, and who therefore hold none of its worths back.
_NEGLIGIBLE_JUDGES = 0.05
_RUNAWAY_LOG_DELTA = 3.0  # equal items then draw nine times in ten


class Regularizer(NamedTuple):
    """What a family's parameters need for a penalty."""

    log_penalty: Callable[[np.ndarray, np.ndarray], np.ndarray]
    # The gradient and the curvature, which is a matrix if the last argument is true, and else a diagonal.
    slope: Callable[[np.ndarray, np.ndarray, bool], tuple[np.ndarray, np.ndarray]]
    # Which of a component's flat values have no finite estimate, given the judges that it takes of each row.
    unbounded: Callable[[Rows, np.ndarray, np.ndarray], np.ndarray]
    automatic: bool  # whether penalty="auto" uses it in every fit, and not only in those that must predict
    meaning: str  # what a penalty of {strength} amounts to
    n_spared: int = 0  # the last flat values, which only a fit that must predict ever penalizes
    # Which of those run to an edge that is a fair estimate, but would make some unseen row impossible.
    vanishing: Callable[[Rows, np.ndarray], np.ndarray] | None = None
    names_of: Callable[[np.ndarray], str] | None = None  # of some flat values, where those are not the items


def _ghost_shares(strengths: np.ndarray) -> np.ndarray:
    """Each item's share in the ghost: the mean of the items without a penalty, or else of all."""
    anchors = (strengths == 0) | (strengths > 0).all(-1, keepdims=True)
    return anchors / anchors.sum(-1, keepdims=True)


def _leads(log_worths: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    return log_worths - (_ghost_shares(strengths) * log_worths).sum(-1, keepdims=True)


def _ghost_games(log_worths: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """-2 strength log cosh(lead / 2): `strength` wins and as many losses against a typical item."""
    half_leads = _leads(log_worths, strengths) / 2
    return -2 * (strengths * (np.logaddexp(half_leads, -half_leads) - np.log(2))).sum(-1)


def _ghost_slope(
    log_worths: np.ndarray, strengths: np.ndarray, matrix: bool
) -> tuple[np.ndarray, np.ndarray]:
    leads = _leads(log_worths, strengths)
    shares = _ghost_shares(strengths)
    # Jaakkola and Jordan's bound on the curvature, which unlike the curvature never lets a step overshoot.
    sizes = np.maximum(np.abs(leads), np.finfo(float).eps)
    stiffness = strengths * np.tanh(sizes / 2) / sizes
    pulls = -stiffness * leads
    gradient = pulls - shares * pulls.sum(-1, keepdims=True)
    if not matrix:
        return gradient, stiffness
    contrasts = np.eye(leads.shape[-1]) - shares[..., None, :]
    return gradient, np.swapaxes(contrasts, -1, -2) @ (stiffness[..., None] * contrasts)


def held_rows(judges: np.ndarray) -> np.ndarray:
    """The rows of which a component takes a share that matters, from the judges that it takes of each."""
    lightest_first = np.argsort(judges, kind="stable")
    return np.sort(lightest_first[np.cumsum(judges[lightest_first]) > _NEGLIGIBLE_JUDGES])


def _unbounded_worths(rows: Rows, judges: np.ndarray, log_worths: np.ndarray) -> np.ndarray:
    # A gap is a loss to some unranked item, which the graph of wins cannot show, so there the fit decides.
    if rows.kinds.gapped and np.ptp(log_worths) < UNBOUNDED_THETA:
        return np.zeros(rows.m, bool)
    return without_finite_worth(rows, held_rows(judges))


def _disagreements(thetas: np.ndarray, strengths: np.ndarray) -> np.ndarray:
    """-strength theta: as if the judges' total distance from the centre were `strength` more."""
    return -(strengths * thetas).sum(-1)


def _disagreement_slope(
    thetas: np.ndarray, strengths: np.ndarray, matrix: bool
) -> tuple[np.ndarray, np.ndarray]:
    flat = np.zeros_like(thetas)
    return flat - strengths, flat[..., None] if matrix else flat


def _unbounded_thetas(_rows: Rows, _judges: np.ndarray, thetas: np.ndarray) -> np.ndarray:
    return thetas > UNBOUNDED_THETA


OF_WORTHS = Regularizer(
    _ghost_games,
    _ghost_slope,
    _unbounded_worths,
    automatic=True,
    meaning="{strength:g} of a win and of a loss against an item of typical worth",
)
# A component on one ranking is a distribution like any other, so a fit keeps it, and says that it collapsed.
OF_SPREADS = Regularizer(
    _disagreements,
    _disagreement_slope,
    _unbounded_thetas,
    automatic=False,
    meaning="{strength:g} more of distance from the centre",
)


@cache
def of_worths_and_draws(tie_sizes: tuple[int, ...]) -> Regularizer:
    """For log worths followed by a log delta for each size of draw. The ghost plays only with the worths.

    A delta's own penalty is `strength` draws and as many other outcomes.
    """
    if not tie_sizes:
        return OF_WORTHS
    worths = np.s_[..., : -len(tie_sizes)]
    deltas = np.s_[..., -len(tie_sizes) :]

    def log_penalty(values: np.ndarray, strengths: np.ndarray) -> np.ndarray:
        of_draws = strengths[deltas] * (values[deltas] - 2 * np.logaddexp(0, values[deltas]))
        return _ghost_games(values[worths], strengths[worths]) + of_draws.sum(-1)

    def slope(values: np.ndarray, strengths: np.ndarray, matrix: bool) -> tuple[np.ndarray, np.ndarray]:
        pull, stiffness = _ghost_slope(values[worths], strengths[worths], matrix)
        tilt = np.tanh(values[deltas] / 2)
        gradient = np.concatenate([pull, -strengths[deltas] * tilt], axis=-1)
        diagonal = np.zeros_like(values)
        diagonal[deltas] = strengths[deltas] * (1 - tilt**2) / 2
        if not matrix:
            diagonal[worths] = stiffness
            return gradient, diagonal
        curvature = diagonal[..., None] * np.eye(values.shape[-1])
        curvature[..., : -len(tie_sizes), : -len(tie_sizes)] = stiffness
        return gradient, curvature

    def unbounded(rows: Rows, judges: np.ndarray, values: np.ndarray) -> np.ndarray:
        is_unbounded = np.zeros(len(values), bool)
        is_unbounded[worths] = _unbounded_worths(rows, judges, values[worths])
        # Without an upset, worths can also run off together with delta, which the draws then do not stop.
        has_run = (
            values[deltas].max() > _RUNAWAY_LOG_DELTA and np.ptp(values[worths]) > 2 * _RUNAWAY_LOG_DELTA
        )
        held = held_rows(judges) if has_run else ()
        if len(held) and not has_cycle_of_wins(rows, np.asarray(held)):
            is_unbounded[worths] = True
        return is_unbounded

    def vanishing(rows: Rows, judges: np.ndarray) -> np.ndarray:
        return ~np.isin(tie_sizes, rows.sparse.take(held_rows(judges)).block_sizes())

    return Regularizer(log_penalty, slope, unbounded, True, OF_WORTHS.meaning, len(tie_sizes), vanishing)
