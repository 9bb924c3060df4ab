"""Fitting the logit of `weights.py`, by Newton's method.

Let x[i] be row i's terms led by a 1, and B[j] the intercept and slopes of component j. An E step shares the
row's n[i] judges out as e[j, i]. The M step raises Q = the sum of e[j, i] log p[j, i], which is concave, with

    the gradient in B[j]              the sum over i of (e[j, i] - n[i] p[j, i]) x[i]
    the curvature in B[j] and B[l]    I(p) = the sum over i of n[i] p[j, i] ([j = l] - p[l, i]) x[i] x[i]'

The log-likelihood itself has the same gradient, and the curvature I(p) - I(r) for the responsibilities r.
"""

from typing import NamedTuple, TypeAlias

import numpy as np
from jaxtyping import Float

from rankmix.inference.mixture.groups.weights import chunks, log_shares, normalized, times_rows
from rankmix.inference.mixture.parameters import Mixtures, stack, take

Coefficients: TypeAlias = Float[np.ndarray, "*mixtures components 1+terms"]
ByRow: TypeAlias = Float[np.ndarray, "*mixtures components rows"]
Curvature: TypeAlias = Float[np.ndarray, "*mixtures coefficients coefficients"]

_RIDGE = 1e-10  # with a share of the largest curvature, it keeps a step along a flat direction finite
_RIDGE_SHARE = 1e-14
_LONGEST_STEP = 10.0  # in any judge's log odds, beyond the largest that they have now
_MOST_HALVINGS = 12
_MOST_STEPS = 100
_LEAST_GAIN = 1e-9  # in log-likelihood
_ROUNDING = 1e-13  # a share of Q by which it may seem to fall
NEGLIGIBLE = 1e-3  # a part of a direction of length 1 that is only the error in finding it


class SlopePenalty(NamedTuple):
    """-strength / 2 times the squared length of the standardised slopes, or of their part in `directions`."""

    strength: float
    # Changes of the coefficients along which the likelihood has no maximum. None is for all the slopes.
    directions: Float[np.ndarray, "directions components 1+terms"] | None = None

    def curvature(self, n_components: int, n_terms: int) -> Curvature:
        is_slope = np.tile(np.arange(1 + n_terms) > 0, n_components)
        if self.directions is None:
            return self.strength * np.diag(is_slope.astype(float))
        in_slopes = self.directions.reshape(len(self.directions), -1) * is_slope
        _, lengths, basis = np.linalg.svd(in_slopes, full_matrices=False)
        basis = basis[lengths > NEGLIGIBLE]
        return self.strength * basis.T @ basis

    def log_density(self, mixtures: Mixtures) -> Float[np.ndarray, "*mixtures"]:
        assert mixtures.slopes is not None
        flat = _flat(coefficients_of(mixtures))
        return -np.vecdot(flat @ self.curvature(*mixtures.slopes.shape[-2:]), flat) / 2


def coefficients_of(mixtures: Mixtures) -> Coefficients:
    return np.concatenate([mixtures.log_weights[..., None], np.asarray(mixtures.slopes)], axis=-1)


def with_coefficients(mixtures: Mixtures, coefficients: Coefficients) -> Mixtures:
    return normalized(mixtures._replace(log_weights=coefficients[..., 0], slopes=coefficients[..., 1:]))


