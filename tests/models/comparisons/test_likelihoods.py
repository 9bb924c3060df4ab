"""The likelihoods of comparisons, their curvatures and their replicates, against plain enumeration."""

from collections import Counter

import jax
import numpy as np
import pytest
from scipy.stats import chisquare

import rankmix as rm
from rankmix.models.comparisons import bands, tied_choices
from rankmix.models.comparisons.replicates import draw_answers
from rankmix.models.likelihoods.routes import cheapest_route
from rankmix.models.observed import read_rows
from rankmix.models.registry import FAMILIES
from tests import plain_comparisons as plain

pytestmark = pytest.mark.usefixtures("x64")

WORTH = np.array([0.7, 2.9, 0.2, 1.3, 4.1, 0.5, 1.0])
M = len(WORTH)
DELTA = {2: 0.6, 3: 1.7, 4: 0.3}


def data_of(answers, m=M, partial="subset"):
    return rm.Rankings([plain.ranks_of(answer, m) for answer in answers], partial=partial)


def prepared(model, data, worth=WORTH):
    family = FAMILIES[model].internal_for([data])
    deltas = [DELTA[size] for size in getattr(family, "tie_sizes", ())]
    return family, read_rows(family, data), np.log([*worth[: data.n_items], *deltas])


def probabilities(model, data, worth=WORTH):
    family, rows, values = prepared(model, data, worth)
    likelihood = cheapest_route(family, rows).build()
    identity = np.arange(1, data.n_items + 1)
    return np.exp(jax.jit(type(likelihood).log_probs)(likelihood, identity[None], values[None])[0])


PAIRS = [*plain.weak_orders([4, 1]), *plain.weak_orders([0, 2])]


def test_pairs():
    data = data_of(PAIRS)
    assert probabilities("bradley_terry", data) == pytest.approx(
        [plain.bradley_terry(a, WORTH) for a in PAIRS]
    )
    found = probabilities("davidson", data)
    assert found == pytest.approx([plain.davidson(answer, WORTH, {2: DELTA[2]}) for answer in PAIRS])
    assert found[:3].sum() == pytest.approx(1)


@pytest.mark.parametrize("sizes", [(2, 3, 4), (3,), ()])
def test_davidson_of_subsets_in_several_bands(sizes, monkeypatch):
    monkeypatch.setattr(bands, "_FREE_CELLS", -np.inf)
    shown = [[0, 3], [5, 1, 4, 2, 6], [2]]
    answers = [a for own in shown for a in plain.weak_orders(own) if set(map(len, a)) <= {1, *sizes}]
    found = probabilities("davidson", data_of(answers))
    assert found == pytest.approx([plain.davidson(a, WORTH, {s: DELTA[s] for s in sizes}) for a in answers])
    assert found.sum() == pytest.approx(len(shown))


def test_davidson_of_complete_and_top_rows():
    answers = [((1,), (0, 2, 3)), ((1,),), ((0, 3),), ((2,), (0, 1)), ((0, 1, 2, 3),), ((3,), (2,))]
    unranked = [set(range(4)).difference(*answer) for answer in answers]
    expected = [plain.davidson(a, WORTH, DELTA, rest) for a, rest in zip(answers, unranked, strict=True)]
    assert probabilities("davidson", data_of(answers, 4, "top")) == pytest.approx(expected)


def picks(shown, n_best, n_worst):
    """Every answer of one form."""
    answers = set()
    for order in plain.strict_orders(shown):
        stop = len(order) - n_worst
        answers.add((*order[:n_best], tuple(sorted(item for (item,) in order[n_best:stop])), *order[stop:]))
    return sorted(answers)


@pytest.mark.parametrize("worth", [WORTH, np.exp([-28, 25, 0, -29, 29, 3, 1])])
def test_maxdiff_of_every_form(worth):
    forms = [
        picks([5, 1, 4, 2, 0], *ends) for ends in [(1, 0), (1, 1), (0, 1), (2, 0), (2, 1), (1, 2), (2, 2)]
    ]
    forms += [picks([3, 6], 1, 0), picks([3, 6, 0], 0, 1), picks([3, 6, 0, 1], 2, 1), picks([3, 6, 0], 0, 0)]
    answers = [answer for form in forms for answer in form]
    found = probabilities("maxdiff", data_of(answers), worth)
    assert found == pytest.approx([plain.maxdiff(answer, worth) for answer in answers], rel=1e-9, abs=0)
    assert found.sum() == pytest.approx(len(forms))


def test_maxdiff_where_every_row_shows_all_the_items():
    answers = [((1,), (0, 2, 3)), ((1,), (0, 3), (2,)), ((0, 1, 2), (3,))]
    expected = [plain.maxdiff(answer, WORTH) for answer in answers]
    assert probabilities("maxdiff", data_of(answers, 4)) == pytest.approx(expected)
    as_places = rm.Rankings([[0, 1, 0, 0], [0, 1, 4, 0], [0, 0, 0, 4]], partial="top")
    assert probabilities("maxdiff", as_places) == pytest.approx(expected)


