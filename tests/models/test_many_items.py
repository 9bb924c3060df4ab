"""The methods for long rows: against enumeration when forced on short ones, and their memory at full size."""

import sys
from math import lgamma, log

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import rankmix as rm
from rankmix import models
from rankmix.kernels import constraints
from rankmix.models.observed import log_prob_list
from rankmix.models.registry import FAMILIES
from rankmix.models.rows import Listing
from tests import enumeration as plain

ANY_SIZE = ["kendall", "generalized_kendall", "cayley", "plackett_luce"]
CENTER = np.array([3, 1, 2, 5, 4])
MANY = 100_000
pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


@pytest.fixture
def every_row_is_long(monkeypatch, x64):
    """Tests that use this call the families directly, so that no program compiled meanwhile is shared."""
    for name, module in list(sys.modules.items()):
        if name.startswith("rankmix.") and "ALL_PAIRS_ITEMS" in vars(module):
            monkeypatch.setattr(module, "ALL_PAIRS_ITEMS", 1)


def bound(model, param):
    family = FAMILIES[model]
    return family, family.bind(
        family.internal_parametrization(5).values_of({plain.param_name(model): param}), 5
    )


def listing(row):
    items = np.argsort(np.where(row > 0, row, 6), kind="stable")
    return Listing(items, row[items])


def flat_param(model, m, theta=1.0):
    return {"plackett_luce": np.ones(m), "generalized_kendall": np.full(m - 1, theta)}.get(model, theta)


@pytest.mark.usefixtures("every_row_is_long")
@pytest.mark.parametrize("model", ANY_SIZE)
def test_long_methods_follow_the_definition(model):
    param = plain.example_param(model, 5)
    (family, params), table = bound(model, param), plain.probabilities(model, CENTER, param)
    center = jnp.asarray(CENTER)
    found = jax.jit(jax.vmap(lambda ranks: family.log_prob(ranks, center, params)))(np.array(list(table)))
    np.testing.assert_allclose(np.exp(found), list(table.values()), rtol=1e-11)

    score = jax.jit(lambda row: log_prob_list(family, row, center, params, False))
    tied = [[2, 2, 1, 0, 0], [1, 4, 1, 4, 1]] if model == "kendall" else []
    for row in [[2, 0, 1, 0, 0], [0, 1, 0, 2, 3], [0] * 5, [2, 4, 1, 5, 3], *tied]:
        assert np.exp(score(listing(np.array(row)))) == pytest.approx(
            plain.row_probability(table, row, "top")
        )

    keys = jax.random.split(jax.random.key(0), 20_000)
    draw = jax.jit(jax.vmap(lambda key, row: family.sample_rest(key, row, center, params), (0, None)))
    for row in ([0] * 5, [0, 0, 0, 1, 0], [1, 2, 0, 0, 0]):
        agreeing = {ranks: p for ranks, p in table.items() if plain.agrees(ranks, row, "top")}
        assert plain.follows(draw(keys, np.array(row)), agreeing) > 1e-4


@pytest.mark.usefixtures("every_row_is_long")
@pytest.mark.parametrize("partial", ["top", "subset"])
def test_long_rows_are_completed_evenly(partial):
    every = np.array(plain.outcomes(5))
    complete = jax.jit(
        jax.vmap(lambda p, row: constraints.complete_by(p, row, partial == "subset"), (0, None))
    )
    for row in ([2, 2, 1, 0, 0], [0, 4, 4, 0, 1], [0] * 5):
        agreeing = [ranks for ranks in plain.outcomes(5) if plain.agrees(ranks, row, partial)]
        found, times = np.unique(complete(every, np.array(row)), axis=0, return_counts=True)
        assert list(map(tuple, found.tolist())) == agreeing and len(set(times)) == 1
        log_count = constraints.log_completion_count(jnp.array(row), partial == "subset")
        assert log_count == pytest.approx(log(len(agreeing)))


