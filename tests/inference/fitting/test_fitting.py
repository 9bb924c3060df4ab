import json
import subprocess
import sys

import jax
import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.inference.em.algorithm import EM
from rankmix.inference.mixture.parameters import Shape
from rankmix.inference.mixture.problem import Problem
from rankmix.inference.mixture.scoring import build_scorers
from rankmix.inference.mixture.starts import Starter
from rankmix.models.registry import FAMILIES
from tests import enumeration as plain
from tests import mixtures
from tests.mixtures import CENTERS, MIXED_ROWS, planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


@pytest.mark.parametrize("top", [5, 3])
@pytest.mark.parametrize("model", plain.STRICT_MODELS)
def test_planted_mixtures_are_recovered_with_their_exact_likelihood(model, top):
    data = planted(model, 200_000, top=top)
    fit = rm.fit(data, model=model, k=2)
    assert (fit.method, fit.converged, fit.loglik_se) == ("em", True, 0.0)
    # Under Cayley and Hamming, top-k rows say nothing about the centre's order below place k.
    depth = top + 1 if model in ("cayley", "hamming") else 5
    np.testing.assert_array_equal(np.minimum(fit.centers, depth), np.minimum(CENTERS, depth))
    assert bool(fit.warnings) == (top == 3 and model in ("cayley", "hamming", "generalized_kendall"))
    np.testing.assert_allclose(fit.weights, [0.6, 0.4], atol=0.02)
    truth = np.array([mixtures.planted_param(model, center) for center in CENTERS])
    seen = (slice(None), slice(top if model == "generalized_kendall" else None))[: truth.ndim]
    np.testing.assert_allclose(fit.params[plain.param_name(model)][seen], truth[seen], rtol=0.1)
    joint = mixtures.joint_probabilities(fit, data)
    assert fit.loglik == pytest.approx(data.counts @ np.log(joint.sum(1)), rel=1e-11)
    np.testing.assert_allclose(fit.membership, joint / joint.sum(1, keepdims=True), atol=1e-10)


def test_select_picks_the_generating_family_and_k():
    for model in plain.STRICT_MODELS:
        data = planted(model, 200_000)
        by_family = rm.select(data, models=plain.STRICT_MODELS, k=2, starts=1, tol=1e-6)
        assert by_family.best.model == model
        assert by_family.table["bic"].is_monotonic_increasing
        assert rm.select(data, models=[model], k=[1, 2, 3], starts=1, tol=1e-7).best.k == 2
    assert rm.select(planted("kemeny", 50_000), models="kemeny", k=[1, 2, 3], starts=1).best.k == 2


@pytest.mark.parametrize("top", [5, 2])
def test_kemeny_mixtures(top):
    data = planted("kemeny", 50_000, top=top)
    fit = rm.fit(data, model="kemeny", k=2)
    assert fit.loglik == pytest.approx(mixtures.plain_loglik(fit, data), rel=1e-11)
    assert top < 5 or np.array_equal(fit.centers, CENTERS)


def test_kemeny_finds_a_tied_centre():
    table = plain.probabilities("kemeny", (2, 2, 1, 5, 4), 0.7)
    data = rm.Rankings(list(table), counts=np.random.default_rng(0).multinomial(5000, list(table.values())))
    assert rm.fit(data, model="kemeny").centers.tolist() == [[2, 2, 1, 5, 4]]


@pytest.mark.parametrize("partial", ["top", "subset"])
@pytest.mark.parametrize("model", ["kendall", "isr", "plackett_luce"])
def test_every_kind_of_row_has_its_exact_likelihood_at_a_maximum(model, partial):
    data = rm.Rankings(MIXED_ROWS[partial], counts=np.arange(len(MIXED_ROWS[partial])) + 2, partial=partial)
    fit = rm.fit(data, model=model, penalty=0)
    assert fit.loglik == pytest.approx(mixtures.plain_loglik(fit, data), rel=1e-9)
    param = fit.params[plain.param_name(model)][0]
    for factor in (0.97, 1.03):
        table = plain.probabilities(
            model, tuple(fit.centers[0]), param**factor if model != "kendall" else param * factor
        )
        assert (
            data.counts @ np.log([plain.row_probability(table, row, partial) for row in data.ranks])
            <= fit.loglik + 1e-6
        )


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("model", ["kendall", "cayley", "isr", "plackett_luce"])
def test_em_never_lowers_the_likelihood(model):
    problem, shape = Problem.of(FAMILIES[model], {"": planted(model, 200_000, top=3)}), Shape(3)
    em = EM(problem, shape, build_scorers(problem))
    states = [em.e_step(Starter(problem, shape, np.random.default_rng(0)).random(20))]
    for _ in range(8):
        states.append(em.cycle(states[-1]))
    # Scored afresh, so that the guard's own bookkeeping proves nothing.
    logliks = np.array([em.e_step(state.mixtures).loglik for state in states])
    assert (np.diff(logliks, axis=0) >= -1e-7).all()
    assert (logliks[-1] > logliks[0] + 100).all()


