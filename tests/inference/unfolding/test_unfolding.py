import json

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import isotonic_regression, minimize
from scipy.spatial.distance import cdist
from scipy.stats import kendalltau, qmc, rankdata, spearmanr

import rankmix as rm
from rankmix.inference.unfolding.descent import Schedule, descend, evaluate
from rankmix.inference.unfolding.judges import arrange
from rankmix.inference.unfolding.measures import degeneracy
from rankmix.inference.unfolding.penalized_stress import Layout, Loss
from tests.plain_distances import completions, random_rankings, repeated

# Most tests map up to 48 rankings of 10 items, so that they share compiled programs.
M = 10
congruence = rm.metrics.tucker_congruence


def planted(dim=2, n=48, noise=0.0, seed=0):
    rng = np.random.default_rng(seed)
    judges, items = rng.uniform(-1, 1, (n, dim)), rng.uniform(-1.3, 1.3, (M, dim))
    return rankdata(cdist(judges, items) + noise * rng.normal(size=(n, M)), axis=1).astype(int), judges, items


@pytest.fixture(scope="module")
def exact():
    return rm.unfold(planted()[0])


def random_layout(judges, seed=0):
    rng, (m, n) = np.random.default_rng(seed), judges.known.shape
    return Layout(rng.normal(size=(2, n)), rng.normal(size=(2, m)), np.full(n, 0.2))


def plain_parts(pseudo, distances):
    """The stress and the penalty of one judge."""
    stress = 1 - (pseudo @ distances) ** 2 / (pseudo @ pseudo) / (distances @ distances)
    ranks = np.arange(1, len(pseudo) + 1)
    return stress, 1 + (ranks.std() / ranks.mean()) ** 2 / (pseudo.std() / pseudo.mean()) ** 2


def test_pseudo_distances_are_as_good_as_a_search_of_all_monotone_ones(x64):
    ranks, points, items = planted(noise=0.4)
    data, loss = rm.Rankings(ranks), Loss(0.5, 1.0, 0.0, 0.2, frozen=True)
    judges = arrange(data.internal_rows, "top", np.ones(48))
    layout, _, fit = descend(Layout(points.T, items.T, np.full(48, 0.1)), judges, loss, Schedule(300, 0.05))
    for row, distances in enumerate(cdist(layout.judges.T[:6], layout.items.T)):
        ordered = distances[data.ranks[row].argsort()]

        def cost(steps, ordered=ordered):
            return np.dot(plain_parts(steps.cumsum(), ordered), [1, 0.2])

        assert (fit.stress[row], fit.penalty[row]) == pytest.approx(
            plain_parts(fit.pseudo_distances[:, row], ordered)
        )
        searched = min(minimize(cost, x, bounds=[(1e-9, None)] * M).fun for x in np.eye(M) + 0.1)
        assert fit.stress[row] + 0.2 * fit.penalty[row] == pytest.approx(searched, abs=1e-4)


@pytest.mark.parametrize("partial", ["top", "subset"])
def test_gradient_and_order_with_ties_and_unranked_items(x64, partial):
    data = random_rankings(0, 12, M, partial)
    judges, loss = arrange(data.internal_rows, partial, 1.0 * data.counts), Loss(0.5, 1.0, 0.3)
    layout = random_layout(judges)
    _, gradient, fit = descend(layout, judges, loss)
    direction = random_layout(judges, 1)
    up, down = (
        evaluate(Layout(*(x + h * d for x, d in zip(layout, direction, strict=True))), judges, loss).log_loss
        for h in (1e-6, -1e-6)
    )
    assert (up - down) / 2e-6 == pytest.approx(
        sum((g * d).sum() for g, d in zip(gradient, direction, strict=True)), rel=1e-4
    )
    for row, ranks in enumerate(data.ranks):
        order = fit.item_at[judges.known[:, row] > 0, row]
        assert (np.diff(ranks[order][ranks[order] > 0]) >= 0).all()
        assert (np.diff(fit.pseudo_distances[: len(order), row]) >= -1e-12).all()
        assert sorted(order) == [j for j in range(M) if ranks[j] or partial == "top"]


def test_a_row_with_gaps_keeps_its_places():
    data = rm.Rankings([[0, 4, 0, 1, 0]], partial="top")
    places = arrange(data.internal_rows, "top", np.ones(1)).item_at[:, 0].argsort() + 1
    assert tuple(places) in completions((0, 4, 0, 1, 0), "top")


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("dim", [1, 2])
def test_planted_maps_are_recovered(dim, seed):
    # The judges must outnumber the 45 midpoints between items well, or several maps fit every ranking.
    ranks, _, items = planted(dim, n=120, seed=seed)
    found = rm.unfold(ranks, dim=dim)
    assert congruence(items, found.item_points) >= 0.98
    assert found.converged and not found.degenerate and found.measures["spearman"] > 0.99


