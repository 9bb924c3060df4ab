"""The sweep and the estimated likelihood, against enumeration."""

from itertools import permutations

import jax
import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.mixture.monte_carlo import estimation, importance, latent
from rankmix.inference.mixture.monte_carlo.answers import Answers
from rankmix.inference.mixture.parameters import Mixtures
from rankmix.inference.mixture.problem import Problem
from rankmix.kernels.randomness import key_from, random_seeds
from rankmix.models.protocols import Latent
from rankmix.models.registry import FAMILIES
from rankmix.models.rows import Kinds
from rankmix.planning import simulation as planner
from tests import enumeration as plain

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")
SMALL_CENTERS = [(2, 3, 1, 4), (4, 1, 3, 2)]
ROWS = {"top": [0, 0, 1, 0], "gapped": [0, 3, 0, 0], "tied": [1, 3, 1, 0], "subset": [2, 0, 0, 1]}


def small_mixture(model):
    params = np.array([plain.example_param(model, 4, 1.5), plain.example_param(model, 4, 0.7)])
    values = np.asarray(
        FAMILIES[model].internal_parametrization(4).values_of({plain.param_name(model): params})
    )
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