def test_counts_equal_repeated_rows_and_labels_change_nothing():
    data = planted("kendall", 400, top=3)
    fit = rm.fit(data, k=2)
    shuffle = np.random.default_rng(0).permutation(400)
    repeated = rm.fit(rm.Rankings(np.repeat(data.ranks, data.counts, axis=0)[shuffle], partial="top"), k=2)
    assert (repeated.loglik, repeated.icl) == pytest.approx((fit.loglik, fit.icl), rel=1e-13)
    np.testing.assert_array_equal(
        repeated.membership, np.repeat(fit.membership, data.counts, axis=0)[shuffle]
    )
    order = [2, 0, 3, 4, 1]
    moved = rm.Rankings(
        data.ranks[:, order], items=np.array(data.items)[order], counts=data.counts, partial="top"
    )
    other = rm.fit(moved, k=2)
    np.testing.assert_array_equal(other.centers, fit.centers[:, order])
    assert other.loglik == pytest.approx(fit.loglik, abs=1e-5)
    np.testing.assert_allclose(fit.predict_proba(moved), fit.membership, atol=1e-12)


def test_rows_without_ranks_or_judges_stay_and_carry_no_information():
    data = planted("kendall", 400)
    extra = rm.Rankings([*data.ranks, [0] * 5, [0, 2, 0, 4, 0]], counts=[*data.counts, 7, 0], partial="top")
    fit, padded = rm.fit(data, k=2), rm.fit(extra, k=2)
    assert (padded.loglik, padded.bic, padded.n_judges) == (fit.loglik, fit.bic, 400)
    joint = mixtures.joint_probabilities(padded, extra)
    np.testing.assert_allclose(padded.membership, joint / joint.sum(1, keepdims=True), atol=1e-10)
    np.testing.assert_allclose(padded.log_prob(extra), np.log(joint.sum(1)), atol=1e-10)


def test_shared_spread_noise_and_criteria():
    clean = planted("kendall", 70_000)
    data = rm.Rankings([*clean.ranks, *plain.outcomes(5)], counts=[*clean.counts, *[250] * 120])
    fit = rm.fit(data, k=2, shared_spread=True, noise=True)
    np.testing.assert_allclose(fit.weights, [0.42, 0.28, 0.3], atol=0.02)
    assert fit.centers.tolist() == [*map(list, CENTERS), [0] * 5]
    assert fit.params["theta"][0] == fit.params["theta"][1] == pytest.approx(0.9, abs=0.03)
    assert fit.loglik == pytest.approx(mixtures.plain_loglik(fit, data), rel=1e-11)
    assert fit.bic == pytest.approx(-2 * fit.loglik + 3 * np.log(100_000))
    assert fit.aic == pytest.approx(-2 * fit.loglik + 6)
    assert fit.mdl == pytest.approx(fit.bic + 4 * np.log(120))
    assert fit.icl == pytest.approx(
        fit.bic - 2 * data.counts @ (fit.membership * np.log(fit.membership)).sum(1)
    )
    np.testing.assert_allclose(fit.distribution.log_prob(data.ranks), fit.row_loglik, rtol=1e-5)


def test_a_collapsed_component_stays_finite_and_is_reported():
    with pytest.warns(rm.RankmixWarning, match="collapsed on one ranking"):
        fit = rm.fit(rm.Rankings(CENTERS, counts=[30, 10]), k=2)
    assert fit.loglik == pytest.approx(30 * np.log(0.75) + 10 * np.log(0.25), abs=1e-5)
    assert np.isfinite(fit.params["theta"]).all()
    assert "collapsed" in fit.summary()
    with pytest.warns(rm.RankmixWarning, match="a single judge, and no group"):
        rm.fit(rm.Rankings(CENTERS, counts=[30, 1]), k=2)