@pytest.mark.parametrize("model", ANY_SIZE)
def test_a_hundred_thousand_items_in_single_precision(model):
    center = np.arange(1, MANY + 1)
    top_five = center * (center <= 5)

    def scores(param, ranks, top):
        law = plain.distribution(model, center, param)
        return law.log_prob(ranks), models.Partial(law).log_prob(top)

    inputs = (flat_param(model, MANY), center[::-1], top_five)
    program = jax.jit(scores).lower(*inputs).compile()
    assert program.memory_analysis().temp_size_in_bytes < 1000 * MANY
    left = np.arange(MANY, 0, -1)
    if model == "plackett_luce":
        distance, log_factors = 0, np.log(left)
    elif model == "cayley":
        distance, log_factors = MANY / 2, np.log1p((left - 1) / np.e)
    else:
        distance, log_factors = MANY * (MANY - 1) / 2, np.log(np.expm1(-left) / np.expm1(-1))
    expected = [-distance - log_factors.sum(), -log_factors[:5].sum()]
    np.testing.assert_allclose(program(*inputs), expected, rtol=1e-5)


@pytest.mark.parametrize("model", ["kendall", "cayley"])
def test_draws_of_many_items_at_both_ends_of_theta(model):
    center = np.random.default_rng(0).permutation(3000) + 1
    uniform, certain = models.Mallows(center, np.array([0.0, 50.0]), model).sample(jax.random.key(0))
    np.testing.assert_array_equal(certain, center)
    np.testing.assert_array_equal(np.sort(uniform), np.arange(1, 3001))
    assert abs(np.corrcoef(uniform, center)[0, 1]) < 4 / np.sqrt(3000)


@pytest.mark.parametrize("listed", [2100, 1500])
def test_a_fit_of_long_lists_finds_a_centre_that_mean_ranks_miss(listed):
    m = 2100
    center = np.random.default_rng(0).permutation(m) + 1
    rows = np.tile(center, (5, 1))
    for row, place in zip(rows, range(100, 1400, 260), strict=True):  # each judge drops one item 40 places
        row[:] = np.where(center == place, place + 40, center - ((center > place) & (center <= place + 40)))
    fit = rm.fit(rm.Rankings(rows * (rows <= listed), partial="top"))
    np.testing.assert_array_equal(fit.centers[0][center <= listed], center[center <= listed])
    theta, left = fit.params["theta"][0], np.arange(m, m - listed, -1)
    log_z = np.log(np.expm1(-theta * left) / np.expm1(-theta)).sum()
    assert fit.loglik == pytest.approx(-5 * (40 * theta + log_z))


def test_a_cayley_fit_of_long_lists_finds_a_centre_that_no_judge_gives():
    center = np.random.default_rng(0).permutation(2100) + 1
    rows = np.asarray(models.Mallows(center, 11.0, "cayley").sample(jax.random.key(0), (7,)))
    assert (rows != center).any(axis=1).all()
    np.testing.assert_array_equal(rm.fit(rows, model="cayley").centers[0], center)


def test_what_a_fit_of_many_items_offers_and_refuses():
    m = 47_000  # past both the ranks that 16 bits hold, and the pairs that 32 do
    rows = np.random.default_rng(0).random((3, m)).argsort(1) + 1
    fit = rm.fit(rows, model="plackett_luce", max_iter=3)
    worth, first = fit.params["worth"][0], rows[:1]
    assert fit.loglik > -3 * lgamma(m + 1)

    top = rm.Rankings(first * (first == 1), partial="top")
    assert fit.log_prob(top)[0] == pytest.approx(log(worth[first.argmin()]))
    best, drawn = fit.impute(top).ranks[0], fit.sample_completions(1, data=top)[0, 0]
    assert (np.diff(worth[np.argsort(best)[1:]]) <= 0).all()
    for ranks in (best, drawn):
        assert ranks[first.argmin()] == 1 and (np.sort(ranks) == np.arange(1, m + 1)).all()
    nearly_all = fit.impute(rm.Rankings(first * (first < m - 1), partial="top")).ranks
    assert (np.minimum(nearly_all, m - 1) == np.minimum(first, m - 1)).all()

    with pytest.raises(ValueError, match="reaches 10,000 items, and there are 47,000"):
        fit.sample_completions(1, data=rm.Rankings(first * (first < 3), partial="subset"))


def test_simulated_rank_probabilities_have_a_limit():
    rows = np.random.default_rng(0).random((3, 5001)).argsort(1) + 1
    fit = rm.fit(rows, model="plackett_luce", max_iter=1)
    with pytest.raises(ValueError, match=r"reach 5,000 items.*sample_completions"):
        fit.rank_probabilities(rm.Rankings(rows[:1] * (rows[:1] == 1), partial="top"))
