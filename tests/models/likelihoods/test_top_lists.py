"""The exact ISR and Ulam likelihoods of top-k lists, against sums over all rankings."""

from functools import cache
from itertools import permutations
from math import factorial

import jax
import numpy as np
import pytest
from scipy.special import expit, logsumexp

import rankmix as rm
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import prefers_exact
from rankmix.models.likelihoods import routes
from rankmix.models.likelihoods.isr_lists import TopListLikelihood, top_list_route
from rankmix.models.observed import read_rows
from rankmix.models.registry import FAMILIES
from rankmix.planning import simulation as planner
from tests import enumeration as plain

CENTER = (3, 5, 2, 1, 4)  # not its own inverse
CENTER_OF_12 = np.array([7, 3, 12, 1, 9, 5, 11, 2, 8, 4, 10, 6], np.int32)
LARGEST_THETA = {"isr": 30.0, "ulam": 50.0}


def as_rows(lists, m):
    rows = np.zeros((len(lists), m), int)
    for row, items in zip(rows, lists, strict=True):
        row[list(items)] = np.arange(1, len(items) + 1)
    return rows


def all_lists(m):
    return as_rows([items for length in range(1, m + 1) for items in permutations(range(m), length)], m)


def random_lists(lengths, m):
    rng = np.random.default_rng(0)
    return as_rows([rng.permutation(m)[:length] for length in lengths], m)


@cache
def isr_counts(center):
    """For each ranking, the right and wrong comparisons of the sort under each presentation."""

    def count(ranks, presented):
        verdicts = []
        for turn, item in enumerate(presented):
            for other in sorted(presented[:turn], key=lambda earlier: ranks[earlier]):
                verdicts.append((ranks[item] < ranks[other]) == (center[item] < center[other]))
                if ranks[item] < ranks[other]:
                    break
        return sum(verdicts), len(verdicts) - sum(verdicts)

    orders = list(permutations(range(len(center))))
    return np.array([[count(ranks, order) for order in orders] for ranks in plain.outcomes(len(center))])


def enumerated(model, rows, center, theta):
    """In logarithms, since the extremes underflow."""
    m = len(center)
    rankings = plain.outcomes(m)
    if model == "isr":
        by_ranking = logsumexp(isr_counts(center) @ np.log(expit([theta, -theta])), 1) - np.log(factorial(m))
    else:
        weights = np.array([-theta * plain.distance("ulam", ranks, center) for ranks in rankings])
        by_ranking = weights - logsumexp(weights)
    agrees = [[plain.agrees(ranks, row, "top") for ranks in rankings] for row in rows.tolist()]
    return logsumexp(np.where(agrees, by_ranking, -np.inf), 1)


def likelihood_of(model, rows):
    """By the route for lists, even where so few items have a cheaper one."""
    family = FAMILIES[model]
    read = read_rows(family, rm.Rankings(rows, partial="top"))
    if model == "ulam":
        return routes._row_route(family, read).build()
    return (top_list_route(family, read) or routes._top_list_expansion_route(family, read)).build()


def scored(likelihood, center, theta):
    return jax.jit(type(likelihood).log_probs)(likelihood, np.array([center], np.int32), np.array([[theta]]))[
        0
    ]


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", ["isr", "ulam"])
@pytest.mark.parametrize("center", [(2, 1), (2, 3, 1), CENTER])
def test_every_list_has_its_enumerated_probability(model, center):
    rows = np.random.default_rng(0).permutation(all_lists(len(center)))
    likelihood = likelihood_of(model, rows)
    for theta in (1e-9, 0.8, LARGEST_THETA[model]):
        expected = enumerated(model, rows, center, theta)
        np.testing.assert_allclose(scored(likelihood, center, theta), expected, rtol=1e-11, atol=1e-12)


@pytest.mark.parametrize("model", ["isr", "ulam"])
def test_single_precision_does_not_underflow(model):
    rows = all_lists(5)
    found = scored(likelihood_of(model, rows), CENTER, LARGEST_THETA[model])
    assert found.dtype == np.float32
    np.testing.assert_allclose(found, enumerated(model, rows, CENTER, LARGEST_THETA[model]), 1e-5, 1e-5)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", ["isr", "ulam"])
def test_ties_and_gaps_expand_into_lists(model):
    rows = np.array([[1, 0, 1, 0, 0], [0, 3, 0, 0, 1], [2, 2, 0, 1, 0], [0, 0, 0, 5, 0], [2, 3, 1, 5, 4]])
    found = scored(likelihood_of(model, rows), CENTER, 0.8)
    np.testing.assert_allclose(found, enumerated(model, rows, CENTER, 0.8), rtol=1e-11)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", ["isr", "ulam"])
