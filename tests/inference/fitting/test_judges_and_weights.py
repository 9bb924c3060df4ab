"""Mixtures over judges who give several rows, and who have survey weights, against plain enumeration."""

from functools import cache
from itertools import product

import jax
import numpy as np
import numpyro.distributions as dist
import pytest
from scipy.special import logsumexp

import rankmix as rm
from rankmix.inference.bayes import gibbs
from rankmix.inference.bayes import sampling as bayes
from rankmix.inference.bayes.priors import Priors
from rankmix.inference.bayes.state import observe_rows
from rankmix.inference.mixture.monte_carlo import latent
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.prepared import PreparedData
from rankmix.inference.mixture.problem import Problem
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.registry import FAMILIES
from tests import enumeration as plain
from tests import mixtures
from tests.inference.bayes.test_bayes import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
N_JUDGES = 120
GROUP = (np.arange(N_JUDGES) >= 72).astype(int)
WEIGHT = np.random.default_rng(1).lognormal(0, 0.5, N_JUDGES)


@cache
def panel(model, scale=None):
    """Each judge gives 6 to 10 rows, in shuffled order: pairs, or under kemeny whole rankings."""
    rng = np.random.default_rng(0)
    judges = rng.permutation(np.repeat(np.arange(N_JUDGES), rng.integers(6, 11, N_JUDGES)))
    tables = mixtures.planted_tables(model)
    outcomes = np.array(list(tables[0]))
    ranks = outcomes[[rng.choice(len(outcomes), p=list(tables[z].values())) for z in GROUP[judges]]]
    if model != "kemeny":
        ranks = np.where(rng.random(ranks.shape).argsort(1) < 2, ranks, 0)
    weights = None if scale is None else scale * WEIGHT[judges]
    return rm.Rankings(ranks, partial="subset", judges=judges, sample_weight=weights)


@cache
def fitted(model, scale=None):
    return rm.fit(panel(model, scale), model=model, k=2)


def plain_log_joint(fit, data):
    """(judges, components), with the judges in the order of their labels."""
    distinct, inverse = np.unique(data.ranks, axis=0, return_inverse=True)
    by_row = mixtures.joint_probabilities(fit, rm.Rankings(distinct, partial="subset"))[inverse] / fit.weights
    return np.log(fit.weights) + [np.log(by_row[data.judges == j]).sum(0) for j in np.unique(data.judges)]


@pytest.mark.parametrize("model", ["kendall", "cayley", "kemeny", "isr", "mbt", "plackett_luce"])
def test_a_judges_rows_share_a_component(model):
    fit = fitted(model)
    log_joint = plain_log_joint(fit, fit.data)
    assert fit.loglik == pytest.approx(logsumexp(log_joint, axis=1).sum())
    assert fit.bic == pytest.approx(-2 * fit.loglik + fit.n_parameters * np.log(N_JUDGES))
    table = fit.by_judge().sort_index()
    assert table["judge"].tolist() == list(range(N_JUDGES))
    assert table["n_rows"].tolist() == np.bincount(fit.data.judges).tolist()
    membership = np.exp(log_joint - logsumexp(log_joint, axis=1, keepdims=True))
    assert table[["membership_0", "membership_1"]].to_numpy() == pytest.approx(membership)
    assert fit.membership == pytest.approx(membership[fit.data.judges])

    truth = np.zeros((N_JUDGES, 2)) + np.log([0.6, 0.4])
    for row, judge in zip(fit.data.ranks, fit.data.judges, strict=True):
        for z, planted in enumerate(mixtures.planted_tables(model)):
            truth[judge, z] += np.log(
                planted[tuple(row)] if model == "kemeny" else _pair(model, z, tuple(row))
            )
    assert fit.loglik > logsumexp(truth, axis=1).sum()


@cache
def _pair(model, group, row):
    return plain.row_probability(mixtures.planted_tables(model)[group], row, "subset")


def test_a_rows_log_probability_is_given_its_judges_earlier_rows():
    fit = fitted("kendall")
    own = np.flatnonzero(fit.data.judges == 5)
    so_far = [logsumexp(plain_log_joint(fit, fit.data[own[:n]])) for n in range(1, len(own) + 1)]
    assert fit.row_loglik[own] == pytest.approx(np.diff(so_far, prepend=0))
    assert fit.log_prob(fit.data) == pytest.approx(fit.row_loglik)
    assert not any(array.flags.writeable for array in (fit.row_loglik, fit.membership, fit.weights))


