"""Fits run in double precision and distributions at the caller's, in one process and on the same tables."""

import jax
import numpy as np
import pytest

from rankmix import models
from tests import enumeration as plain

CENTER = (2, 3, 1, 4)
GAPPED = np.array([0, 3, 1, 0])


@pytest.mark.parametrize("model", plain.MODELS)
def test_single_precision_after_double(model):
    param = plain.example_param(model, 4)
    table = plain.probabilities(model, CENTER, param)
    for is_double in (True, False):
        with jax.enable_x64(is_double):
            law = plain.distribution(model, CENTER, param)
            draws = np.asarray(law.sample(jax.random.key(0), (3,)))
            expected = [table[tuple(ranks)] for ranks in draws.tolist()]
            np.testing.assert_allclose(np.exp(law.log_prob(draws)), expected, rtol=1e-4)
            if model != "kemeny":
                found = np.exp(models.Partial(law).log_prob(GAPPED))
                assert found == pytest.approx(plain.row_probability(table, GAPPED, "top"), rel=1e-4)
