"""`same_ranking=True` against plain enumeration: a judge's probability is that of the rankings that fit."""

from functools import cache
from itertools import combinations, product

import jax
import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.inference.mixture.completion.imputation import Imputer
from rankmix.inference.mixture.monte_carlo import estimation, importance
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem, as_questions
from rankmix.kernels.partial_orders.down_sets import most_down_sets
from rankmix.models.likelihoods.routes import all_routes
from rankmix.models.partial_orders.likelihoods import down_set_route
from rankmix.models.registry import FAMILIES
from rankmix.planning import bayes as bayes_planner
from rankmix.planning import completion as completion_planner
from tests import enumeration as plain
from tests import mixtures
from tests.inference.bayes.test_bayes import assert_mean

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
WEIGHTS = np.array([0.6, 0.4])
ITEMS = [*"abcde"]
# The judges' rows are interleaved. They hold pairs, best-worst answers, repeats and blanks.
SUBSETS = [
    ("two pieces", ["c", "a"]),
    ("diamond", ["d", {"a", "e"}, "b"]),
    ("two pieces", ["e", "b"]),
    ("silent", []),
    ("zigzag", []),
    ("zigzag", ["b", "a"]),
    ("zigzag", ["b", "d"]),
    ("whole", ["e", "c", "a"]),
    ("zigzag", ["c", "d"]),
    ("diamond", ["d", "b"]),
    ("zigzag", ["c", "e"]),
    ("whole", ["a", "d", "b"]),
    ("two pieces", ["c", "a"]),
]
TOP_LISTS = [("x", ["c"]), ("y", [{"b", "e"}]), ("x", ["c", {"a", "d"}]), ("y", [{"a", "b", "e"}, "d"])]


def table_of(partial):
    judges, orderings = zip(*(SUBSETS if partial == "subset" else TOP_LISTS), strict=True)
    return rm.Rankings.from_orderings(orderings, items=ITEMS, partial=partial, judges=judges)


def fitting_rankings(data, judge):
    rows = data.ranks[data.judges == judge]
    return [
        ranks
        for ranks in plain.outcomes(data.n_items)
        if all(plain.agrees(ranks, row, data.partial) for row in rows)
    ]


def plain_probs(tables, data):
    """(components, rows): the probability of all that the judge of each row states."""
    by_judge = {judge: fitting_rankings(data, judge) for judge in set(data.judges)}
    return np.array([[sum(map(table.get, by_judge[judge])) for judge in data.judges] for table in tables])


def planted_mixture(model):
    family = FAMILIES[model]
    centers = np.array(mixtures.CENTERS, np.int32)
    params = np.array([mixtures.planted_param(model, center) for center in mixtures.CENTERS])
    with jax.enable_x64(True):
        values = np.asarray(family.internal_parametrization(5).values_of({plain.param_name(model): params}))
    return Mixtures(np.log(WEIGHTS), (centers if family.has_center else np.sort(centers),), (values,))


def problem_of(model, data):
    return Problem.of(FAMILIES[model], as_questions(data, same_ranking=True), every_row=True)


def random_pairs(rankings, n_pairs, rng, **options):
    """Some pairs from each of the rankings."""
    every_pair = np.array(list(combinations(range(rankings.shape[1]), 2)))
    a, b = np.concatenate([rng.permutation(every_pair)[:n_pairs] for _ in rankings]).T
    judges = np.arange(len(rankings)).repeat(n_pairs)
    outcome = (rankings[judges, a] < rankings[judges, b]).astype(int)
    options = {name: np.asarray(values)[judges] for name, values in options.items()}
    return rm.Rankings.from_pairs(a, b, outcome, items=range(rankings.shape[1]), judges=judges, **options)


# The likelihood.