def test_the_gradient_and_the_curvature_follow_the_enumeration(model):
    rows = random_lists([1, 2, 3, 4, 5], 5)
    likelihood = likelihood_of(model, rows)
    gradient = jax.grad(lambda theta: scored_at(theta).sum())

    def scored_at(theta):
        return likelihood.log_prob(jax.numpy.array(CENTER), FAMILIES[model].bind(theta[None], 5))

    found = jax.jit(lambda theta: jax.jvp(gradient, (theta,), (1.0,)))(0.8)
    step = 1e-4
    below, at, above = (enumerated(model, rows, CENTER, 0.8 + shift).sum() for shift in (-step, 0, step))
    np.testing.assert_allclose(
        found, [(above - below) / (2 * step), (above - 2 * at + below) / step**2], 1e-5
    )


def test_the_tally_holds_the_rows_in_their_order():
    rows = random_lists([3, 1, 5, 2, 3], 5)
    items, places = likelihood_of("isr", rows).tally(np.ones(len(rows))).lists
    np.testing.assert_array_equal(np.take_along_axis(rows, np.asarray(items), 1), places)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", ["isr", "ulam"])
def test_lists_of_twelve_items_add_up_to_their_prefixes(model):
    """From the complete ranking, which has its own formula, back to the empty list."""
    order = np.random.default_rng(1).permutation(12).tolist()
    lists = [[*order[:length], item] for length in range(12) for item in order[length:]]
    rows = as_rows(lists, 12)
    found = np.asarray(scored(likelihood_of(model, rows), CENTER_OF_12, 1.3))
    by_length = np.split(found, np.cumsum(np.arange(12, 1, -1)))
    prefixes = [0.0] + [extensions[0] for extensions in by_length[:-1]]
    np.testing.assert_allclose([logsumexp(extensions) for extensions in by_length], prefixes, atol=1e-11)
    law = plain.distribution(model, CENTER_OF_12, expit(1.3) if model == "isr" else 1.3)
    assert found[-1] == pytest.approx(float(law.log_prob(rows[-1])), rel=1e-11)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", ["isr", "ulam"])
def test_an_evaluation_past_the_budget_is_still_exact(model, monkeypatch):
    monkeypatch.setattr(planner, "_EXACT_BUDGET", 0)
    rows = random_lists([4, 7, 12] * 32, 12)
    problem = Problem.of(FAMILIES[model], {"": rm.Rankings(rows, partial="top")})
    centers = np.stack([CENTER_OF_12, CENTER_OF_12[::-1]])
    evaluation = evaluate(problem, Mixtures(np.log([0.7, 0.3]), (centers,), (np.array([[1.3], [0.6]]),)))
    likelihood = likelihood_of(model, rows)
    first = np.log(0.7) + scored(likelihood, centers[0], 1.3)
    second = np.log(0.3) + scored(likelihood, centers[1], 0.6)
    assert evaluation.standard_error(problem.counts) == 0
    np.testing.assert_allclose(evaluation.by_row[problem.places], np.logaddexp(first, second), rtol=1e-11)


@pytest.mark.parametrize(("model", "by_em"), [("isr", False), ("ulam", True)])
def test_hundreds_of_lists_are_searched_exactly_only_under_ulam(model, by_em):
    data = rm.Rankings(random_lists([5] * 300, 10), partial="top")
    assert prefers_exact(Problem.of(FAMILIES[model], {"": data})) == by_em


def test_a_few_ties_among_twelve_items_keep_the_exact_likelihood():
    rows = random_lists([3, 5, 12], 12)
    rows[rows == 2] = 1
    family = FAMILIES["isr"]
    likelihood = routes.cheapest_route(family, read_rows(family, rm.Rankings(rows, partial="top"))).build()
    assert isinstance(likelihood.parts, TopListLikelihood)
    assert len(likelihood.row_of_term) == 6


@pytest.mark.usefixtures("x64")
def test_partial_reads_ulam_lists_of_sixteen_items():
    law = rm.models.Partial(rm.models.Mallows(np.roll(np.arange(1, 17), 3), 2.0, metric="ulam"))
    found = law.log_prob(np.vstack([np.eye(16, dtype=int), np.zeros(16, int)]))
    np.testing.assert_allclose([logsumexp(found[:-1]), found[-1]], 0, atol=1e-11)