@pytest.mark.parametrize("dim", [1, 2])
def test_judges_are_recovered_among_spread_items(dim):
    # Items in clumps leave wide regions, within which no ranking can locate a judge.
    judges, items = planted(dim)[1], 2.6 * qmc.Halton(dim, seed=0).random(M) - 1.3
    found = rm.unfold(rm.Rankings.from_scores(-cdist(judges, items)), dim=dim)
    assert congruence(np.vstack([items, judges]), np.vstack([found.item_points, found.judge_points])) >= 0.98


def test_many_judges_start_from_a_sample(monkeypatch):
    monkeypatch.setattr("rankmix.inference.unfolding.search._SAMPLE_SIZE", 32)
    ranks, _, items = planted()
    assert congruence(items, rm.unfold(ranks, starts=3).item_points) >= 0.98


@pytest.mark.parametrize("partial", ["top", "subset"])
def test_ties_and_unranked_items(partial):
    ranks, _, items = planted()
    ranks = np.where(ranks == 2, 1, ranks)
    hidden = ranks > 7 if partial == "top" else np.random.default_rng(0).random(ranks.shape) < 0.2
    ranks = np.where(hidden, 0, ranks)
    ranks[0], ranks[1] = 0, 1
    found = rm.unfold(rm.Rankings(ranks, partial=partial))
    assert np.isnan(found.judge_points[:2]).all() and np.isfinite(found.judge_points[2:]).all()
    assert congruence(items, found.item_points) >= 0.98 and found.n_judges == 46


def test_counts_act_as_repeated_rows():
    data = rm.Rankings(planted(noise=0.2)[0], counts=np.arange(48) % 3)
    counted, spelled = rm.unfold(data, starts=2), rm.unfold(repeated(data)[::-1], starts=2)
    assert np.repeat(counted.judge_points, data.counts, axis=0) == pytest.approx(spelled.judge_points[::-1])
    assert counted.measures == pytest.approx(spelled.measures)
    assert np.isfinite(counted.judge_points).all()


def test_measures_equal_their_definitions():
    ranks = planted(noise=0.3)[0]
    found, plain = rm.unfold(ranks), rm.unfold(ranks, refine=False)
    distances, measures = cdist(found.judge_points, found.item_points), found.measures
    assert found.judge_spearman == pytest.approx(
        [spearmanr(*pair)[0] for pair in zip(ranks, distances, strict=True)]
    )
    assert measures["kendall"] == pytest.approx(
        np.mean([kendalltau(*pair)[0] for pair in zip(ranks, distances, strict=True)])
    )
    assert measures["variation_distances"] == pytest.approx(
        (distances.std(1, ddof=1) / distances.mean(1)).mean()
    )
    assert measures["penalized_stress"] ** 2 == pytest.approx(
        (1 - measures["daf"]) ** 0.5 * measures["penalty_part"]
    )
    monotone = [
        plain_parts(isotonic_regression(d).x, d)[0] for d in np.take_along_axis(distances, ranks.argsort(), 1)
    ]
    assert np.mean(monotone) < measures["normalized_stress"] < 0.1
    assert (found.judge_spearman >= plain.judge_spearman - 1e-9).all()
    assert plain.measures["penalized_stress"] < measures["penalized_stress"]


@pytest.mark.parametrize(
    ("options", "advice"), [({"omega": 1e-6}, "raise omega"), ({"min_step": 0}, "raise min_step")]
)
def test_degenerate_maps_are_flagged(options, advice):
    with pytest.warns(rm.RankmixWarning, match=advice):
        assert rm.unfold(planted(noise=1.0)[0], starts=2, **options).degenerate


def test_tied_ranks_are_not_taken_for_erased_steps():
    ranks, levels = np.array([[1, 3.5, 3.5, 3.5, 3.5]]), np.array([[1.0, 3, 3, 3, 3]])
    assert degeneracy(ranks, levels, levels, np.ones(1)) is None
    assert "min_step" in degeneracy(np.array([[1.0, 2, 3, 4, 5]]), levels, levels, np.ones(1))


def test_an_unfinished_descent_warns():
    with pytest.warns(rm.RankmixWarning, match="raise max_iter"):
        assert not rm.unfold(planted(noise=0.3)[0], starts=1, max_iter=1).converged


