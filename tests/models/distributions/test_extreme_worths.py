"""Worths whose ratios leave the range of a float, against enumeration in decimal arithmetic."""

from decimal import Decimal

import jax
import jax.numpy as jnp
import numpy as np
import pytest

from rankmix import models
from tests import enumeration as plain

PATTERN = np.array([-0.99, 1.0, -1.0, 0.1])  # the log worths, as shares of the largest
COMPLETE = [[3, 1, 4, 2], [2, 4, 1, 3]]
ROWS = [
    (None, COMPLETE),
    ("top", [*COMPLETE, [0, 1, 0, 2], [0, 0, 1, 0], [0, 0, 0, 0]]),
    ("top", [[3, 1, 3, 2], [0, 1, 4, 0]]),
    ("subset", [[2, 0, 1, 0], [2, 1, 3, 0], [0, 2, 1, 0]]),
]


def exact(model, log_worths, rows, partial):
    worths = [Decimal(value).exp() for value in log_worths]
    weights = {ranks: plain.weight(model, ranks, None, worths) for ranks in plain.outcomes(len(worths))}
    shares = [plain.row_probability(weights, row, partial or "top") / sum(weights.values()) for row in rows]
    return np.array([float(share.ln()) for share in shares])


def scored(model, worths, rows, partial):
    law = plain.distribution(model, None, worths)
    return (models.Partial(law, partial) if partial else law).log_prob(np.array(rows))


@pytest.mark.parametrize(
    ("model", "double", "largest"),
    [("plackett_luce", False, 87.0), ("plackett_luce", True, 700.0), ("mbt", False, 87.0)],
)
def test_values_and_gradients_over_the_whole_range_of_a_float(model, double, largest):
    log_worths, nudge = PATTERN * largest, 1e-4
    for partial, rows in ROWS:

        def total(log_worths, partial=partial, rows=rows):
            log_probs = scored(model, jnp.exp(log_worths), rows, partial)
            return log_probs.sum(), log_probs

        with jax.enable_x64(double):
            gradient, log_probs = jax.jit(jax.grad(total, has_aux=True))(log_worths)
        expected = exact(model, log_worths, rows, partial)
        nudged = [exact(model, log_worths + step, rows, partial).sum() for step in nudge * np.eye(4)]
        np.testing.assert_allclose(log_probs, expected, atol=1e-10 if double else 2e-4)
        np.testing.assert_allclose(gradient, (nudged - expected.sum()) / nudge, atol=1e-3)


@pytest.mark.parametrize("model", ["plackett_luce", "mbt"])
def test_numpy_worths_that_single_precision_cannot_hold(model):
    for worths in (np.exp(PATTERN * 200), np.float32([1e-40, 1, 3e-40, 2])):
        expected = exact(model, np.log(worths.astype(float)), COMPLETE, None)
        found = jax.jit(lambda worths=worths: scored(model, worths, COMPLETE, None))()
        np.testing.assert_allclose(found, expected, atol=5e-4)