@pytest.mark.parametrize(
    ("model", "partial"),
    [(model, "subset") for model in ("kendall", "footrule", "generalized_kendall", "mbt", "plackett_luce")]
    + [("cayley", "subset"), ("isr", "subset"), ("ulam", "top"), ("plackett_luce", "top")],
)
def test_every_exact_likelihood_equals_enumeration(model, partial, x64):
    data = table_of(partial)
    problem = problem_of(model, data)
    [question] = problem.questions
    mixture = planted_mixture(model)
    routes = all_routes(problem.family, question.rows)
    if model == "plackett_luce":
        routes.append(down_set_route(problem.family, question.rows))
    assert routes
    expected = np.log(plain_probs(mixtures.planted_tables(model), data))
    score = jax.jit(lambda likelihood: likelihood.log_probs(mixture.centers[0], mixture.values[0]))
    for route in routes:
        by_row = question.spread(np.asarray(score(route.build())))[:, problem.places]
        assert by_row == pytest.approx(expected, abs=1e-10)


@pytest.mark.parametrize(
    ("model", "way"),
    [("kendall", "counting"), ("footrule", "proposing"), ("isr", "proposing"), ("cayley", "annealing")],
)
def test_a_simulated_likelihood_is_within_its_error(model, way, monkeypatch, x64):
    if way != "counting":
        monkeypatch.setattr(estimation, "affordable_batches", lambda task: 0)
    if way == "annealing":
        monkeypatch.setattr(importance, "_choose_steps", lambda *_: (10, 1.0))
    data = table_of("subset")
    problem = problem_of(model, data)
    evaluation = estimation.evaluate(problem, planted_mixture(model), exact=False, effort=0.2)
    errors = np.sqrt(evaluation.variance)[problem.places]
    gaps = evaluation.by_row[problem.places] - np.log(
        WEIGHTS @ plain_probs(mixtures.planted_tables(model), data)
    )
    assert 0 < errors.max() < 0.2
    assert (np.abs(gaps) <= 4 * errors + 1e-12).all()


def test_the_down_sets_are_counted_and_bounded():
    orders = problem_of("kendall", panel()).questions[0].rows
    sets = np.array(list(product([False, True], repeat=5)))[:-1]
    is_open = [(ahead & ~sets[:, :, None] & sets[:, None, :]).any((1, 2)) for ahead in orders.dense()]
    counts = len(sets) - np.sum(is_open, axis=1)
    assert np.array_equal(orders.n_down_sets(), counts)
    bounds = most_down_sets(orders.masks())
    assert ((counts < bounds) & (bounds < 2**5)).all()


def test_worths_are_exact_on_many_items():
    """Only the items that a judge compares count, so two separate pairs are two independent ones."""
    rng = np.random.default_rng(0)
    a, b = rng.random((400, 80)).argsort(1)[:, :4].reshape(-1, 2).T
    data = rm.Rankings.from_pairs(a, b, judges=np.arange(400).repeat(2))
    fit = rm.fit(data, model="plackett_luce", same_ranking=True)
    worth = fit.params["worth"][0]
    assert fit.loglik_se == 0
    assert fit.loglik == pytest.approx(np.log(worth[a] / (worth[a] + worth[b])).sum())
    wins_less_expected = np.bincount(
        np.append(a, b), np.tile(worth[b] / (worth[a] + worth[b]), 2) * np.repeat([1, -1], 800)
    )
    assert np.abs(wins_less_expected).max() < 0.01


# Completions.


def imputer_of(model, data):
    return Imputer(FAMILIES[model], planted_mixture(model), 2, as_questions(data, True), False, None)


def plain_completions(model, data, judge):
    tables = mixtures.planted_tables(model)
    found = {ranks: WEIGHTS @ [table[ranks] for table in tables] for ranks in fitting_rankings(data, judge)}
    return {ranks: value / sum(found.values()) for ranks, value in found.items()}


