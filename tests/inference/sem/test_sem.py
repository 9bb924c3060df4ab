from itertools import permutations

import jax
import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.mixture.monte_carlo import estimation, importance, latent
from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.problem import Mixtures, Problem, Shape, stack
from rankmix.inference.sem.fit import run_sem
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.protocols import Latent
from rankmix.models.registry import FAMILIES
from rankmix.models.rows import Kinds
from rankmix.planning import simulation as planner
from tests import enumeration as plain
from tests import mixtures
from tests.mixtures import CENTERS, planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
SMALL_CENTERS = [(2, 3, 1, 4), (4, 1, 3, 2)]
ROWS = {"top": [0, 0, 1, 0], "gapped": [0, 3, 0, 0], "tied": [1, 3, 1, 0], "subset": [2, 0, 0, 1]}


def small_mixture(model):
    params = np.array([plain.example_param(model, 4, 1.5), plain.example_param(model, 4, 0.7)])
    values = np.asarray(FAMILIES[model].parametrization(4).values_of({plain.param_name(model): params}))
    centers = np.array(SMALL_CENTERS if FAMILIES[model].has_center else [(1, 2, 3, 4)] * 2, np.int32)
    return Mixtures(np.log([0.7, 0.3]), (centers,), (values,)), params


def joint_table(model, params, row, partial):
    """The probability of each (component, ranks, presentation) given the row."""
    table = {}
    for label, (weight, center, param) in enumerate(zip([0.7, 0.3], SMALL_CENTERS, params, strict=True)):
        if model == "isr":
            for order in permutations(range(4)):
                times = tuple(order.index(item) + 1 for item in range(4))
                table |= {
                    (label, *r, *times): weight * p
                    for r, p in plain.insertion_sort(center, param, order).items()
                }
        else:
            table |= {(label, *r): weight * p for r, p in plain.probabilities(model, center, param).items()}
    table = {state: p for state, p in table.items() if plain.agrees(state[1:5], row, partial)}
    return {state: p / sum(table.values()) for state, p in table.items()}


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(
    ("model", "kind"),
    [
        *[("isr", kind) for kind in ("top", "gapped", "subset")],
        *[("kendall", kind) for kind in ("tied", "gapped", "subset")],
        ("cayley", "gapped"),
        ("ulam", "subset"),
        ("mbt", "subset"),
        ("plackett_luce", "tied"),
    ],
)
def test_a_sweep_leaves_the_enumerated_distribution_invariant(model, kind, monkeypatch):
    if kind == "tied":
        monkeypatch.setattr(planner, "_OFFERED_CELLS", 35_000)  # seven chunks, the last of them padded
    partial, rng, n = "subset" if kind == "subset" else "top", np.random.default_rng(0), 30_000
    mixture, params = small_mixture(model)
    table = joint_table(model, params, ROWS[kind], partial)
    answers = latent.judges_answers(
        Problem.of(FAMILIES[model], {"": rm.Rankings([ROWS[kind]], counts=[n], partial=partial)})
    )
    start = np.array(list(table), np.int32)[rng.choice(len(table), n, p=list(table.values()))]
    hidden = latent.Hidden(start[:, 0], (Latent(start[:, 1:5], start[:, 5:]),))
    sweep = jax.jit(lambda seed, *state: latent.sweep(key_from(seed), *state))
    for seed in random_seeds(rng, 3):
        hidden = sweep(seed, answers, mixture, hidden)
        states = np.column_stack([hidden.labels, *hidden.latents[0]])
        assert plain.follows(states, table) > 1e-5
    assert (states != start).any(axis=1).mean() > 0.4


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("steps", [0, 30])
@pytest.mark.parametrize(("model", "partial"), [("isr", "top"), ("kendall", "subset")])
def test_the_estimated_likelihood_is_within_its_error(model, partial, steps, monkeypatch):
    monkeypatch.setattr(importance, "_choose_steps", lambda *_: (steps, 1.0))
    rows = (
        [ROWS["subset"], [1, 2, 0, 3]] if partial == "subset" else [ROWS["top"], ROWS["tied"], [2, 4, 1, 3]]
    )
    data, (mixture, params) = (
        rm.Rankings(rows, counts=[40, 7, 1][: len(rows)], partial=partial),
        small_mixture(model),
    )
    tables = [plain.probabilities(model, *pair) for pair in zip(SMALL_CENTERS, params, strict=True)]
    exact = data.counts @ np.log(
        [np.dot([0.7, 0.3], [plain.row_probability(t, row, partial) for t in tables]) for row in rows]
    )
    problem, scores = Problem.of(FAMILIES[model], {"": data}), []
    for seed in range(40):
        found = estimation.evaluate(problem, mixture, seed, exact=False, effort=5e-4)
        scores.append((found.loglik(problem.counts) - exact) / found.standard_error(problem.counts))
    assert abs(np.mean(scores)) < 3 / np.sqrt(40)
    assert 0.65 < np.std(scores) < 1.4


