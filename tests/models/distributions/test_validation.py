"""Values outside the support, and invalid parameters, as NumPyro's own distributions treat them."""

import jax
import numpy as np
import numpyro
import numpyro.distributions as dist
import pytest

from rankmix import DataError, models
from tests import enumeration as plain

CENTER = [2, 3, 1]
OWN = models.DistanceFamily(lambda ranks, center: abs(ranks - center).max(), name="chebyshev")
LAWS = {
    "mallows": (lambda x, **flag: models.Mallows(CENTER, x, **flag), 0.5, -0.5),
    "kemeny": (lambda x, **flag: models.Mallows(CENTER, x, "kemeny", **flag), 0.5, -0.5),
    "stages": (lambda x, **flag: models.Mallows(CENTER, [1.0, x], "generalized_kendall", **flag), 0.5, -0.5),
    "isr": (lambda x, **flag: models.ISR(CENTER, x, **flag), 0.8, 0.2),
    "plackett_luce": (lambda x, **flag: models.PlackettLuce([1.0, 2.0, x], **flag), 0.5, 0.0),
    "mbt": (lambda x, **flag: models.MallowsBradleyTerry([1.0, 2.0, x], **flag), 0.5, 0.0),
    "own": (lambda x, **flag: models.FamilyDistribution(OWN, CENTER, {"theta": x}, **flag), 0.0, -0.5),
}
pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize("name", LAWS)
def test_a_value_outside_the_support_warns_only_under_validation(name):
    law_of, valid, _ = LAWS[name]
    rows = np.array([CENTER, [1, 1, 2], [0, 1, 2], [1.5, 2, 3]])
    with numpyro.validation_enabled(False):
        quiet = law_of(valid).log_prob(rows)
    assert np.isfinite(quiet[0]) and (quiet[1:] == -np.inf).all()
    np.testing.assert_array_equal(law_of(valid, validate_args=False).log_prob(rows), quiet)
    for law in (law_of(valid, validate_args=True), law_of(valid)):
        assert law.log_prob(CENTER) == pytest.approx(float(quiet[0]))
        with pytest.warns(UserWarning, match="Out-of-support"):
            np.testing.assert_array_equal(law.log_prob(rows), quiet)


@pytest.mark.parametrize("name", LAWS)
def test_an_invalid_parameter_is_refused_only_under_validation(name):
    law_of, _, invalid = LAWS[name]
    for value, flag in [(invalid, True), (np.nan, True), (np.nan, None)]:
        with pytest.raises(ValueError, match=r"got invalid (theta|pi|worth) parameter"):
            law_of(value, validate_args=flag)
    assert law_of(invalid, validate_args=False).event_shape == (3,)


def test_by_default_a_family_of_ones_own_may_leave_its_range_of_fitting():
    law = models.FamilyDistribution(OWN, CENTER, {"theta": -0.5})
    assert np.exp(law.log_prob(plain.outcomes(3))).sum() == pytest.approx(1)


def test_partial_takes_blanks_under_validation_and_midranks_unless_asked():
    base = models.Mallows(CENTER, 0.5)
    table, checked = plain.probabilities("kendall", CENTER, 0.5), models.Partial(base, validate_args=True)
    mixture = dist.MixtureSameFamily(dist.Categorical(np.ones(2) / 2), models.Partial(base.expand([2])))
    for law in (checked, mixture):
        found = np.exp(law.log_prob(np.array([np.nan, 1, 0])))
        assert found == pytest.approx(plain.row_probability(table, [0, 1, 0], "top"), rel=1e-5)
    tied = np.exp(models.Partial(base).log_prob([1.5, 1.5, 3]))
    assert tied == pytest.approx(plain.row_probability(table, [1, 1, 3], "top"), rel=1e-5)
    with pytest.warns(UserWarning, match="Out-of-support"):
        assert checked.log_prob([1.5, 1.5, 3]) == -np.inf
    with pytest.raises(DataError, match="not a rank of 3 items"):
        checked.log_prob([4, 0, 0])


@pytest.mark.parametrize("metric", ["kendall", "kemeny"])
def test_a_traced_row_that_states_a_place_twice_is_impossible(metric):
    law = models.Partial(models.Mallows(np.arange(1, 17), 0.5, metric))
    rows = np.pad([[1, 1, 3], [1, 1, 2]], ((0, 0), (0, 13)))
    possible, impossible = jax.jit(law.log_prob)(rows)
    assert np.isfinite(possible) and impossible == -np.inf