@pytest.mark.parametrize(
    ("model", "is_exact"), [("kendall", True), ("mbt", True), ("cayley", True), ("kendall", False)]
)
def test_completions_follow_enumeration(model, is_exact, monkeypatch):
    monkeypatch.setattr(completion_planner, "_ORDER_CHUNK_CELLS", 150)  # so there are several chunks
    if not is_exact:
        monkeypatch.setattr(completion_planner, "_DOWN_SET_BUDGET", 0)
    data = table_of("subset")
    if not is_exact:
        data = data[data.judges != "silent"]  # which would only compile the programs for blank rows
    imputer = imputer_of(model, data)
    [best] = imputer.best(leave_blank=False)
    [probabilities] = imputer.probabilities()
    [draws] = imputer.draw(1500, False, np.random.default_rng(0))
    for judge in set(data.judges):
        expected = plain_completions(model, data, judge)
        first, *others = np.flatnonzero(data.judges == judge)
        assert expected[tuple(best.ranks[first])] == pytest.approx(max(expected.values()))
        tolerance = 1e-10 if is_exact else 0.04  # five standard errors of 4,000 draws
        assert probabilities[first] == pytest.approx(mixtures.rank_probabilities(expected), abs=tolerance)
        assert plain.follows(draws[:, first], expected) > 1e-4
        assert (best.ranks[others] == best.ranks[first]).all()
        assert (draws[:, others] == draws[:, [first]]).all()


def test_identical_judges_each_get_one_ranking():
    data = rm.Rankings.from_pairs([*"aacc"], [*"bcda"], items=ITEMS, judges=[1, 1, 2, 2], counts=[2, 2, 1, 1])
    [draws] = imputer_of("kendall", data).draw(30, True, np.random.default_rng(0))
    assert np.array_equal(draws[:, [0, 1, 4]], draws[:, [2, 3, 5]])
    assert not np.array_equal(draws[:, 0], draws[:, 1])


# Fits and posteriors.


@cache
def panel():
    planted = mixtures.planted("kendall", 150)
    rankings = planted.ranks.repeat(planted.counts, axis=0)
    rng = np.random.default_rng(0)
    return random_pairs(rankings, 6, rng, counts=rng.integers(1, 4, 150), sample_weight=rng.random(150) + 0.2)


@cache
def fitted():
    return rm.fit(panel(), k=2, same_ranking=True)


def test_a_weighted_mixture_finds_the_planted_groups_and_their_likelihood():
    fit, data = fitted(), panel()
    joint = fit.weights[:, None] * plain_probs(mixtures.component_tables(fit), data)
    judges = data.internal_judges
    by_judge = np.log(joint.sum(0))[judges.first_row]
    assert set(map(tuple, fit.centers)) == set(mixtures.CENTERS)
    assert (fit.method, fit.loglik_se, fit.same_ranking) == ("em", 0, True)
    assert fit.loglik == pytest.approx(judges.weighted_counts @ by_judge)
    assert fit.membership == pytest.approx((joint / joint.sum(0)).T)
    assert np.bincount(judges.of_row, fit.row_loglik) == pytest.approx(by_judge)


def test_a_saved_fit_reads_new_judges_as_one_ranking_each(tmp_path):
    fitted().save(tmp_path / "fit.rmx")
    fit = rm.load(tmp_path / "fit.rmx")
    new = rm.Rankings.from_pairs([0, 1, 4, 2], [1, 3, 0, 3], items=range(5), judges=[*"xxyy"])
    expected = np.log(fit.weights @ plain_probs(mixtures.component_tables(fit), new))
    assert fit.to_dict()["same_ranking"]
    assert fit.log_prob(new).reshape(2, 2).sum(1) == pytest.approx(expected[::2])


def test_each_question_has_a_ranking_of_its_own(x64):
    first = table_of("subset")
    second = rm.Rankings(first.ranks[:, ::-1], partial="subset", judges=first.judges)
    problem = problem_of("kendall", {"first": first, "second": second})
    log_weights, centers, values, _ = planted_mixture("kendall")
    evaluation = estimation.evaluate(problem, Mixtures(log_weights, centers * 2, values * 2))
    tables = mixtures.planted_tables("kendall")
    expected = WEIGHTS @ (plain_probs(tables, first) * plain_probs(tables, second))
    assert evaluation.by_row[problem.places] == pytest.approx(np.log(expected))