class Logit:
    """The steps on one design, for mixtures of one size."""

    def __init__(
        self, design: Float[np.ndarray, "rows terms"], n_components: int, penalty: SlopePenalty | None
    ) -> None:
        n_rows, n_terms = design.shape
        self.terms = np.column_stack([np.ones(n_rows), design])
        self.stiffness = (penalty or SlopePenalty(0)).curvature(n_components, n_terms)
        # The changes that move all components alike have no curvature of their own, and no gradient.
        self.anchor = np.kron(np.ones((n_components, n_components)), np.eye(1 + n_terms))

    def log_weights(self, coefficients: Coefficients) -> ByRow:
        return log_shares(times_rows(coefficients, self.terms))

    def m_step(self, mixtures: Mixtures, expected_counts: ByRow) -> Mixtures:
        """A batch after one Newton step on Q, which each mixture halves until it gains."""
        now = coefficients_of(mixtures)
        counts = expected_counts.sum(-2)
        log_weights = self.log_weights(now)
        weights = np.exp(log_weights)
        gradient = self._gradient(now, expected_counts - counts[:, None] * weights)
        curvature = self.information(weights, counts) + self.stiffness + self.anchor
        ridge = _RIDGE + _RIDGE_SHARE * curvature.max((-2, -1), keepdims=True)
        step = np.linalg.solve(curvature + ridge * np.eye(len(self.anchor)), gradient[..., None])
        step = self._shortened(step.reshape(now.shape), log_weights)

        to_beat = np.vecdot(expected_counts, log_weights).sum(-1) + self._log_penalty(now)
        to_beat -= _ROUNDING * np.abs(to_beat)
        stepped = now.copy()
        trying = np.arange(len(now))
        for _ in range(_MOST_HALVINGS):
            tried = now[trying] + step[trying]
            q = np.vecdot(expected_counts[trying], self.log_weights(tried)).sum(-1) + self._log_penalty(tried)
            gains = q >= to_beat[trying]
            stepped[trying[gains]] = tried[gains]
            trying = trying[~gains]
            if not len(trying):
                break
            step /= 2
        return with_coefficients(mixtures, stepped)

    def stepped(self, mixture: Mixtures, expected_counts: ByRow, n_steps: int = 1) -> Mixtures:
        """One mixture after so many such steps."""
        batch = stack([mixture])
        for _ in range(n_steps):
            batch = self.m_step(batch, expected_counts[None])
        return take(batch, 0)

    def maximized(self, mixture: Mixtures, log_probs: ByRow, counts: Float[np.ndarray, " rows"]) -> Mixtures:
        """One mixture with the likeliest coefficients for components that give the rows these `log_probs`.

        Where there are none, each step takes the weights that are on their way to 0 a factor e nearer.
        """

        def evaluated(coefficients: Coefficients) -> tuple[float, ByRow, ByRow]:
            log_weights = self.log_weights(coefficients)
            log_joint = log_weights + log_probs
            largest = log_joint.max(0)
            joint = np.exp(log_joint - largest)
            total = joint.sum(0)
            objective = counts @ (np.log(total) + largest - baseline) + self._log_penalty(coefficients)
            return float(objective), log_weights, joint / total

        baseline = log_probs.max(0)  # without it, rounding would hide the last gains
        now = coefficients_of(mixture)
        objective, log_weights, responsibilities = evaluated(now)
        for _ in range(_MOST_STEPS):
            weights = np.exp(log_weights)
            gradient = self._gradient(now, counts * (responsibilities - weights))
            observed = self.information(weights, counts) - self.information(responsibilities, counts)
            # Where the likelihood curves upward, the size of the curvature still gives a step that climbs.
            sizes, axes = np.linalg.eigh(observed + self.stiffness + self.anchor)
            step = axes @ (gradient @ axes / (np.abs(sizes) + _RIDGE + _RIDGE_SHARE * np.abs(sizes).max()))
            if gradient @ step < _LEAST_GAIN:
                break
            step = self._shortened(step.reshape(now.shape), log_weights)
            for _ in range(_MOST_HALVINGS):
                tried = evaluated(now + step)
                if tried[0] > objective:
                    break
                step /= 2
            else:
                break
            now = now + step
            objective, log_weights, responsibilities = tried
        return with_coefficients(mixture, now)

    def information(self, shares: ByRow, counts: Float[np.ndarray, "*mixtures rows"]) -> Curvature:
        """I(shares). A component's own block is minus the sum of its others, which loses no digits."""
        *batch, n_components, n_rows = shares.shape
        width = self.terms.shape[1]
        blocks = np.zeros((*batch, n_components, width, n_components, width))
        first, second = np.triu_indices(n_components, 1)
        n_pairs = int(np.prod(batch)) * len(first)
        sums = np.zeros((*batch, len(first), width, width))
        for rows in chunks(n_rows, n_pairs * width) if n_pairs else ():
            terms = self.terms[rows]
            pairs = shares[..., first, rows] * shares[..., second, rows] * counts[..., None, rows]
            weighted = pairs[..., None, :] * np.ascontiguousarray(terms.T)
            sums += (weighted.reshape(-1, len(terms)) @ terms).reshape(sums.shape)
        for pair, (one, other) in enumerate(zip(first, second, strict=True)):
            for j, l, sign in ((one, one, 1), (other, other, 1), (one, other, -1), (other, one, -1)):  # noqa: E741
                blocks[..., j, :, l, :] += sign * sums[..., pair, :, :]
        return blocks.reshape(*batch, *self.anchor.shape)

    def _gradient(self, coefficients: Coefficients, residuals: ByRow) -> Float[np.ndarray, "*mixtures _"]:
        return _flat(residuals @ self.terms) - _flat(coefficients) @ self.stiffness

    def _log_penalty(self, coefficients: Coefficients) -> Float[np.ndarray, "*mixtures"]:
        flat = _flat(coefficients)
        return -np.vecdot(flat @ self.stiffness, flat) / 2

    def _shortened(self, step: Coefficients, log_weights: ByRow) -> Coefficients:
        """Where weights are near 0 or 1 there is little curvature, and Newton's step is far too long."""
        length = np.abs(times_rows(step, self.terms)).max((-2, -1), keepdims=True)
        longest = _LONGEST_STEP - log_weights.min((-2, -1), keepdims=True)
        return step / np.maximum(length / longest, 1)


def _flat(coefficients: Coefficients) -> Float[np.ndarray, "*mixtures coefficients"]:
    return coefficients.reshape(*coefficients.shape[:-2], -1)
