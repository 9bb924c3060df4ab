"""The Plackett-Luce likelihood of many lists, against its definition."""

import jax
import numpy as np
import pytest

import rankmix as rm
from rankmix.models.likelihoods import choices
from rankmix.models.observed import read_rows
from rankmix.models.registry import FAMILIES


def plain_log_prob(row, worth, partial):
    left = {item for item, rank in enumerate(row) if rank or partial == "top"}
    total = 0.0
    for item in sorted(np.flatnonzero(row), key=lambda item: row[item]):
        total += np.log(worth[item] / sum(worth[other] for other in left))
        left.remove(item)
    return total


@pytest.mark.parametrize("partial", ["top", "subset"])
@pytest.mark.parametrize("spread", [1, 30])
def test_values_and_gradients_follow_the_definition(partial, spread, monkeypatch, x64):
    monkeypatch.setattr(choices, "_CHUNK_CELLS", 200)
    rng, family, m = np.random.default_rng(0), FAMILIES["plackett_luce"], 23
    ranks = rng.permuted(np.tile(np.arange(1, m + 1), (31, 1)), axis=1)
    ranks[ranks > rng.integers(2, m + 1, (31, 1))] = 0
    likelihood = choices.ChoiceLikelihood.of(family, read_rows(family, rm.Rankings(ranks, partial=partial)))
    values, weights, direction = spread * rng.choice([-1.0, 0.3, 1.0], m), rng.random(31), rng.normal(size=m)

    def expected(values):
        return np.array([plain_log_prob(row, np.exp(values), partial) for row in ranks])

    def found(values):
        return likelihood.log_prob(np.arange(1, m + 1), family.bind(values, m))

    gradient = jax.jit(jax.grad(lambda values: weights @ found(values)))(values)
    slope = weights @ (expected(values + 1e-5 * direction) - expected(values - 1e-5 * direction)) / 2e-5
    np.testing.assert_allclose(jax.jit(found)(values), expected(values), rtol=1e-11)
    assert gradient @ direction == pytest.approx(slope, rel=1e-6)


@pytest.mark.parametrize("m", [6, 12])
def test_the_fit_is_that_of_the_general_likelihood(m, monkeypatch):
    rng = np.random.default_rng(0)
    ranks = (rng.gumbel(size=(900, m)) + np.linspace(0, 1, m)).argsort(1).argsort(1) + 1
    data = rm.Rankings(np.where(ranks > rng.integers(3, m + 1, (900, 1)), 0, ranks), partial="top")
    fast = rm.fit(data, model="plackett_luce")
    monkeypatch.setattr(choices, "MAX_WIDTH", 0)
    general = rm.fit(data, model="plackett_luce")
    assert fast.loglik == pytest.approx(general.loglik, abs=1e-4)
    np.testing.assert_allclose(fast.params["worth"], general.params["worth"], atol=1e-4)


def test_worths_at_their_bounds_are_reported():
    scores = np.linspace(0, 80, 30) + np.random.default_rng(0).gumbel(size=(400, 30))
    with pytest.warns(rm.RankmixWarning, match="may be below its maximum"):
        rm.fit(rm.Rankings.from_scores(scores), model="plackett_luce")