def test_without_judges_it_is_the_default_and_a_refit_forgets_it():
    data = rm.Rankings(mixtures.MIXED_ROWS["top"], partial="top")
    fit = rm.fit(data, same_ranking=True)
    default = rm.fit(fit.data)
    assert (fit.same_ranking, default.same_ranking) == (True, False)
    assert fit.loglik == default.loglik


def test_the_posterior_from_completed_rankings_equals_enumeration(monkeypatch):
    monkeypatch.setattr(bayes_planner, "_EXACT_ORDERS_COST", 0)
    rng = np.random.default_rng(3)
    table = plain.probabilities("footrule", (2, 3, 1, 4), 0.5)
    rankings = np.array(list(table))[rng.choice(24, 12, p=list(table.values()))]
    data = random_pairs(rankings, 3, rng)

    centers = np.array(plain.outcomes(4))
    thetas = np.arange(0.005, 60, 0.01)
    weights = np.exp(-thetas[:, None, None] * np.abs(centers[:, None] - centers).sum(-1))
    fits = np.array([[tuple(r) in fitting_rankings(data, judge) for judge in range(12)] for r in centers])
    joint = (weights @ fits / weights.sum(-1, keepdims=True)).prod(-1) * np.exp(-0.1 * thetas[:, None])
    joint /= joint.sum()

    posterior = rm.sample_posterior(data, model="footrule", same_ranking=True, chains=1, draws=2500)
    assert_mean(posterior.draws["theta"][:, :, 0], joint.sum(1) @ thetas)
    assert_mean((posterior.draws["center"] == centers).all(-1), joint.sum(0))


def test_the_beaches_have_the_published_consensus(shared):
    table = pd.read_csv(shared / "data" / "comparisons" / "beach.csv")
    data = rm.Rankings.from_pairs(table["top_item"], table["bottom_item"], judges=table["assessor"])
    fit = rm.fit(data, model="footrule", same_ranking=True, starts=1)
    assert np.array(fit.items)[fit.centers[0].argsort()][:4].tolist() == ["9", "6", "3", "11"]
    assert fit.loglik_se == 0


# What is refused.


def test_a_cycle_is_refused_with_its_judge_and_items():
    a, b = zip("ab", "ea", "ab", "bc", "cd", "db", "ab", "ba", strict=True)
    data = rm.Rankings.from_pairs(a, b, judges=["Ann"] + ["Bob"] * 5 + ["Cy"] * 2)
    with pytest.raises(rm.DataError, match=r"'Bob'.*1 other judge.*: b > c > d > b;.*leave out same_ranking"):
        rm.fit(data, same_ranking=True)


def test_a_gap_is_refused():
    data = rm.Rankings([[1, 0, 0, 0], [1, 0, 3, 0]], partial="top", judges=["Ann", "Ann"])
    with pytest.raises(rm.DataError, match=r"row 2: .*'Ann' has a gap.*same_ranking"):
        rm.fit(data, same_ranking=True)


@pytest.mark.parametrize("model", ["kemeny", "bradley_terry", "davidson", "maxdiff"])
def test_a_model_without_strict_rankings_is_refused(model):
    with pytest.raises(ValueError, match=f"same_ranking.*{model}|{model}.*same_ranking"):
        rm.fit(panel(), model=model, same_ranking=True)


def test_a_draw_states_no_order_and_warns():
    new = rm.Rankings.from_pairs([0, 1, 2], [1, 2, 3], [1, 0.5, 1], items=range(5), judges=[7] * 3)
    with pytest.warns(rm.RankmixWarning, match="A draw cannot hold"):
        with_draw = fitted().log_prob(new).sum()
    assert with_draw == pytest.approx(fitted().log_prob(new[[0, 2]]).sum())
    with pytest.warns(rm.RankmixWarning, match="A draw cannot hold"):
        rm.fit(new, model="plackett_luce", same_ranking=True)
