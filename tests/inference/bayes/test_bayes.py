from functools import cache
from itertools import product

import jax
import jax.numpy as jnp
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.infer import MCMC, NUTS, HMCGibbs
from scipy import stats
from scipy.stats import chisquare

import rankmix as rm
from rankmix.inference.bayes import sampling as bayes
from rankmix.inference.bayes.relabelling import ChainRecord
from rankmix.inference.bayes.state import Draw
from rankmix.inference.diagnostics.convergence import convergence_doubts, convergence_table
from rankmix.inference.mixture.labels import relabelled
from rankmix.inference.mixture.parameters import take
from tests import enumeration as plain

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
ROWS, COUNTS = [[2, 3, 1], [0, 0, 1], [1, 3, 2], [0, 3, 0], [1, 1, 3]], [3, 2, 1, 1, 1]
RUN = {"chains": 2, "draws": 2500, "warmup": 200}
THETAS = (np.arange(150) + 0.5) / 25
PRIOR = {"theta": dist.Gamma(2.0, 2.0)}


def worth_grid(scale):
    """Normal log worths of three items, with their inverse-gamma variance integrated out numerically."""
    contrasts = np.array(list(product(np.arange(-5, 5.1, 0.25), repeat=2)))
    log_worths = contrasts @ (np.array([[1, -1, 0], [1, 1, -2]]) / np.sqrt([[2], [6]]))
    variances = stats.invgamma(1.5, scale=1.5 * scale**2).ppf((np.arange(2000) + 0.5) / 2000)
    mass = (np.exp(-(contrasts**2).sum(1, keepdims=True) / (2 * variances)) / variances).mean(1)
    return np.exp(log_worths) / np.exp(log_worths).sum(1, keepdims=True), mass


def grid(model):
    """Parameter values with their prior masses."""
    if model == "isr":
        return 0.5 + (np.arange(100) + 0.5) / 200, np.ones(100)
    if model in ("mbt", "plackett_luce"):
        return worth_grid(0.5)
    values = np.array(list(product(THETAS[2::5], repeat=2))) if model == "generalized_kendall" else THETAS
    return values, (values * np.exp(-2 * values)).reshape(len(values), -1).prod(1)


def row_likelihoods(model, centers, values, rows):
    """(centres, values, rows)"""
    tables = [[plain.probabilities(model, center, value) for value in values] for center in centers]
    if model == "kemeny":
        return np.array([[[t[tuple(row)] for row in rows] for t in line] for line in tables])
    return np.array(
        [[[plain.row_probability(t, row, "top") for row in rows] for t in line] for line in tables]
    )


def assert_mean(draws, expected):
    """Within four standard errors, taken from the means of batches."""
    batches = np.asarray(draws, float).reshape(25, -1, *np.shape(draws)[2:]).mean(1)
    assert (np.abs(batches.mean(0) - expected) <= 4 * batches.std(0, ddof=1) / 5 + 2e-3).all(), (
        batches.mean(0),
        expected,
    )


def check_against_enumeration(model):
    rows = [[2, 3, 1], [2, 2, 1], [1, 3, 2], [1, 1, 1], [1, 1, 3]] if model == "kemeny" else ROWS
    worths = model in ("mbt", "plackett_luce")
    centers, (values, prior) = [(1, 2, 3)] if worths else plain.outcomes(3, model == "kemeny"), grid(model)
    joint = (row_likelihoods(model, centers, values, rows) ** COUNTS).prod(-1) * prior
    joint /= joint.sum()
    priors = PRIOR if model in plain.MALLOWS else None
    post = rm.sample_posterior(
        rm.Rankings(rows, counts=COUNTS, partial="top"), model=model, priors=priors, **RUN
    )
    drawn = post.draws[plain.param_name(model)][:, :, 0]
    assert_mean(drawn, joint.sum(0) @ values)
    assert_mean(drawn**2, joint.sum(0) @ values**2)
    if not worths:
        assert_mean((post.draws["center"] == np.array(centers)).all(-1), joint.sum(1))


@pytest.mark.parametrize("model", plain.MODELS)
def test_the_posterior_matches_enumeration(model):
    check_against_enumeration(model)


@pytest.mark.parametrize("model", ["kendall", "isr"])
def test_the_posterior_with_latent_rankings_matches_enumeration(model, monkeypatch):
    monkeypatch.setattr(bayes, "prefers_exact", lambda problem: False)
    check_against_enumeration(model)


def test_imputing_fitted_rows_does_not_count_them_twice():
    rows, counts, centers = [[1, 2, 3], [0, 0, 1]], [3, 1], plain.outcomes(3)
    table = row_likelihoods("kendall", centers, THETAS, [*rows, [2, 3, 1]])
    joint = (table[..., :2] ** counts).prod(-1) * grid("kendall")[1]
    expected = (joint * table[..., 2] / table[..., 1]).sum() / joint.sum()
    post = rm.sample_posterior(rm.Rankings(rows, counts=counts, partial="top"), priors=PRIOR, **RUN)
    assert post.rank_probabilities()[1, 0, 1] == pytest.approx(expected, abs=0.025)