@pytest.mark.parametrize("m", [5, M])
def test_plackett_luce_of_any_ties(m, monkeypatch):
    monkeypatch.setattr(tied_choices, "CHUNK_CELLS", 500)
    answers = [*plain.weak_orders([3, 1, 4, 2, 0])]
    if m == M:
        answers += [((6,), (0, 1, 2, 3, 4), (5,)), ((5, 6),), ((5,), (6,))]
    family, rows, values = prepared("plackett_luce", data_of(answers, m))
    likelihood = tied_choices.tied_choice_route(family, rows).build()
    found = np.exp(
        jax.jit(type(likelihood).log_probs)(likelihood, np.arange(1, m + 1)[None], values[None])[0]
    )
    assert found == pytest.approx([plain.plackett_luce(answer, WORTH) for answer in answers])


def test_plackett_luce_is_exact_for_the_best_of_many_among_thousands():
    rng = np.random.default_rng(0)
    shown = np.array([rng.choice(3000, 60, replace=False) for _ in range(50)])
    worth = np.exp(rng.normal(size=3000))
    data = rm.Rankings.from_choices(shown, shown[:, 0], items=range(3000))
    assert probabilities("plackett_luce", data, worth) == pytest.approx(
        worth[shown[:, 0]] / worth[shown].sum(1)
    )


@pytest.mark.parametrize(
    ("model", "answers", "is_exact"),
    [
        ("bradley_terry", PAIRS, True),
        ("davidson", PAIRS, True),
        ("davidson", [*plain.weak_orders([0, 4, 2])], False),
        ("maxdiff", picks([0, 1, 4, 2], 1, 1), False),
    ],
)
def test_the_curvature_is_the_hessian_or_bounds_its_diagonal(model, answers, is_exact):
    family, rows, values = prepared(model, data_of(answers))
    likelihood = cheapest_route(family, rows).build()
    weights = np.random.default_rng(0).random(len(rows))
    hessian = jax.jit(jax.hessian(lambda at: -weights @ likelihood.log_prob(None, family.bind(at, M))))(
        values
    )
    found = jax.jit(lambda at: likelihood.curvature(family.bind(at, M), weights))(values)
    if is_exact:
        np.testing.assert_allclose(found, hessian, atol=1e-12)
    else:
        assert (np.diag(hessian) <= found + 1e-12).all()
        n_choices = [len(answer) if model == "davidson" else 2 for answer in answers]
        assert found[:M].sum() == pytest.approx(weights @ n_choices)


def top_two(m):
    """Every way to go on until at least two items are placed."""
    return {answer[: 1 + (len(answer[0]) == 1)] for answer in plain.weak_orders(list(range(m)))}


@pytest.mark.parametrize(
    ("model", "partial", "given", "outcomes"),
    [
        ("bradley_terry", "subset", ((0, 3),), plain.strict_orders([0, 3])),
        ("davidson", "subset", ((0,), (2, 3)), [a for a in plain.weak_orders([0, 2, 3]) if len(a) > 1]),
        ("davidson", "top", ((1, 3),), [a for a in top_two(5) if max(map(len, a)) < 3]),
        ("maxdiff", "subset", ((0,), (1, 3), (4,)), picks([0, 1, 3, 4], 1, 1)),
        ("maxdiff", "subset", ((0, 1, 3), (4,)), picks([0, 1, 3, 4], 0, 1)),
    ],
)
def test_replicates_answer_the_same_question_by_their_own_component(model, partial, given, outcomes):
    n = 4000
    family, rows, values = prepared(model, data_of([given] * n, 5, partial))
    both = np.stack([-values, values])
    drawn = draw_answers(family, rows, np.ones(n, int), both, np.random.default_rng(0))
    seen = Counter(map(tuple, drawn.dense()))
    observed = [seen[tuple(plain.ranks_of(answer, 5))] for answer in outcomes]
    assert sum(observed) == n

    def probability(answer):
        if model != "davidson":
            return getattr(plain, model)(answer, WORTH)
        unranked = set(range(5)).difference(*answer) if partial == "top" else ()
        return plain.davidson(answer, WORTH, {2: DELTA[2]}, unranked)

    assert chisquare(observed, [n * probability(answer) for answer in outcomes]).pvalue > 1e-3


def test_the_check_of_a_family_takes_one_of_comparisons(monkeypatch):
    rm.models.check_family("bradley_terry")
    monkeypatch.setattr(type(FAMILIES["bradley_terry"]), "sample", lambda _, key, center, params: center)
    with pytest.raises(ValueError, match="sample does not follow"):
        rm.models.check_family("bradley_terry")
