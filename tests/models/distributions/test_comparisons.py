"""BradleyTerry, Davidson and MaxDiff, against plain enumeration."""

from collections import Counter

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import pytest
from numpyro.infer import MCMC, NUTS
from scipy.stats import beta, chisquare

from rankmix.models import BradleyTerry, Davidson, MaxDiff, Partial
from tests import plain_comparisons as plain

WORTH = np.array([0.7, 2.9, 0.2, 1.3, 4.1])
FOUR = np.array([True, True, False, True, True])
TWO = np.array([False, True, False, True, False])
CASES = {
    "bradley_terry": (BradleyTerry, (), TWO, plain.strict_orders([1, 3]), ()),
    "davidson": (Davidson, ([0.6, 0, 1.7],), FOUR, [*plain.weak_orders([0, 1, 3, 4])], ({2: 0.6, 4: 1.7},)),
    "maxdiff": (MaxDiff, (), FOUR, plain.strict_orders([0, 1, 3, 4]), ()),
}


@pytest.mark.parametrize("model", CASES)
def test_probabilities_and_draws_match_enumeration(model):
    law_of, arguments, shown, outcomes, plain_arguments = CASES[model]
    law = law_of(WORTH, *arguments, shown=shown)
    rows = np.array([plain.ranks_of(answer, 5) for answer in outcomes])
    expected = np.array([getattr(plain, model)(answer, WORTH, *plain_arguments) for answer in outcomes])
    assert expected.sum() == pytest.approx(1)
    traced = jax.jit(lambda law, rows: law.log_prob(rows))
    for found in (law.log_prob(rows), traced(law, rows), law_of(WORTH, *arguments).log_prob(rows)):
        assert np.exp(found) == pytest.approx(expected, rel=1e-5)
        assert np.array_equal(np.isneginf(found), expected == 0)
    assert law.log_prob(np.array([1, 0, 2, 0, 0])) == -np.inf  # other items than those shown

    n = 10_000
    seen = Counter(map(tuple, np.asarray(law.sample(jax.random.key(0), (n,)))))
    observed = [seen[tuple(row)] for row in rows[expected > 0]]
    assert sum(observed) == n
    assert chisquare(observed, n * expected[expected > 0]).pvalue > 1e-3


def test_values_that_are_no_outcomes():
    law = BradleyTerry(WORTH, validate_args=False)
    found = law.log_prob(np.array([[1, 0, 0, 1, 0], [1, 2, 3, 0, 0], [0, 2, 3, 0, 0], [0, 0, 0, 0, 0]]))
    assert np.exp(found) == pytest.approx([plain.bradley_terry(((0, 3),), WORTH), 0, 0, 1])
    assert Davidson(WORTH, 0.5).log_prob([1, 1, 1, 0, 0]) == -np.inf
    found = MaxDiff(WORTH).log_prob(np.array([[1, 2, 2, 4, 0], [1, 1, 3, 3, 0]]))
    assert np.exp(found[0]) == pytest.approx(plain.maxdiff(((0,), (1, 2), (3,)), WORTH)) and np.isnan(
        found[1]
    )
    with pytest.raises(ValueError, match="two items"):
        BradleyTerry(WORTH, shown=FOUR)


def test_worths_and_items_shown_broadcast():
    worths = np.stack([WORTH, 1 / WORTH, WORTH**2])[:, None]
    law = Davidson(worths, 0.5, shown=np.stack([TWO, FOUR]))
    draws = law.sample(jax.random.key(0), (4,))
    assert draws.shape == (4, 3, 2, 5) and ((draws > 0) == np.stack([TWO, FOUR])).all()
    assert law.log_prob(draws)[2, 1, 1] == pytest.approx(Davidson(1 / WORTH, 0.5).log_prob(draws[2, 1, 1]))
    assert ((BradleyTerry(WORTH).sample(jax.random.key(0), (50,)) > 0).sum(1) == 2).all()


def test_top_rows_go_through_partial():
    found = Partial(Davidson(WORTH, 0.6), "top").log_prob(np.array([0, 1, 0, 2, 2]))
    assert np.exp(found) == pytest.approx(plain.davidson(((1,), (3, 4)), WORTH, {2: 0.6}, [0, 2]), rel=1e-5)


@pytest.mark.parametrize("law_of", [BradleyTerry, lambda worth: Davidson(worth, [0.5, 0.0]), MaxDiff])
def test_no_ratio_of_worths_is_too_large_in_single_precision(law_of):
    def log_prob(log_worth):
        return law_of(jnp.exp(log_worth)).log_prob(np.array([1, 2, 0, 0]))

    value, gradient = jax.jit(jax.value_and_grad(log_prob))(jnp.array([-80.0, 80.0, 0.0, 0.0]))
    assert value == pytest.approx(-160) and gradient == pytest.approx(np.array([1, -1, 0, 0]), abs=1e-4)


def test_nuts_finds_the_odds_of_a_draw():
    """Between equal items delta / 2 is those odds, so a flat prior on the rate gives a Beta posterior."""

    def model():
        rate = numpyro.sample("rate", numpyro.distributions.Uniform())
        law = Davidson(np.ones(2), 2 * rate / (1 - rate))
        numpyro.factor("games", np.array([70, 30]) @ law.log_prob(np.array([[2, 1], [1, 1]])))

    @jax.jit  # as one program, which compiles far sooner than its steps
    def sample(key):
        chain = MCMC(NUTS(model), num_warmup=100, num_samples=2000, progress_bar=False)
        chain.run(key)
        return chain.get_samples()["rate"]

    rates = np.asarray(sample(jax.random.key(0)))
    assert (rates.mean(), rates.std()) == pytest.approx((beta.mean(31, 71), beta.std(31, 71)), abs=0.006)
