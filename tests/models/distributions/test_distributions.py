"""One table of distributions, tested against enumeration."""

import json
from math import lgamma

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, Predictive

from rankmix import DataError, models
from tests import enumeration as plain
from tests.enumeration import MODELS, STRICT_MODELS, distribution, example_param

CENTER = (3, 1, 2, 5, 4)
ROWS = {
    "top": [[2, 0, 1, 0, 0], [1, 0, 0, 5, 2], [2, 2, 1, 5, 4], [0, 3, 3, 0, 1], [0] * 5, [2, 4, 1, 0, 3]],
    "subset": [[2, 0, 1, 0, 3], [0, 2, 2, 1, 0], [0, 0, 1, 0, 0], [2, 4, 1, 5, 3]],
}
pytestmark = pytest.mark.usefixtures("x64")


@pytest.mark.parametrize("model", MODELS)
def test_probabilities_and_samples_follow_the_definition(model):
    param = example_param(model, 5)
    table, law = plain.probabilities(model, CENTER, param), distribution(model, CENTER, param)
    computed = np.exp(law.log_prob(np.array(list(table))))
    np.testing.assert_allclose(computed, list(table.values()), rtol=1e-11)
    assert computed.sum() == pytest.approx(1, abs=1e-12)
    assert plain.follows(law.sample(jax.random.key(0), (30_000,)), table) > 1e-4


@pytest.mark.parametrize("center", [(1, 1, 3, 4, 5), (4, 1, 4, 2, 2), (1, 1, 1, 1, 1), (2, 2, 5, 1, 2)])
def test_kemeny_with_tied_centres(center):
    table, law = plain.probabilities("kemeny", center, 0.6), models.Mallows(center, 0.6, "kemeny")
    np.testing.assert_allclose(np.exp(law.log_prob(np.array(list(table)))), list(table.values()), rtol=1e-11)
    assert plain.follows(law.sample(jax.random.key(0), (30_000,)), table) > 1e-4


def test_kemeny_around_a_strict_centre_of_many_items(monkeypatch):
    from rankmix.models.families import kemeny

    monkeypatch.setattr(kemeny, "MAX_TIED_CENTER_ITEMS", 3)
    law = models.FamilyDistribution(kemeny.Kemeny(), CENTER, {"theta": 0.4})
    table = plain.probabilities("kemeny", CENTER, 0.4)
    np.testing.assert_allclose(np.exp(law.log_prob(np.array(list(table)))), list(table.values()), rtol=1e-11)
    assert plain.follows(law.sample(jax.random.key(0), (30_000,)), table) > 1e-4


@pytest.mark.parametrize("model", STRICT_MODELS)
def test_partial_rows_sum_over_their_completions(model):
    param = example_param(model, 5)
    table, law = plain.probabilities(model, CENTER, param), distribution(model, CENTER, param)
    top_k = [[2, 0, 1, 0, 0], [0, 0, 0, 1, 0], [2, 4, 1, 5, 3], [0] * 5]
    for partial, rows in [*ROWS.items(), ("top", top_k)]:
        expected = [plain.row_probability(table, row, partial) for row in rows]
        np.testing.assert_allclose(np.exp(models.Partial(law, partial).log_prob(rows)), expected, rtol=1e-11)


@pytest.mark.parametrize("model", MODELS)
def test_batches_pass_through_jit_and_have_gradients(model):
    centers, rows = (
        np.array([[2, 3, 1, 4], [4, 1, 3, 2]]),
        np.array([[3, 1, 0, 2], [0, 0, 1, 0], [2, 4, 1, 3]]),
    )
    params = np.array([example_param(model, 4), example_param(model, 4, 0.5)])

    def total(params, rows):
        mixture = dist.MixtureSameFamily(
            dist.Categorical(np.array([0.3, 0.7])), distribution(model, centers, params)
        )
        return jax.jit(lambda law, value: law.log_prob(value))(models.Partial(mixture), rows).sum()

    def expected(params):
        tables = [plain.probabilities(model, c, p) for c, p in zip(centers, params, strict=True)]
        if model == "kemeny":
            tied_last = [tuple(np.where(row > 0, row, (row > 0).sum() + 1)) for row in rows]
            return np.log([0.3 * tables[0][row] + 0.7 * tables[1][row] for row in tied_last]).sum()
        return np.log(
            [np.dot([0.3, 0.7], [plain.row_probability(t, row, "top") for t in tables]) for row in rows]
        ).sum()

    value, gradient = jax.jit(jax.value_and_grad(total))(params, rows)
    direction = np.random.default_rng(0).normal(size=params.shape)
    slope = (expected(params + 1e-6 * direction) - expected(params - 1e-6 * direction)) / 2e-6
    assert value == pytest.approx(expected(params), rel=1e-11)
    assert (gradient * direction).sum() == pytest.approx(slope, rel=1e-6)


def test_batched_samples_belong_to_their_own_parameters():
    centers = np.array([[2, 3, 1, 4], [4, 1, 3, 2], [1, 4, 2, 3]])
    law = models.Mallows(centers, np.array([[50.0], [0.0]]))
    draws = np.asarray(law.sample(jax.random.key(0), (40,)))
    assert law.batch_shape == (2, 3)
    assert law.log_prob(draws).shape == (40, 2, 3)
    assert (draws[:, 0] == centers).all()
    assert (draws[:, 1] != centers).any(axis=(0, 2)).all()