def test_several_questions_share_the_groups():
    rng = np.random.default_rng(0)
    groups, small = (
        rng.random(2000) < 0.35,
        [plain.probabilities("isr", c, 0.9) for c in [(2, 3, 1), (1, 2, 3)]],
    )

    def answers(tables):
        return np.array(
            [list(tables[g])[rng.choice(len(tables[g]), p=list(tables[g].values()))] for g in groups * 1]
        )

    a, b = answers(mixtures.planted_tables("isr")), answers(small)
    b[:300] = 0
    data = {"a": rm.Rankings(a), "b": rm.Rankings(b, partial="top")}
    fit = rm.fit(data, model="isr", k=2)
    np.testing.assert_array_equal(fit.questions["a"].centers, CENTERS)
    assert fit.questions["b"].centers.tolist() == [[2, 3, 1], [1, 2, 3]]
    joint = np.tile(fit.weights, (2000, 1))
    for question, rows in zip(fit.questions.values(), (a, b), strict=True):
        for j, (center, pi) in enumerate(zip(question.centers, question.params["pi"], strict=True)):
            table = plain.probabilities("isr", tuple(center), pi)
            joint[:, j] *= [table.get(tuple(row), 1) for row in rows]
    assert fit.loglik == pytest.approx(np.log(joint.sum(1)).sum(), rel=1e-11)
    assert fit.n_parameters == 5
    np.testing.assert_allclose(fit.predict_proba({"a": a[:300]}), fit.membership[:300])
    assert (fit.impute()["b"].ranks[:300] > 0).all()
    with pytest.raises(AttributeError, match="several questions"):
        _ = fit.centers


def test_top_k_lists_of_many_items():
    center = np.random.default_rng(0).permutation(300) + 1
    ranks = np.array(rm.models.Mallows(center, 0.3).sample(jax.random.key(0), (1500,)))
    fit = rm.fit(rm.Rankings(np.where(ranks <= 5, ranks, 0), partial="top"))
    assert fit.method == "em"
    assert fit.params["theta"][0] == pytest.approx(0.3, abs=0.02)
    np.testing.assert_array_equal(fit.centers[0][center <= 5], center[center <= 5])


def test_worths_stay_finite_where_the_data_do_not_fix_them():
    data = rm.Rankings.from_orderings([[*"abc"], [*"acb"], [*"de"], [*"ed"], [*"bcf"]], partial="subset")
    with pytest.warns(
        rm.RankmixWarning, match="never win a comparison: f;.*never lose a comparison: a;.*: d, e"
    ):
        fit = rm.fit(data, model="plackett_luce")
    assert (fit.params["worth"] > 0).all() and np.isfinite(fit.loglik)


def test_plackett_luce_agrees_with_choix():
    import choix

    data = rm.datasets.load("sports")
    expected = np.exp(
        choix.ilsr_rankings(7, np.repeat(data.ranks.argsort(1), data.counts, axis=0).tolist(), tol=1e-12)
    )
    np.testing.assert_allclose(
        rm.fit(data, model="plackett_luce").params["worth"][0], expected / expected.sum(), rtol=1e-6
    )


def reference_data(shared, name):
    folder = "published" if name == "apa.csv" else "tables"
    table = pd.read_csv(shared / "data" / folder / name)
    if ":" not in table.columns[0]:
        return rm.Rankings(table, partial="top")
    names = dict.fromkeys(column.split(":")[0] for column in table)
    return {name: rm.Rankings(table.filter(regex=f"^{name}:"), partial="top") for name in names}


def test_the_best_known_mixtures_are_reached(shared):
    for case in json.loads((shared / "reference" / "mixtures.json").read_text()):
        name = case["data"].split("/")[-1].removesuffix(".csv") + ".csv"
        if case["k"] == 3 or (name, case["model"], case["k"]) == ("apa.csv", "kendall", 5):
            data = reference_data(shared, name)
            fit = rm.fit(data, model=case["model"], k=case["k"])
            assert fit.loglik > case["loglik"] - 0.5, case
            if name != "quiz.csv" and case["k"] == 5:
                assert fit.loglik == pytest.approx(mixtures.plain_loglik(fit, data), rel=1e-10)