def test_a_mixture_matches_enumeration():
    rows, counts, centers = [[2, 3, 1], [0, 1, 0], [3, 1, 2]], [6, 2, 3], plain.outcomes(3)
    thetas, shares = THETAS[2::5], (np.arange(30) + 0.5) / 30
    single = row_likelihoods("kendall", centers, thetas, rows).reshape(-1, 3)
    prior = np.tile(thetas * np.exp(-2 * thetas), 6)
    mixed = shares[:, None, None, None] * single[:, None] + (1 - shares[:, None, None, None]) * single
    joint = (mixed**counts).prod(-1) * prior[:, None] * prior
    joint /= joint.sum()
    post = rm.sample_posterior(rm.Rankings(rows, counts=counts, partial="top"), k=2, priors=PRIOR, **RUN)
    weights, drawn = post.draws["weights"], post.draws["center"]
    # Only what does not depend on the labels can be compared.
    assert_mean(weights.prod(-1), joint.sum((1, 2)) @ (shares * (1 - shares)))
    assert_mean(post.draws["theta"].mean(-1), joint.sum((0, 2)) @ np.tile(thetas, 6))
    assert_mean(
        (drawn[..., None, :] == np.array(centers)).all(-1).mean(2), joint.sum((0, 2)).reshape(6, -1).sum(1)
    )
    np.testing.assert_allclose(
        np.exp(post.log_prob(post.data)), np.einsum("wab,wabr->r", joint, mixed), atol=0.03
    )


def test_a_chain_crosses_between_modes_in_proportion():
    # Two sets of centres explain these ballots almost equally well, at different weights and spreads.
    data, modes = rm.datasets.load("apa"), [(4, 3, 5, 1, 2), (3, 4, 5, 1, 2)]
    shares, thetas = np.linspace(0.5, 0.75, 60), np.linspace(0.15, 0.9, 150)
    distances = [
        np.array([plain.distance("kendall", r, c) for r in data.ranks]) for c in [*modes, (2, 3, 1, 5, 4)]
    ]
    *firsts, other = (
        np.exp(-np.outer(thetas, d)) / np.exp(-np.outer(thetas, d)).sum(1, keepdims=True) for d in distances
    )
    log_joint = np.array(
        [[np.log(w * first[:, None] + (1 - w) * other) @ data.counts for w in shares] for first in firsts]
    )
    mass = np.exp(log_joint - log_joint.max() - 0.1 * (thetas[:, None] + thetas)).sum((1, 2, 3))
    post = rm.sample_posterior(data, k=2, chains=2, draws=1500)
    assert 0.02 < mass[1] / mass.sum() < 0.98
    assert_mean((post.draws["center"][:, :, 0] == modes[1]).all(-1), mass[1] / mass.sum())
    assert post.diagnostics["r_hat"].max() < 1.05


