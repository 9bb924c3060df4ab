"""The exact steps that end SEM-Gibbs, against the maximum that EM finds."""

import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.mixture.monte_carlo.estimation import evaluate
from rankmix.inference.mixture.parameters import Mixtures, Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import build_scorers
from rankmix.inference.sem.ascent import Ascent
from rankmix.models.registry import FAMILIES
from rankmix.planning.sem import ascent_round_cost
from tests.mixtures import CENTERS, planted

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")]

# The first centre has its best item two places too low, and the second its last two items swapped.
MISPLACED = np.array([[1, 2, 3, 5, 4], [4, 1, 5, 2, 3]], np.int32)
START = Mixtures(np.log([0.5, 0.5]), (MISPLACED,), (np.ones((2, 1)),))


@pytest.mark.parametrize("shared_spread", [False, True])
def test_the_ascent_reaches_the_maximum_from_nearby(shared_spread):
    data = planted("isr", 2000, top=3)
    problem = Problem.of(FAMILIES["isr"], {"": data})
    ascent = Ascent(problem, Shape(2, shared_spread), build_scorers(problem), np.inf)
    found, checked = ascent.climbed(START)
    maximum = rm.fit(data, model="isr", k=2, shared_spread=shared_spread, starts=4).loglik
    assert checked
    np.testing.assert_array_equal(found.centers[0], CENTERS)
    assert (np.ptp(found.values[0]) == 0) == shared_spread
    assert evaluate(problem, found).loglik(problem.counts) == pytest.approx(maximum, abs=0.1)


def test_an_ascent_that_its_budget_stops_has_gained_and_is_not_checked():
    problem = Problem.of(FAMILIES["isr"], {"": planted("isr", 2000, top=3)})
    ascent = Ascent(problem, Shape(2), build_scorers(problem), 0.0)
    assert not ascent.affords_round
    ascent.budget = ascent_round_cost(2, [5], ascent.change_costs)
    found, checked = ascent.climbed(START)
    assert not checked
    assert evaluate(problem, found).loglik(problem.counts) > evaluate(problem, START).loglik(problem.counts)