def test_a_row_is_completed_with_all_that_its_judge_said():
    fit = fitted("kendall")
    data = fit.data[fit.data.judges < 2]
    for row, ranks, shares in zip(
        fit.rank_probabilities(data), data.ranks, fit.predict_proba(data), strict=True
    ):
        by_component = [mixtures.completions(fit, ranks, "subset", z) for z in (0, 1)]
        assert row == pytest.approx(
            np.tensordot(shares, list(map(mixtures.rank_probabilities, by_component)), 1)
        )
    assert fit.impute(data).judges.tolist() == data.judges.tolist()


@pytest.mark.parametrize("model", ["kendall", "plackett_luce"])
def test_weights_are_scaled_to_the_effective_size(model):
    fit = fitted(model, 1.0)
    n_effective = WEIGHT.sum() ** 2 / (WEIGHT**2).sum()
    by_judge = logsumexp(plain_log_joint(fit, fit.data), axis=1)
    assert fit.loglik == pytest.approx(np.average(by_judge, weights=WEIGHT) * n_effective)
    assert fit.bic == pytest.approx(-2 * fit.loglik + fit.n_parameters * np.log(n_effective))
    shares = fit.by_judge().sort_index()["membership_0"]
    assert fit.weights[0] == pytest.approx(np.average(shares, weights=WEIGHT), abs=1e-4)
    scaled = fitted(model, 1234.5)
    assert (scaled.loglik, scaled.icl) == pytest.approx((fit.loglik, fit.icl))
    assert scaled.membership == pytest.approx(fit.membership, abs=1e-5)


def test_a_judge_without_weight_is_as_if_absent_but_gets_a_group():
    data = panel("plackett_luce")
    is_kept = data.judges >= 4
    weighted = rm.Rankings(data.ranks, partial="subset", judges=data.judges, sample_weight=7 * is_kept)
    fit = rm.fit(weighted, model="plackett_luce", k=2)
    without = rm.fit(data[is_kept], model="plackett_luce", k=2)
    assert fit.bic == pytest.approx(without.bic)
    assert fit.membership == pytest.approx(without.predict_proba(data), abs=1e-6)
    assert fit.row_loglik == pytest.approx(without.log_prob(data), abs=1e-6)


def test_sem_gibbs_reaches_the_exact_optimum_of_weighted_judges():
    exact = fitted("kendall", 1.0)
    simulated = rm.fit(exact.data, k=2, method="sem", max_iter=20, starts=1)
    assert np.array_equal(simulated.centers, exact.centers)
    assert simulated.loglik == pytest.approx(exact.loglik, abs=0.5)


# Three items, and three judges with two, three and one row.
ROWS = [[2, 0, 1], [0, 1, 2], [2, 3, 1], [1, 2, 0], [1, 2, 0], [2, 1, 0]]
JUDGE = np.array([0, 1, 0, 1, 1, 2])


def judge_likelihoods(center, theta):
    table = plain.probabilities("kendall", center, theta)
    return np.exp(np.bincount(JUDGE, [np.log(plain.row_probability(table, row, "subset")) for row in ROWS]))


@pytest.mark.usefixtures("x64")
def test_sweeps_draw_one_component_for_all_of_a_judges_rows():
    centers, thetas, n = [(2, 3, 1), (1, 2, 3)], [0.9, 0.5], 4000
    data = rm.Rankings(ROWS, partial="subset", judges=JUDGE, counts=[n] * len(ROWS))
    problem = Problem.of(FAMILIES["kendall"], {"": data})
    answers = latent.judges_answers(problem)
    mixture = Mixtures(np.log([0.7, 0.3]), (np.array(centers, np.int32),), (np.array(thetas)[:, None],))
    hidden = latent.unstarted(answers)
    sweep = jax.jit(lambda seed, *state: latent.sweep(key_from(seed), *state))
    for seed in random_seeds(np.random.default_rng(0), 15):
        hidden = sweep(seed, answers, mixture, hidden)
    joint = np.array([[0.7], [0.3]]) * list(map(judge_likelihoods, centers, thetas))
    drawn = np.bincount(problem.judges(), hidden.labels)[problem.places] / n
    assert drawn == pytest.approx((joint[1] / joint.sum(0))[JUDGE], abs=4 * 0.5 / np.sqrt(n))