def test_rows_shard_over_two_devices():
    program = """
import jax, numpy as np, rankmix as rm
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.mixture.parameters import Shape
from rankmix.models.likelihoods import sharding
from rankmix.models import registry
jax.config.update("jax_num_cpu_devices", 2)
data = rm.Rankings(np.random.default_rng(0).normal(np.arange(7) / 3, 1, (901, 7)).argsort(1).argsort(1) + 1)
for model in ("kendall", "plackett_luce"):
    sharding.MIN_SHARDED_ROWS = 10**9
    whole = rm.fit(data, model=model, k=2, starts=1)
    sharding.MIN_SHARDED_ROWS = 100
    likelihood = Fitter(registry.FAMILIES[model], {"": data}).scorers(Shape(2))[0].likelihood
    assert not any(leaf.is_fully_replicated for leaf in jax.tree.leaves(likelihood))
    split = rm.fit(data, model=model, k=2, starts=1)
    np.testing.assert_allclose(split.loglik, whole.loglik, rtol=1e-7)
    np.testing.assert_array_equal(split.centers, whole.centers)
"""
    done = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"k": 3}, "k = 3 is more than the 2 distinct rows"),
        ({"k": 0}, "k must be a whole number"),
        ({"k": 1.5}, "k must be a whole number"),
        ({"model": "mallows"}, "choose from kendall, cayley.*plackett_luce"),
        ({"method": "mcmc"}, "choose from auto, em, sem"),
        ({"model": "mbt", "shared_spread": True}, "no spread to share"),
        ({"tol": -1}, "tol must be"),
        ({"noise": 0.1}, "True or False"),
        ({"method": "sem", "max_iter": 5, "burn_in": 5}, "leaves none"),
    ],
)
def test_bad_options_name_the_cause(options, message):
    with pytest.raises(ValueError, match=message):
        rm.fit(rm.Rankings(CENTERS), **options)


def test_bad_data_name_the_cause():
    wide = rm.Rankings([[1, 2, 3, 4, *[0] * 26], [2, 1, 3, 4, *[0] * 26]], partial="subset")
    for call, message in [
        (lambda: rm.fit({"a": CENTERS, "b": CENTERS[:1]}), "has 1 rows"),
        (lambda: rm.fit({"a": CENTERS, "b": rm.Rankings(CENTERS, counts=[1, 2])}), "row 2.*different counts"),
        (lambda: rm.fit(rm.Rankings([[0, 0, 0]], partial="top")), "no judge ranks any item"),
        (lambda: rm.fit(wide, method="em"), 'use method="sem"'),
        (
            lambda: rm.fit(rm.Rankings(wide.ranks, counts=[10**9, 1], partial="subset")),
            "past the limit.*plackett_luce",
        ),
        (lambda: rm.fit(wide, model="mbt"), "up to 20 items.*plackett_luce"),
        (lambda: rm.fit(wide, model="kemeny"), "row 1.*kendall"),
    ]:
        with pytest.raises(ValueError, match=message):
            call()


def test_fitting_changes_no_global_setting_and_returns_numpy():
    fit = rm.fit(planted("kendall", 400), k=2)
    assert not jax.config.jax_enable_x64
    assert all(type(a) is np.ndarray for a in (fit.weights, fit.centers, fit.params["theta"], fit.membership))
    with pytest.raises(ValueError, match="read-only"):
        fit.membership[0] = 0
    assert json.loads(json.dumps(fit.to_dict()))["centers"] == fit.centers.tolist()


@pytest.mark.parametrize("seed", range(4))
def test_no_swap_of_neighbours_in_a_centre_raises_the_likelihood(seed):
    """EM alone stops short of this where groups overlap."""
    rng = np.random.default_rng(seed)
    utilities = rng.normal(0, 0.5, (3, 6))[rng.integers(3, size=3000)]
    data = rm.Rankings.from_scores(utilities + rng.gumbel(size=utilities.shape))
    fit = rm.fit(data, k=3, starts=1, seed=seed)
    rows, tables = list(map(tuple, data.ranks.tolist())), mixtures.component_tables(fit)
    joint = fit.weights * np.array([[table[row] for table in tables] for row in rows])
    for number, (center, theta) in enumerate(zip(fit.centers, fit.params["theta"], strict=True)):
        for place in range(1, 6):
            swapped = center + (center == place) - (center == place + 1)
            table = plain.probabilities("kendall", tuple(swapped), theta)
            own = fit.weights[number] * np.array([table[row] for row in rows])
            assert np.log(joint.sum(1) - joint[:, number] + own).sum() < fit.loglik + 0.05
