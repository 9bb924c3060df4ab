"""R-hat and ESS against ArviZ's, and against what theory says."""

import numpy as np
import pytest
from scipy.signal import lfilter

from rankmix.inference.diagnostics.arviz_bridge import arviz
from rankmix.inference.diagnostics.convergence import convergence_doubts, convergence_table
from rankmix.inference.diagnostics.mixing import mixing


def autoregression(rng, correlation, n_chains, n_draws):
    return lfilter([1], [1, -correlation], rng.normal(size=(n_chains, n_draws)))


KINDS = {
    "continuous": lambda draws: draws,
    "tied, as the ranks of a centre are": np.round,
    "apart": lambda draws: draws + np.arange(len(draws))[:, None],
    "of unequal spread": lambda draws: draws * 3.0 ** np.arange(len(draws))[:, None],
}


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", KINDS.values(), ids=KINDS)
def test_the_figures_are_those_of_arviz(kind):
    rng = np.random.default_rng(0)
    for n_chains in (2, 4):
        for n_draws in (4, 5, 7, 10, 13, 50, 301):
            for correlation in (-0.7, 0, 0.6, 0.98):
                draws = kind(autoregression(rng, correlation, n_chains, n_draws))
                expected = float(arviz().rhat(draws)), float(arviz().ess(draws))
                assert mixing(draws) == pytest.approx(expected, rel=1e-9, nan_ok=True)


@pytest.mark.parametrize("n_chains", [1, 4])
def test_an_autoregression_has_its_known_ess(n_chains):
    draws = autoregression(np.random.default_rng(0), 0.6, n_chains, 100_000)
    r_hat, ess = mixing(draws)
    assert r_hat == pytest.approx(1, abs=1e-3)
    assert ess / draws.size == pytest.approx((1 - 0.6) / (1 + 0.6), rel=0.1)


def test_a_move_in_the_middle_draw_alone_has_no_r_hat():
    assert np.isnan(mixing(np.array([[1.0, 1, 2, 1, 1], [1, 1, 1, 1, 1]])).r_hat)


def test_the_shortest_lone_chain_is_said_to_be_too_short():
    table = convergence_table({"theta": np.array([[0.3, 0.1, 0.4, 0.2]])})
    assert "worth as few as" in " ".join(convergence_doubts(table, np.zeros((1, 4), bool)))