def test_new_rankings_and_centres_are_placed_where_their_order_holds(exact):
    spots = np.random.default_rng(1).normal(0, 0.5, (30, 2))
    ranks = rankdata(cdist(spots, exact.item_points), axis=1)
    points = exact.place(pd.DataFrame(ranks, columns=exact.items).iloc[:, ::-1])
    assert (
        np.mean([spearmanr(*pair)[0] for pair in zip(ranks, cdist(points, exact.item_points), strict=True)])
        > 0.999
    )
    assert np.median(np.linalg.norm(points - spots, axis=1)) < 0.1
    top = exact.place(rm.Rankings(np.where(ranks > 2, 0, ranks), partial="top"))
    assert (cdist(top, exact.item_points).argmin(axis=1) == ranks.argmin(axis=1)).all()
    groups = rm.komeans(planted()[0], k=2)
    assert exact.place(groups) == pytest.approx(exact.place(groups.centers))
    assert np.isnan(exact.place(np.zeros((1, M)))).all()


def test_arrows_are_regressions_on_the_map(exact):
    x, y = exact.judge_points.T
    table = pd.DataFrame(
        {
            "along": 3 * x - 4 * y + 7,
            "noisy": np.r_[np.nan, y[1:] ** 3],
            "side": np.where(x > 0, "r", "l"),
            "same": 1,
        }
    )
    arrows = exact.arrows(table)
    assert arrows.loc["along"].tolist() == pytest.approx([0.6, -0.8, 1, 48])
    design = np.column_stack([np.ones(48), x, y])[1:]
    fitted = design @ np.linalg.lstsq(design, y[1:] ** 3)[0]
    assert arrows.loc["noisy", "vaf"] == pytest.approx(np.corrcoef(fitted, y[1:] ** 3)[0, 1] ** 2)
    assert arrows.loc["side = r", "dim_1"] > 0.7 and np.isnan(arrows.loc["same", "vaf"])


def test_restricted_points_are_linear_in_the_covariates():
    ranks, judges, items = planted()
    table = pd.DataFrame(judges @ [[900, 1], [-300, 2]] + 50, columns=["income", "age"])
    found = rm.unfold(rm.Rankings(ranks, covariates=table.assign(unused=1)), restrict=["income", "age"])
    assert found.terms == ("intercept", "income", "age")
    assert found.judge_points == pytest.approx(
        found.coefficients[0] + table.to_numpy() @ found.coefficients[1:]
    )
    assert congruence(np.vstack([items, judges]), np.vstack([found.item_points, found.judge_points])) > 0.99


def test_a_blank_row_has_no_restricted_point():
    ranks, judges, _ = planted()
    ranks = np.vstack([np.zeros_like(ranks[:1]), ranks[1:]])
    found = rm.unfold(ranks, restrict=pd.DataFrame(judges, columns=["income", "age"]))
    assert np.flatnonzero(np.isnan(found.judge_points[:, 0])).tolist() == [0]


def test_placing_a_fit_of_several_questions_names_the_cause(exact):
    ranks = planted()[0]
    with pytest.raises(AttributeError, match="questions"):
        exact.place(rm.fit({"a": ranks, "b": ranks}))


def test_the_result_is_oriented_frozen_and_printable(exact):
    products = exact.item_points.T @ exact.item_points / M
    assert (products[0, 1], products.trace()) == pytest.approx((0, 1)) and products[0, 0] > products[1, 1]
    assert not exact.judge_points.flags.writeable and "48 judges and 10 items" in repr(exact)
    assert json.loads(json.dumps(exact.to_dict()))["item_points"] == exact.item_points.tolist()


@pytest.mark.parametrize(
    ("data", "options", "message"),
    [
        ([[1, 2, 3], [2, 3, 1]], {"dim": 3}, "at most 2 dimensions"),
        ([[1, 2, 3], [2, 3, 1]], {"lambda_": 2}, "lambda_ must"),
        ([[1, 2, 3], [2, 3, 1]], {"omega": 0}, "omega must"),
        ([[1, 2, 3], [2, 3, 1]], {"restrict": ["age"]}, "no covariates"),
        ([[1, 2, 3], [2, 3, 1]], {"restrict": pd.DataFrame({"age": [1, 1]})}, "same for all"),
        ([[1, 2, 3], [1, 2, 3], [1, 1, 1]], {}, "2 different rankings"),
        (rm.Rankings([[1, 2, 0], [2, 1, 0]], items=["a", "b", "c"], partial="subset"), {}, "'c'.*no place"),
    ],
)
def test_bad_input_names_its_cause(data, options, message):
    with pytest.raises(ValueError, match=message):
        rm.unfold(data, **options)


def test_breakfast(shared):
    found = rm.unfold(pd.read_csv(shared / "data/tables/breakfast.csv"))
    assert found.measures["spearman"] >= 0.78 and found.measures["variation_distances"] > 0.4
    assert not found.degenerate
