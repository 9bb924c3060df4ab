import threading
from dataclasses import replace

import jax
import numpy as np
import pytest
from threadpoolctl import threadpool_info

import rankmix as rm
from rankmix.inference.em.algorithm import EM
from rankmix.inference.em.annealing import Annealer
from rankmix.inference.em.quasi_newton import QuasiNewton, _is_hopeless
from rankmix.inference.em.racing import Race
from rankmix.inference.em.search import _Start
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.fitting.growth import _split, along_k
from rankmix.inference.fitting.options import Options
from rankmix.inference.mixture.parameters import Shape, take
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import build_scorers
from rankmix.inference.mixture.starts import Starter
from rankmix.inference.threads import map_threads, one_blas_thread
from rankmix.models.likelihoods.choice_sets import ChoiceSetLikelihood
from rankmix.models.registry import FAMILIES
from tests import enumeration as plain
from tests.mixtures import planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


def groups(top=6, partial="top"):
    """Three groups of judges of 6 items, whose lists are of every length from 2 to `top`."""
    rng = np.random.default_rng(0)
    utilities = rng.normal(0, 1.2, (3, 6))[rng.integers(3, size=3000)]
    ranks = rm.Rankings.from_scores(utilities + rng.gumbel(size=utilities.shape)).ranks
    lengths = 6 if top is None else rng.integers(2, top + 1, (3000, 1))
    return rm.Rankings(ranks * (ranks <= lengths), partial=partial)


def setup(model, data, shape):
    problem = Problem.of(FAMILIES[model], {"": data})
    return EM(problem, shape, build_scorers(problem)), Starter(problem, shape, np.random.default_rng(0))


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("model", "top"), [("kendall", 6), ("spearman", None)])
def test_annealing_reports_the_exact_likelihood_of_mixtures_that_keep_their_shape(model, top):
    em, starter = setup(model, groups(top), Shape(2, shared_spread=True, noise=True))
    annealer = Annealer(em)
    starts = annealer.fresh(starter)
    found = annealer.climb(starts, None, starter.rng)
    np.testing.assert_allclose(found.loglik, em.e_step(found.mixtures).loglik, rtol=1e-6)
    assert (found.loglik > em.e_step(starts).loglik).all()
    spreads = found.mixtures.values[0][..., 0]
    assert (spreads[:, 0] == spreads[:, 1]).all()
    assert (spreads[:, 2] == 0).all()


@pytest.mark.usefixtures("x64")
def test_spearman_by_the_leads_of_pairs_agrees_with_enumeration():
    em, _ = setup("spearman", groups(None), Shape(2))
    likelihood = em.scorers[0].likelihood
    rows = em.problem.questions[0].rows.dense()
    statistics = likelihood.statistics()[: len(rows)].astype(float)
    center = np.array([3, 1, 6, 2, 5, 4])
    params = FAMILIES["spearman"].bind(np.array([0.07]), 6)
    table = plain.probabilities("spearman", tuple(center), 0.07)
    expected = [plain.row_probability(table, row, "top") for row in rows[::25]]
    np.testing.assert_allclose(
        statistics[::25] @ likelihood.coefficients_at(center, params), np.log(expected)
    )

    counts = em.problem.counts
    best = min(plain.outcomes(6), key=lambda other: counts @ ((rows - np.array(other)) ** 2).sum(1))
    assert tuple(likelihood.center_from(center, params, counts @ statistics)) == tuple(best)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("model", "top"), [("kendall", 6), ("spearman", None), ("footrule", None)])
def test_a_swap_changes_the_coefficients_as_the_likelihood_says(model, top):
    likelihood = setup(model, groups(top), Shape(2))[0].scorers[0].likelihood
    center = np.array([3, 1, 6, 2, 5, 4])
    params = FAMILIES[model].bind(np.array([0.3]), 6)
    for place, (touched, changes) in enumerate(zip(*likelihood.swap_changes(center, params), strict=True), 1):
        swapped = center + (center == place) - (center == place + 1)
        expected = likelihood.coefficients_at(swapped, params)
        np.testing.assert_allclose(
            likelihood.coefficients_at(center, params).at[touched].add(changes), expected
        )


