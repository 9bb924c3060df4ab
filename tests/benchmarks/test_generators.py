import numpy as np
import pytest

from benchmarks import generators, trust
from tests import enumeration as plain

CENTER = (2, 3, 1, 4)


@pytest.mark.parametrize("model", trust.MODELS)
def test_a_generator_follows_the_enumerated_distribution(model):
    rng = np.random.default_rng(0)
    param = trust.true_parameter(rng, model, 4, strong=False)[1]
    ranks = generators.draw(rng, model, 4000, CENTER, param)
    assert plain.follows(ranks, plain.probabilities(model, CENTER, param)) > 1e-4


@pytest.mark.parametrize("kind", trust.KINDS)
def test_a_hidden_row_agrees_with_its_ranking(kind):
    rng = np.random.default_rng(0)
    ranks = generators.ranked(rng.random((20, 7)))
    rows, partial = generators.hide(rng, ranks, kind)
    assert all(plain.agrees(one, row, partial) for one, row in zip(ranks, rows, strict=True))
    assert (rows != ranks).any() == (kind != "complete")