@pytest.mark.parametrize(("weights", "is_exact"), [(np.array([1.0, 0.2, 0.5]), True), (np.ones(3), False)])
def test_the_posterior_of_a_mixture_matches_enumeration(weights, is_exact, monkeypatch):
    monkeypatch.setattr(bayes, "prefers_exact", lambda problem: is_exact)
    counts = np.array([1, 3, 2])
    powers = counts * weights * (counts @ weights) / (counts @ weights**2)
    thetas, shares = (np.arange(30) + 0.5) / 5, (np.arange(30)[:, None, None, None] + 0.5) / 30
    states = list(product(plain.outcomes(3), thetas))
    single = np.array([judge_likelihoods(*state) for state in states])
    prior = np.array([theta * np.exp(-2 * theta) for _, theta in states])
    joint = ((shares * single[:, None] + (1 - shares) * single) ** powers).prod(-1) * np.outer(prior, prior)
    joint /= joint.sum()
    # The weight of the components at each centre does not depend on their labels.
    expected = 2 * (joint * shares[..., 0]).sum((0, 2)).reshape(6, -1).sum(1)

    data = rm.Rankings(
        ROWS, partial="subset", judges=JUDGE, counts=counts[JUDGE], sample_weight=weights[JUDGE]
    )
    priors = {"theta": dist.Gamma(2.0, 2.0)}
    draws = rm.sample_posterior(data, k=2, priors=priors, chains=2, draws=5000, warmup=200).draws
    is_at = (draws["center"][..., None, :] == np.array(plain.outcomes(3))).all(-1)
    assert_mean((draws["weights"][..., None] * is_at).sum(2), expected)


def test_what_cannot_take_weights_says_so(monkeypatch):
    data = panel("kendall", 1.0)
    with pytest.raises(ValueError, match="sample_weight or a prior on its centres"):
        rm.sample_posterior(data, k=2, priors={"center": rm.models.Mallows(np.arange(1, 6), 1.0)})
    monkeypatch.setattr(bayes, "prefers_exact", lambda problem: False)
    with pytest.raises(ValueError, match="sample_weight only with an exact likelihood"):
        rm.sample_posterior(data)


@pytest.mark.usefixtures("x64")
def test_latent_centers_keep_a_judges_rows_together():
    fit = fitted("kendall", 1.0)
    latent_centers = rm.models.LatentCenters(fit.data)
    loglik = latent_centers.log_likelihood(fit.centers, fit.params, log_weights=np.log(fit.weights))
    assert float(loglik) == pytest.approx(fit.loglik)


@pytest.mark.usefixtures("x64")
def test_the_centres_of_weighted_judges_keep_their_distribution():
    weights, thetas, n = np.array([1.0, 0.3, 0.3]), np.array([3.0, 2.0]), 20_000
    data = rm.Rankings(ROWS, partial="subset", judges=JUDGE, sample_weight=weights[JUDGE])
    prepared, shape = PreparedData(FAMILIES["kendall"], {"": data}), Shape(2)
    observed, priors = observe_rows(prepared, shape), Priors.of(prepared.family, {"": 3}, shape, None)
    powers = weights * weights.sum() / (weights**2).sum()
    table = {
        (*first, *second): np.prod(
            (0.7 * judge_likelihoods(first, thetas[0]) + 0.3 * judge_likelihoods(second, thetas[1])) ** powers
        )
        for first, second in product(plain.outcomes(3), repeat=2)
    }

    @jax.jit
    @jax.vmap
    def step(seed, centers):
        mixture = Mixtures(np.log([0.7, 0.3]), (centers,), (thetas[:, None],))
        return gibbs.regroup(*jax.random.split(key_from(seed)), observed, priors, mixture).centers[0]

    rng, chances = np.random.default_rng(0), np.array(list(table.values()))
    start = np.array(list(table), np.int32)[rng.choice(len(table), n, p=chances / chances.sum())]
    moved = np.asarray(step(random_seeds(rng, n), start.reshape(n, 2, 3))).reshape(n, 6)
    assert plain.follows(moved, table) > 1e-5
    assert (moved != start).any(axis=1).mean() > 0.3
