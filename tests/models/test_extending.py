"""Families written outside the package, as the manual describes."""

import jax.numpy as jnp
import numpy as np
import pytest

import rankmix as rm
from rankmix import models
from rankmix.models.bases.displacement import DisplacementFamily
from rankmix.models.modes import shown_rankings
from tests import enumeration as plain

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


class WeightedKendall(models.Family):
    """Lee and Yu (2010): a reversed pair costs the product of the weights of its places in the centre."""

    name = "weighted_kendall"

    def parameters(self, m):
        return {"w": models.Parameter(lower=0.0, upper=5.0, start=0.7, shape=(m,), uniform=0.0)}

    def log_weight(self, ranks, center, params):
        w = params["w"][center - 1]
        reversed_pairs = (ranks[:, None] < ranks) & (center[:, None] > center)
        return -(reversed_pairs * jnp.outer(w, w)).sum()


def plain_weighted(center, w):
    weights = {
        r: np.exp(
            -sum(
                w[center[a] - 1] * w[center[b] - 1]
                for a in range(4)
                for b in range(4)
                if r[a] < r[b] and center[a] > center[b]
            )
        )
        for r in plain.outcomes(4)
    }
    return {r: value / sum(weights.values()) for r, value in weights.items()}


@pytest.mark.parametrize("model", plain.MODELS)
def test_built_in_families_conform(model):
    assert models.check_family(model) is None


def test_a_mixture_of_weighted_distances_on_political_goals(tmp_path):
    family, data = WeightedKendall(), rm.datasets.load("political_goals")
    models.check_family(family)
    chosen = rm.select(data, models=["kendall", family], k=[1, 3])
    fit = chosen.best
    assert (fit.model, fit.k, fit.n_parameters) == ("weighted_kendall", 3, 14)
    tables = [plain_weighted(*pair) for pair in zip(fit.centers, fit.params["w"], strict=True)]
    mixed = {r: fit.weights @ [table[r] for table in tables] for r in tables[0]}
    assert fit.loglik == pytest.approx(data.counts @ np.log([mixed[tuple(row)] for row in data.ranks]))
    assert fit.loglik > chosen.table.query("model == 'kendall'")["loglik"].max() + 50
    row = rm.Rankings([[0, 0, 1, 0]], items=data.items, partial="top")
    assert tuple(fit.impute(row).ranks[0]) == max((r for r in mixed if r[2] == 1), key=mixed.get)
    assert fit.distribution.log_prob(np.array([2, 3, 1, 4])) == pytest.approx(
        np.log(mixed[2, 3, 1, 4]), rel=1e-4
    )
    fit.save(tmp_path / "fit")
    np.testing.assert_array_equal(rm.load(tmp_path / "fit", model=family).log_prob(row), fit.log_prob(row))


def test_a_distance_function_is_enough():
    family = models.DistanceFamily(lambda ranks, center: jnp.abs(ranks - center).sum(), name="city_block")
    data = rm.Rankings(
        [[2, 3, 1, 4], [0, 2, 1, 0], [1, 0, 0, 4], [3, 1, 1, 4]], counts=[5, 3, 2, 2], partial="top"
    )
    ours, built_in = rm.fit(data, model=family), rm.fit(data, model="footrule")
    assert ours.loglik == pytest.approx(built_in.loglik)
    np.testing.assert_array_equal(ours.centers, built_in.centers)


@pytest.mark.parametrize(
    ("method", "wrong", "message"),
    [
        ("log_normalizer", lambda self, center, params: jnp.zeros(()), "probabilities sum to"),
        ("sample", lambda self, key, center, params: center, "sample does not follow"),
        (
            "log_prob_top",
            lambda self, items, places, center, params: -params["w"].sum(),
            "check log_prob_top",
        ),
        ("log_weight", lambda self, ranks, center, params: 0.0 if ranks[0] == 1 else 1.0, "jax.numpy"),
    ],
)
def test_the_check_catches_a_wrong_override(method, wrong, message):
    with pytest.raises(ValueError, match=message):
        models.check_family(type("Wrong", (WeightedKendall,), {method: wrong})())


def test_family_takes_no_name_that_a_subclass_of_the_first_release_could_have_used():
    documented = {"name", "has_center", "max_items", "parameters", "log_weight"}
    faster_steps = {"prepare", "log_normalizer", "sample", "log_prob_top", "guess_center"}
    always_taken = {"weak_orders", "has_presentation", "bind", "log_prob", "modal_ranking"}
    names = {name for name in vars(models.Family) if not name.startswith(("_", "internal_"))}
    assert names == documented | faster_steps | always_taken


class Appeal(models.Family):
    """No centre: each item gains its own appeal for every place that it stands above the last."""

    name = "appeal"
    has_center = False
    max_items = 12

    def __init__(self, bound=5.0):
        self.bound = bound

    def parameters(self, m):
        return {"appeal": models.Parameter(-self.bound, self.bound, 0.0, shape=(m - 1,), uniform=0.0)}

    def log_weight(self, ranks, center, params):
        return jnp.append(params["appeal"], 0.0) @ (len(ranks) - ranks)


def test_a_family_without_a_centre_shows_its_likeliest_ranking():
    fit = rm.fit(rm.datasets.load("song"), model=Appeal())
    appeal = np.append(fit.params["appeal"][0], 0)
    likeliest = max(plain.outcomes(5), key=lambda ranks: -appeal @ ranks)
    assert tuple(fit.centers[0]) == likeliest != (1, 2, 3, 4, 5)
    assert not fit.warnings


def test_the_likeliest_ranking_of_more_items_than_can_be_listed():
    appeal = np.random.default_rng(0).normal(size=(2, 3, 11))
    found = shown_rankings(Appeal(), np.zeros((2, 3, 12), int), appeal)
    expected = (-np.append(appeal, np.zeros((2, 3, 1)), axis=-1)).argsort(-1).argsort(-1) + 1
    np.testing.assert_array_equal(found, expected)


def test_an_estimate_at_its_bound_is_reported():
    fit = rm.fit(rm.datasets.load("song"), model=Appeal(bound=0.5))
    assert any("appeal ended at its bound of 0.5" in warning for warning in fit.warnings)


def test_a_distribution_without_a_centre_says_what_to_pass():
    with pytest.raises(ValueError, match=r"np\.arange"):
        models.FamilyDistribution(Appeal(), None, {"appeal": np.zeros(3)})


def test_a_displacement_needs_only_what_the_manual_lists():
    class Lee(DisplacementFamily):
        name = "lee"

        def penalty(self, shift):
            return np.minimum(abs(shift), len(shift) - abs(shift))

        def typical_theta(self, m):
            return 0.5

        def log_z(self, theta, m):
            shifts = abs(np.array(plain.outcomes(m)) - np.arange(1, m + 1))
            return jnp.log(jnp.exp(-theta * np.minimum(shifts, m - shifts).sum(1)).sum())

    assert models.check_family(Lee()) is None