@pytest.mark.usefixtures("x64")
def test_fresh_mixtures_meet_noise_of_their_own_and_restarts_share_it():
    em, starter = setup("kendall", groups(), Shape(2))
    annealer = Annealer(em)
    alike = take(starter.random(1), [0] * annealer.batch)
    fresh = annealer.climb(alike, None, starter.rng)
    assert len(np.unique(fresh.mixtures.log_weights[:, 0])) == annealer.batch
    far_better = fresh._replace(loglik=fresh.loglik + 1000)
    assert np.ptp(annealer.climb(alike, far_better, starter.rng).loglik) < 0.01


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("spread", "rest"), [(3, 1), (0, 0)])
def test_a_first_round_counts_as_rest_only_where_fresh_mixtures_agree(spread, rest):
    rng = np.random.default_rng(0)
    utilities = rng.normal(0, spread, (3, 10))[rng.integers(3, size=2000)]
    em, _ = setup("kendall", rm.Rankings.from_scores(utilities + rng.gumbel(size=utilities.shape)), Shape(3))
    start = _Start(em, Annealer(em), rng, None)
    start.advance()
    assert start.stale_rounds == rest


def test_a_climb_is_given_up_only_when_slow_and_far_behind():
    steady = list(np.arange(-150.0, -100))
    assert _is_hopeless(steady, record=0)
    assert not _is_hopeless(steady, record=-90)
    assert not _is_hopeless(steady[:3], record=0)
    assert not _is_hopeless([-100.0] * 50, record=-100)


@pytest.mark.usefixtures("x64")
def test_a_grown_mixture_keeps_the_smaller_ones_components_and_noise():
    data = planted("kendall", 400)
    smaller = take(setup("kendall", data, Shape(2, noise=True))[1].random(1), 0)
    smaller = smaller._replace(log_weights=np.log([0.5, 0.1, 0.4]))
    grown = take(setup("kendall", data, Shape(3, noise=True))[1].grown(smaller, 1), 0)
    kept = np.exp(grown.log_weights[[0, 1, 3]])
    np.testing.assert_allclose(kept / kept.sum(), [0.5, 0.1, 0.4])
    np.testing.assert_array_equal(grown.centers[0][:2], smaller.centers[0][:2])


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("partial", ["top", "subset"])
def test_shared_choice_sets_agree_with_enumeration(partial):
    em, starter = setup("plackett_luce", groups(partial=partial), Shape(3))
    likelihood = em.scorers[0].likelihood
    assert isinstance(likelihood, ChoiceSetLikelihood)
    mixture = take(starter.random(1), 0)
    table = plain.probabilities("plackett_luce", (1, 2, 3, 4, 5, 6), np.exp(mixture.values[0][1]))
    rows = em.problem.questions[0].rows.dense()[::25]
    expected = [plain.row_probability(table, row, partial) for row in rows]
    np.testing.assert_allclose(em.log_probs(mixture)[1, ::25], np.log(expected), rtol=1e-10)

    counts = em.problem.counts

    def row_by_row(log_weights, values):
        log_probs = likelihood.log_probs(mixture.centers[0], values)[:, : len(counts)]
        return jax.nn.logsumexp(log_probs + log_weights[:, None], 0) @ counts

    pages = likelihood.pages(counts)
    point = (mixture.log_weights, mixture.values[0])
    ours = jax.jit(jax.value_and_grad(lambda *at: likelihood.mixture_loglik(*at, pages), (0, 1)))(*point)
    theirs = jax.jit(jax.value_and_grad(row_by_row, (0, 1)))(*point)
    for one, other in zip(jax.tree.leaves(ours), jax.tree.leaves(theirs), strict=True):
        np.testing.assert_allclose(one, other, rtol=1e-5, atol=1e-2)  # single precision, on 3,000 judges


@pytest.mark.usefixtures("x64")
def test_quasi_newton_ends_where_em_gains_no_more_and_leaves_the_noise_alone():
    em, starter = setup("plackett_luce", groups(), Shape(2, noise=True))
    found = QuasiNewton(em).climb(starter.fresh(1), None, starter.rng)
    state = em.e_step(found.mixtures)
    assert found.loglik == pytest.approx(state.loglik, rel=1e-6)
    assert em.cycle(em.cycle(state)).loglik[0] < state.loglik[0] + 0.05
    assert (found.mixtures.values[0][0, 2] == 0).all()