def test_simulation_based_calibration():
    rng, ranks = np.random.default_rng(0), []
    for seed in range(60):
        theta, center = rng.gamma(2, 0.5), plain.outcomes(3)[rng.integers(6)]
        table = plain.probabilities("kendall", center, theta)
        data = rm.Rankings(list(table), counts=rng.multinomial(12, list(table.values())))
        post = rm.sample_posterior(data, priors=PRIOR, chains=1, draws=95, warmup=50, seed=seed)
        ranks.append((post.draws["theta"][0, ::5, 0] < theta).sum())
    assert chisquare(np.bincount(np.array(ranks) // 4, minlength=5)).pvalue > 1e-3


@cache
def two_groups(**priors):
    data = rm.Rankings(
        [[2, 3, 1], [3, 2, 1], [2, 1, 3], [1, 2, 3], [0, 0, 0]], counts=[30, 4, 12, 3, 2], items=[*"abc"]
    )
    return rm.sample_posterior(data, k=2, chains=2, draws=500, warmup=200, priors=PRIOR | priors)


def test_each_prior_changes_the_result():
    plain_run = two_groups()
    assert plain_run.centers.tolist() == [[2, 3, 1], [2, 1, 3]]
    assert two_groups(weights=500.0).weights[0] < 0.55 < 0.62 < plain_run.weights[0]
    assert two_groups(theta=dist.Gamma(900.0, 300.0)).params["theta"] == pytest.approx([3, 3], abs=0.3)
    assert abs(plain_run.params["theta"][1] - 3) > 0.5
    data, short = rm.Rankings(ROWS, counts=COUNTS, partial="top"), {"chains": 1, "draws": 200, "warmup": 100}
    pulled = rm.sample_posterior(data, priors={"center": rm.models.Mallows([3, 1, 2], 20.0)}, **short)
    assert pulled.centers.tolist() == [[3, 1, 2]]
    assert (
        rm.sample_posterior(data, model="isr", priors={"pi": dist.Beta(900.0, 10.0)}, **short).params["pi"]
        > 0.97
    )
    worth = rm.sample_posterior(
        data, model="mbt", priors={"worth": dist.Dirichlet(np.array([1.0, 900, 1]))}, **short
    )
    assert worth.params["worth"][0, 1] > 0.9


@pytest.mark.parametrize(
    ("priors", "message"),
    [
        ({"pi": dist.Beta(1.0, 1.0)}, "its priors are weights, center, theta"),
        ({"theta": 3}, "NumPyro distribution"),
        ({"theta": dist.Uniform(-2.0, -1.0)}, "no mass"),
        ({"weights": [1, 2]}, "labels are arbitrary"),
        ({"center": rm.models.Mallows([1, 2], 1.0)}, "of 3 items"),
    ],
)
def test_bad_priors_name_the_cause(priors, message):
    with pytest.raises(ValueError, match=message):
        rm.sample_posterior(rm.Rankings(ROWS, partial="top"), k=2, priors=priors)


def test_summaries_follow_the_draws():
    post = two_groups()
    centers = post.draws["center"].reshape(-1, 2, 3)
    assert post.prob_ahead()[1, 1, 0] == (centers[:, 1, 1] < centers[:, 1, 0]).mean()
    assert post.prob_top(2)[0, 0] == (centers[:, 0, 0] <= 2).mean()
    assert post.rank_intervals().query("component == 0")["item"].tolist() == ["c", "a", "b"]
    drawn = post.to_arviz().posterior["membership"]
    np.testing.assert_allclose(post.membership, drawn.mean(("chain", "draw")), atol=1e-9)
    np.testing.assert_allclose(post.membership_sd, drawn.std(("chain", "draw")), atol=1e-7)
    assert post.impute(rm.Rankings([[0, 0, 1]], items=[*"abc"], partial="top")).ranks.tolist() == [[2, 3, 1]]
    assert post.sample_completions(7).shape == (7, 5, 3)


def test_switched_labels_are_undone():
    record, post = ChainRecord(2, 2, np.ones(2)), two_groups()
    swap = np.arange(500) % 3 == 1
    orders = np.where(swap[:, None], [1, 0], [0, 1])
    mixture = take(post.internal_draws, 0)
    shares = np.array([[0.9, 0.2], [0.1, 0.8]])[orders]
    record.add(Draw(relabelled(mixture, orders), shares, {}))
    np.testing.assert_array_equal(record.mixtures[0].values[0], mixture.values[0])


def test_poor_chains_are_reported():
    with pytest.warns(rm.RankmixWarning, match="worth as few as"):
        post = rm.sample_posterior(two_groups().data, k=2, chains=2, draws=10, warmup=200, priors=PRIOR)
    assert "Take more draws" in post.summary()


def test_potato_agrees_with_bayes_mallows(shared):
    post = rm.sample_posterior(rm.read(shared / "data" / "tables" / "potato.csv"), chains=2)
    assert post.draws["theta"].mean() == pytest.approx(0.822, abs=0.01)
    assert post.draws["theta"].std() == pytest.approx(0.061, abs=0.007)


def test_a_latent_centre_in_a_model_of_ones_own():
    centers, (values, prior) = plain.outcomes(3), grid("kendall")
    rows, counts = ROWS[:3], COUNTS[:3]
    likelihood = (row_likelihoods("kendall", centers, values, rows) ** counts).prod(-1)
    joint = likelihood * prior / (likelihood * prior).sum()
    for model in ("kendall", "cayley"):
        expected = np.log((row_likelihoods(model, centers, [0.7], rows) ** counts).prod(-1).mean())
        summed = rm.models.LatentCenters(rm.Rankings(rows, counts=counts, partial="top"), model=model)
        assert summed.log_marginal({"theta": 0.7}) == pytest.approx(expected, rel=1e-5)
    latent = rm.models.LatentCenters(rm.Rankings(rows, counts=counts, partial="top"))

    def model():
        center, theta = numpyro.sample("center", latent.prior), numpyro.sample("theta", PRIOR["theta"])
        numpyro.factor("ranks", latent.log_likelihood(center, {"theta": theta}))

    def gibbs_fn(rng_key, gibbs_sites, hmc_sites):
        return {"center": latent.draw(rng_key, gibbs_sites["center"], {"theta": hmc_sites["theta"]})}

    mcmc = MCMC(
        HMCGibbs(NUTS(model), gibbs_fn, ["center"]), num_warmup=200, num_samples=4000, progress_bar=False
    )
    mcmc.run(jax.random.key(0))
    drawn = mcmc.get_samples(group_by_chain=True)
    assert_mean(drawn["theta"], joint.sum(0) @ values)
    assert_mean((drawn["center"][:, :, None] == jnp.array(centers)).all(-1), joint.sum(1))


def test_chains_that_never_move_say_so():
    table = convergence_table({"theta": np.ones((2, 10, 1))})
    assert "never moved" in convergence_doubts(table, np.zeros((2, 10), bool))[0]