@pytest.mark.usefixtures("x64")
def test_isr_proposals_stay_steady_on_many_items():
    """Uniform presentations give a variance of tens here, and estimates that are far too low."""
    center = np.roll(np.arange(1, 13, dtype=np.int32), 1)
    law = rm.models.ISR(center, 0.7)
    ranks = np.array(law.sample(jax.random.key(0), (20,)))
    answers = Answers(FAMILIES["isr"], Kinds(), np.repeat(ranks, 500, axis=0), None)
    theta, seed = np.log([[0.7 / 0.3]]), np.zeros(2, np.uint32)
    log_weights = np.asarray(importance._proposed_weights(seed, answers, center[None], theta)).reshape(20, -1)
    ratios = np.exp(log_weights - law.log_prob(ranks)[:, None])
    assert log_weights.var(axis=1).mean() < 2
    assert abs(ratios.mean() - 1) < 3 * ratios.std() / 100


@pytest.mark.parametrize("model", ["isr", "kendall", "plackett_luce"])
def test_sem_comes_close_to_the_exact_maximum(model):
    data = planted(model, 1000, top=3)
    fit, exact = (
        rm.fit(data, model=model, k=2, method="sem", starts=2, max_iter=80),
        rm.fit(data, model=model, k=2),
    )
    assert fit.method == "sem"
    assert fit.loglik == pytest.approx(mixtures.plain_loglik(fit, data), rel=1e-10)
    assert exact.loglik - 2 < fit.loglik <= exact.loglik + 1e-6
    runs = fit.to_arviz().posterior
    assert dict(runs.sizes) == {"chain": 2, "draw": 40, "component": 2, "item": 5}
    np.testing.assert_allclose(runs["weights"].mean("draw"), [fit.weights] * 2, atol=0.05)


@pytest.mark.usefixtures("x64")
def test_a_run_recovers_from_an_empty_component():
    problem = Problem.of(FAMILIES["kendall"], {"": planted("kendall", 1000, top=3)})
    emptied = Mixtures(
        np.array([0.0, -300.0]), (np.array([CENTERS[0]] * 2, np.int32),), (np.array([[0.5], [40.0]]),)
    )
    runs = run_sem(problem, Shape(2), 0, stack([emptied] * 4), 200, None)
    assert sorted(map(tuple, runs.best.centers[0])) == CENTERS
    assert np.exp(runs.traces.log_weights).mean(1).min() > 0.01


def test_runs_that_disagree_are_reported(monkeypatch):
    good, stuck = np.array(CENTERS, np.int32), np.array([CENTERS[0]] * 2, np.int32)
    starts = Mixtures(np.log([[0.6, 0.4]] * 2), (np.stack([good, stuck]),), (np.ones((2, 2, 1)),))
    monkeypatch.setattr("rankmix.inference.sem.starts.rough_starts", lambda *_: starts)
    with pytest.warns(rm.RankmixWarning, match="runs disagree: 1 of 2"):
        fit = rm.fit(planted("kendall", 1000, top=3), k=2, method="sem", starts=2, max_iter=2)
    assert not fit.converged
    assert "The runs disagree" in fit.summary()


def test_subsets_of_many_items_are_simulated_with_an_error():
    rng = np.random.default_rng(0)
    center = rng.permutation(22) + 1
    ranks = np.array(rm.models.Mallows(center, 0.5).sample(jax.random.key(0), (200,)))
    fit = rm.fit(
        rm.Rankings(np.where(rng.random(ranks.shape) < 0.4, ranks, 0), partial="subset"),
        starts=2,
        max_iter=60,
    )
    assert fit.method == "sem"
    assert 0 < fit.loglik_se < 1
    assert fit.params["theta"][0] == pytest.approx(0.5, abs=0.07)
    assert rm.distance(fit.centers[0], center) <= 12