@pytest.mark.usefixtures("x64")
def test_a_restart_replaces_an_emptied_component():
    em, starter = setup("kendall", planted("kendall", 200_000), Shape(2))
    race = Race(em)
    emptied = starter.random(1)._replace(log_weights=np.array([[0.0, -200.0]]))
    found = race.climb(race.restarts(starter, emptied), None, starter.rng).distinct()
    assert np.exp(found.mixtures.log_weights[0]).min() == pytest.approx(0.4, abs=0.02)


@pytest.mark.usefixtures("x64")
def test_a_race_tells_optima_of_worths_apart():
    em, starter = setup("plackett_luce", planted("plackett_luce", 200_000), Shape(3))
    assert len(Race(em)._qualifiers(em.e_step(starter.random(64)), None).loglik) == 16


def test_a_fit_says_how_many_starts_agree_and_warns_of_one_alone():
    data = planted("kendall", 400)
    fit = rm.fit(data, k=2)
    assert (fit.n_starts, fit.n_agreeing, fit.warnings) == (2, 2, ())
    assert "2 starts, of which 2 reached it" in fit.summary()
    assert fit.to_dict()["n_agreeing"] == 2
    assert rm.fit(data, k=2, starts=5).n_agreeing == 5
    with pytest.warns(rm.RankmixWarning, match="Only one start was made"):
        assert rm.fit(data, k=2, starts=1).n_agreeing == 1


def test_an_optimum_that_the_penalty_empties_gives_way_to_the_next():
    rng = np.random.default_rng(0)
    utilities = rng.normal(0, 0.7, (3, 10))[rng.integers(3, size=300)]
    data = rm.Rankings.from_scores(utilities + rng.gumbel(size=utilities.shape))
    assert rm.fit(data, model="plackett_luce", k=5).weights.min() * 300 > 1


def test_the_likelihood_never_falls_along_k():
    data = planted("kendall", 400)
    table = rm.select(data, k=range(1, 8), starts=1, max_iter=1).table.sort_values("k")
    assert table["loglik"].is_monotonic_increasing

    fitter = Fitter(FAMILIES["kendall"], {"ranking": data})
    two, three = (fitter.fit(Shape(k), Options()) for k in (2, 3))
    mended, _ = along_k(fitter, [replace(three, loglik=two.loglik - 50), two], Options())
    assert mended.k == 3
    assert mended.loglik > two.loglik
    assert mended.n_starts == three.n_starts + 1


def test_a_split_component_leaves_the_distribution_as_it_is():
    data = planted("kendall", 400)
    two = rm.fit(data, k=2, noise=True)
    four = _split(two, replace(two, k=4, n_starts=7, loglik=two.loglik - 9))
    assert (four.n_starts, four.n_agreeing) == (7, None)
    np.testing.assert_allclose(four.weights, two.weights[[0, 1, 1, 1, 2]] / [1, 3, 3, 3, 1])
    np.testing.assert_allclose(four.log_prob(data), two.row_loglik)
    np.testing.assert_allclose(four.predict_proba(data), four.membership, atol=1e-12)


def test_the_limit_on_blas_is_lifted_by_the_last_thread_to_leave():
    def threads():
        return [pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"]

    before = threads()
    first, second = one_blas_thread(), one_blas_thread()
    first.__enter__()
    second.__enter__()
    first.__exit__(None, None, None)
    assert set(threads()) <= {1}
    second.__exit__(None, None, None)
    assert threads() == before


def test_an_error_in_one_thread_stops_the_work_within_the_others():
    done = []

    def task(number):
        if number == 0:
            raise KeyError(number)
        for step in range(1000):
            map_threads(lambda _: threading.Event().wait(0.005), [step])
        done.append(number)

    with pytest.raises(KeyError):
        map_threads(task, range(2))
    assert not done


def test_starts_that_agree_through_a_stand_in_search_on(monkeypatch):
    restarts = []
    climb = Race.climb

    def counted_climb(self, mixtures, known, rng):
        if self.em.problem.family.name == "cayley" and known is not None:
            restarts.append(len(mixtures.log_weights))
        return climb(self, mixtures, known, rng)

    monkeypatch.setattr(Race, "climb", counted_climb)
    monkeypatch.setattr("rankmix.planning.search.runners", lambda *_: 2)
    monkeypatch.setattr("rankmix.planning.search.needs_stand_in", lambda _, own, other: own != other)
    assert rm.fit(planted("cayley", 1000), model="cayley", k=2).n_agreeing >= 2
    assert sum(restarts) >= 32