def test_reference_values(shared):
    for case in json.loads((shared / "reference" / "log_probs.json").read_text()):
        law = models.Partial(distribution(case["model"], case["center"], case["param"]), case["partial"])
        assert law.log_prob(case["ranks"]) == pytest.approx(case["log_prob"], abs=1e-9), case


@pytest.mark.parametrize("metric", ["kendall", "cayley", "hamming", "footrule"])
def test_a_thousand_items_stay_finite_in_single_precision(metric):
    with jax.enable_x64(False):
        center, thetas = np.random.default_rng(0).permutation(1000) + 1, np.array([0, 1e-6, 0.01, 1, 50])
        draws = models.Mallows(center, thetas, metric).sample(jax.random.key(0))
        gradient, log_probs = jax.jit(
            jax.grad(
                lambda t: (lambda lp: (lp.sum(), lp))(models.Mallows(center, t, metric).log_prob(draws)),
                has_aux=True,
            )
        )(thetas)
    assert np.isfinite(log_probs).all() and np.isfinite(gradient).all()
    assert log_probs[0] == pytest.approx(-lgamma(1001), rel=1e-5)
    assert log_probs[-1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize(
    ("metric", "m"), [("spearman", 20), ("spearman", 13), ("ulam", 40), ("footrule", 20)]
)
def test_counted_normalisers_beyond_enumeration(metric, m):
    center, theta = np.arange(1, m + 1), {"spearman": 0.02, "ulam": 2.0, "footrule": 0.3}[metric]
    assert models.Mallows(center, 0.0, metric).log_prob(center) == pytest.approx(-lgamma(m + 1), rel=1e-12)
    law = models.Mallows(center, theta, metric)
    if metric == "ulam":
        observed = [
            plain.distance(metric, row, center) for row in np.asarray(law.sample(jax.random.key(0), (300,)))
        ]
        mean = jax.grad(lambda t: models.Mallows(center, t, metric).log_prob(center))(theta)
        assert abs(np.mean(observed) - mean) < 4 * np.std(observed) / np.sqrt(300)
    else:  # a top-k row is normalised by the subset recursion instead of by the counts
        assert models.Partial(law).log_prob(center) == pytest.approx(float(law.log_prob(center)), rel=1e-11)


def test_isr_at_certainty_and_at_fourteen_items():
    certain = models.ISR([2, 3, 1], 1.0)
    assert certain.log_prob([2, 3, 1]) == pytest.approx(0, abs=1e-12)
    assert certain.log_prob([3, 1, 2]) == -np.inf
    assert (certain.sample(jax.random.key(0), (20,)) == np.array([2, 3, 1])).all()
    slope = jax.grad(lambda pi: models.ISR([2, 3, 1], pi).log_prob([2, 3, 1]))(1.0)
    assert slope == pytest.approx(1 + 5 / 3)  # the mean number of comparisons
    center = np.random.default_rng(0).permutation(14) + 1
    assert models.ISR(center, 0.5).log_prob(center[::-1]) == pytest.approx(-lgamma(15))


def test_plackett_luce_keeps_precision_when_the_listed_items_hold_nearly_all_worth():
    law = models.Partial(models.PlackettLuce([1e-20, 1.0, 3e-20, 1e-20]))
    assert np.exp(law.log_prob([0, 1, 2, 0])) == pytest.approx(0.6)


def test_nuts_and_predictive():
    rows = np.array(models.Mallows(CENTER, 0.8).sample(jax.random.key(1), (400,)))
    rows[rows > 3] = 0

    def model(rows=None):
        theta = numpyro.sample("theta", dist.Exponential(0.1))
        with numpyro.plate("judge", 400):
            numpyro.sample("ranks", models.Partial(models.Mallows(jnp.array(CENTER), theta)), obs=rows)

    mcmc = MCMC(NUTS(model), num_warmup=100, num_samples=200, progress_bar=False)
    mcmc.run(jax.random.key(0), rows)
    theta = mcmc.get_samples()["theta"]
    assert abs(theta.mean() - 0.8) < 4 * theta.std() < 0.3
    assert Predictive(model, mcmc.get_samples())(jax.random.key(1))["ranks"].shape == (200, 400, 5)


def test_bad_arguments_name_the_cause():
    law = models.Mallows(CENTER, 0.5)
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert (law.log_prob(np.array([[1, 1, 3, 4, 5], [0, 1, 2, 3, 4]])) == -np.inf).all()
    for call, message in [
        (lambda: law.log_prob([1, 2, 3]), "of 5 items"),
        (lambda: models.Mallows([0, 1, 2], 0.5), "rank vector of 1 to 3"),
        (lambda: models.Mallows([1, 1, 3], 0.5), "without ties"),
        (lambda: models.Mallows(CENTER, -0.5), "theta"),
        (lambda: models.Mallows(CENTER, 0.5, "euclid"), "choose from kendall"),
        (lambda: models.Mallows(CENTER, 0.5, "generalized_kendall"), r"shape \(4,\)"),
        (lambda: models.Mallows(np.arange(1, 22), 0.5, "spearman"), "up to 20 items.*kendall"),
        (lambda: models.Mallows([1, 1, *range(3, 14)], 0.5, "kemeny"), "ties for up to 12"),
        (
            lambda: models.Partial(models.Mallows(np.arange(1, 31), 1.0), "subset").log_prob(
                [1, 2] + [0] * 28
            ),
            "20",
        ),
    ]:
        with pytest.raises(ValueError, match=message):
            call()
    with pytest.raises(DataError, match="has a gap"):
        models.Partial(models.Mallows(CENTER, 0.5, "kemeny")).log_prob([1, 0, 0, 5, 2])
