"""NumPyro's scan stacks a distribution over its steps, and must then give what a loop gives."""

from contextlib import nullcontext

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest
from numpyro.contrib.control_flow import scan
from numpyro.distributions.batch_util import promote_batch_shape, vmap_over

from rankmix import models
from tests import enumeration as plain
from tests.enumeration import MODELS, distribution, example_param

# Steps, judges, components and items are all 3, so that axes out of line broadcast without an error.
CENTERS = np.array([[2, 3, 1], [3, 1, 2], [1, 3, 2]])
ROWS = np.array([np.roll(CENTERS, step, axis=0) for step in (0, 1, 1)])  # (steps, judges, items)
FIRST_CHOICES = ROWS * (ROWS == 1)
SCALES = np.array([2.0, 0.9, 0.2])
WEIGHTS = np.array([0.6, 0.3, 0.1])
pytestmark = pytest.mark.usefixtures("x64")


def scanned(law_of, params, rows, plate):
    """The site of a scan in which each step observes its rows under its own parameters."""

    def step(_, inputs):
        with numpyro.plate("judges", 3) if plate else nullcontext():
            numpyro.sample("ranks", law_of(inputs[0]), obs=inputs[1])
        return None, None

    return numpyro.handlers.trace(lambda: scan(step, None, (params, rows))).get_trace()["ranks"]


def assert_scan_gives(expected, law_of, params, rows, plate):
    site = scanned(law_of, params, rows, plate)
    assert site["fn"].batch_shape == expected.shape
    np.testing.assert_allclose(np.exp(site["fn"].log_prob(site["value"])), expected, rtol=1e-10)


def enumerated(model, params, rows):
    """The (steps, judges, centres) probabilities."""
    tables = [[plain.probabilities(model, center, param) for center in CENTERS] for param in params]
    return np.array(
        [
            [[plain.row_probability(table, row, "top") for table in step_tables] for row in step_rows]
            for step_tables, step_rows in zip(tables, rows, strict=True)
        ]
    )


@pytest.mark.parametrize("model", MODELS)
def test_every_family_in_a_plate_and_without(model):
    params = np.array([example_param(model, 3, scale) for scale in SCALES])
    tables = [plain.probabilities(model, CENTERS[0], param) for param in params]
    expected = np.array([[t[tuple(row)] for row in rows] for t, rows in zip(tables, ROWS, strict=True)])

    def law_of(param):
        return distribution(model, CENTERS[0], param)

    assert_scan_gives(expected, law_of, params, ROWS, plate=True)
    assert_scan_gives(expected[:, 0], law_of, params, ROWS[:, 0], plate=False)
    assert_scan_gives(expected, lambda param: models.Partial(law_of(param)), params, ROWS, plate=True)


@pytest.mark.parametrize("plate", [False, True])
@pytest.mark.parametrize("model", ["generalized_kendall", "isr", "own"])
def test_a_centre_for_each_judge_beside_one_parameter(model, plate):
    name = "footrule" if model == "own" else model
    params = np.array([example_param(name, 3, scale) for scale in SCALES])
    family = models.DistanceFamily(lambda ranks, center: abs(ranks - center).sum(), name="own")

    def law_of(param):
        if model == "own":
            return models.FamilyDistribution(family, CENTERS, {"theta": param})
        return distribution(model, CENTERS, param)

    for wrap, rows in [(lambda law: law, ROWS), (models.Partial, FIRST_CHOICES)]:
        expected = enumerated(name, params, rows).diagonal(axis1=1, axis2=2)
        assert_scan_gives(expected, lambda param, wrap=wrap: wrap(law_of(param)), params, rows, plate)


def test_partial_of_expansions_and_mixtures():
    by_center = enumerated("kendall", SCALES, FIRST_CHOICES)
    own_weights = np.array([np.roll(WEIGHTS, judge) for judge in range(3)])

    def mixture(theta, weights=WEIGHTS, centers=CENTERS):
        return dist.MixtureSameFamily(dist.Categorical(weights), models.Mallows(centers, theta))

    for base_of, expected, plate in [
        (lambda theta: models.Mallows(CENTERS[0], theta).expand([3]), by_center[..., 0], False),
        (lambda theta: models.Mallows(CENTERS[0], theta).expand([1]), by_center[..., 0], True),
        (mixture, by_center @ WEIGHTS, True),
        (lambda theta: mixture(theta).expand([3]), by_center @ WEIGHTS, False),
        (lambda theta: mixture(theta, own_weights), (by_center * own_weights).sum(-1), False),
        (lambda theta: mixture(theta, centers=np.stack([CENTERS] * 3)), by_center @ WEIGHTS, True),
    ]:
        assert_scan_gives(expected, lambda t, of=base_of: models.Partial(of(t)), SCALES, FIRST_CHOICES, plate)


def test_a_stacked_distribution_draws_from_each_step():
    def law_of(center):
        return models.Partial(models.Mallows(center, np.full(2, 50.0)).expand([4, 2]))

    stacked = promote_batch_shape(jax.vmap(law_of)(CENTERS))
    draws = stacked.sample(jax.random.key(0), (5,))
    assert draws.shape == (5, 3, 4, 2, 3)
    assert (draws == CENTERS[:, None, None]).all()


def test_vmap_over_maps_one_argument():
    law = models.Partial(models.Mallows(CENTERS[0], SCALES))
    axes = vmap_over(law, base=vmap_over(law.base, theta=0))
    mapped = jax.vmap(lambda one: one.log_prob(FIRST_CHOICES[0, 0]), (axes,))(law)
    np.testing.assert_allclose(np.exp(mapped), enumerated("kendall", SCALES, FIRST_CHOICES[[0] * 3])[:, 0, 0])
