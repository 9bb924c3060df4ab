"""Separation: terms that sort some judges perfectly into a component, or out of it.

The likelihood then rises for ever along some direction v of the coefficients, as those judges' weights go to
0 or 1. Far along it, v changes no weight that is still in doubt, so its information vanishes:

    v' I(p) v / (the mean square of the change that v makes in a judge's log odds)  ->  0

Only such directions get the automatic penalty, so every slope that is finite stays nearly as it was.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import compress

import numpy as np
from jaxtyping import Bool, Float

from rankmix.inference.mixture.groups.design import OPTION, GroupDesign
from rankmix.inference.mixture.groups.logit import NEGLIGIBLE, ByRow, SlopePenalty, coefficients_of
from rankmix.inference.mixture.groups.weights import with_zero_slopes
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.penalty import AUTO_STRENGTH, PenaltyRule
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import memberships

_NO_INFORMATION = 1e-4  # a standard error of 100 in the log odds, even if the components were known
_LEAST_SPREAD = 1e-9  # of a term, which can be constant in a fold or a resample
_FRESH_STEPS = 15
_EMPTY_JUDGES = 0.5
_SHOWN_TERMS = 6


def with_separation(
    problem: Problem, mixture: Mixtures, log_probs: ByRow, rule: PenaltyRule
) -> Problem | None:
    """The problem with the rule's penalty on any further directions that run off; None if none does."""
    known = problem.slope_penalty
    n_components = len(mixture.log_weights)
    if problem.design is None or n_components == 1:
        return None
    if known is not None and (known.directions is None or not known.strength):
        return None
    found = _runaway_directions(problem, mixture, log_probs)
    # An empty component's intercept runs off too, as its log weight may without covariates.
    if np.abs(found[..., 1:]).max(initial=0) < NEGLIGIBLE:
        return None
    directions = found if known is None else np.concatenate([np.asarray(known.directions), found])
    if len(directions) > found[0].size:  # every direction has had its turn
        return None
    strength = AUTO_STRENGTH if rule.setting == "auto" else 0.0
    return replace(problem, slope_penalty=SlopePenalty(strength, directions))


def _runaway_directions(
    problem: Problem, mixture: Mixtures, log_probs: ByRow
) -> Float[np.ndarray, "directions components 1+terms"]:
    """An orthonormal basis of them."""
    n_components = len(mixture.log_weights)
    logit = problem.logit(n_components)
    # EM creeps along such a direction, and may stop while the weights there are merely small.
    coefficients = coefficients_of(logit.maximized(mixture, log_probs, problem.counts))
    weights = np.exp(logit.log_weights(coefficients))
    information = logit.information(weights, problem.counts) + logit.stiffness + logit.anchor

    squares = (logit.terms.T * problem.counts) @ logit.terms / problem.counts.sum()
    spreads, axes = np.linalg.eigh(squares)
    whitening = np.kron(np.eye(n_components), axes / np.sqrt(np.maximum(spreads, _LEAST_SPREAD)))
    sizes, directions = np.linalg.eigh(whitening.T @ information @ whitening)
    basis, _ = np.linalg.qr(whitening @ directions[:, sizes < _NO_INFORMATION])
    return basis.T.reshape(-1, *coefficients.shape)


def drawn_back(problem: Problem, mixture: Mixtures, log_probs: ByRow) -> Mixtures:
    """The logit fitted afresh under the problem's penalty, to the mixture's own memberships.

    Far out along a direction there is no curvature, from which Newton's method could find its way back.
    """
    expected_counts, _ = memberships(problem.log_weights(mixture), log_probs, problem.counts)
    level = with_zero_slopes(mixture._replace(log_weights=np.zeros_like(mixture.log_weights)), problem.design)
    return problem.logit(len(mixture.log_weights)).stepped(level, expected_counts, _FRESH_STEPS)


def finite_logit(
    problem: Problem, mixture: Mixtures, log_probs: ByRow, rule: PenaltyRule
) -> tuple[Problem, Mixtures]:
    """The likeliest coefficients for fixed components, and the problem with any penalty that they needed."""
    while True:
        mixture = problem.logit(len(mixture.log_weights)).maximized(mixture, log_probs, problem.counts)
        widened = with_separation(problem, mixture, log_probs, rule)
        if widened is None:
            return problem, mixture
        if widened.has_slope_penalty:
            mixture = drawn_back(widened, mixture, log_probs)
        problem = widened


def separated_coefficients(
    problem: Problem, groups: GroupDesign, order: np.ndarray
) -> Bool[np.ndarray, "components 1+terms"]:
    """Which reported coefficients move along a direction that runs off, with the components in this order."""
    if problem.slope_penalty is None or problem.slope_penalty.directions is None:
        return np.zeros((len(order), 1 + len(groups.columns)), bool)
    directions = problem.slope_penalty.directions[:, order]
    moves = groups.reported(directions[..., 0], directions[..., 1:]) * np.append(1, groups.scale)
    return np.abs(moves).max(0) > NEGLIGIBLE


def separation_notes(
    problem: Problem, groups: GroupDesign, order: np.ndarray, judges: Float[np.ndarray, " components"]
) -> list[str]:
    """`order` is the result's, and `judges` are those of its components."""
    penalty = problem.slope_penalty
    if penalty is None or penalty.directions is None:
        return []
    separated = separated_coefficients(problem, groups, order)[:, 1:]
    is_empty = judges < _EMPTY_JUDGES
    causes = []
    if separated[~is_empty].any():
        components = np.flatnonzero(separated.any(1) & ~is_empty)
        terms = _named(groups.columns, separated[components].max(0))
        causes.append(
            f"Separation in {OPTION}: some judges are sorted perfectly into or out of a component by "
            f"{terms}, so maximum likelihood gives no finite slope there, in component "
            f"{', '.join(map(str, components))} against component 0."
        )
    if separated[is_empty].any():
        numbers = ", ".join(map(str, np.flatnonzero(is_empty)))
        causes.append(f"Component {numbers} holds no judges, so nothing determines its slopes in {OPTION}.")
    if penalty.strength:
        remedy = (
            f"A weak penalty of {penalty.strength:g} keeps such slopes finite, so their size means little, "
            "and they get no standard error. The log-likelihood does not include it, and penalty=0 leaves it "
            "out."
        )
    else:
        remedy = "Such slopes stand wherever the search stopped, and get no standard error."
    return [" ".join([*causes, remedy])] if causes else []


def _named(columns: Sequence[str], is_chosen: Bool[np.ndarray, " terms"]) -> str:
    names = [repr(name) for name in compress(columns, is_chosen)]
    more = f" and {len(names) - _SHOWN_TERMS} more" if len(names) > _SHOWN_TERMS else ""
    return f"the term{'s' * (len(names) > 1)} {', '.join(names[:_SHOWN_TERMS])}{more}"
