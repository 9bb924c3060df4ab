import io
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import rankmix as rm
from rankmix import plots
from rankmix.plots.canvas import offscreen
from rankmix.plots.naming import short_names

ODD = ["$x$", r"$\bad{$", "<script>", "_under"]


@pytest.fixture(autouse=True)
def no_pyplot():
    with offscreen():
        yield


def grid(ax):
    return np.fmax.reduce([image.get_array().filled(np.nan) for image in ax.images])


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def texts(ax):
    return [text.get_text() for text in ax.texts]


@pytest.fixture(scope="module")
def data():
    centers = rm.Rankings([[2, 3, 1, 4], [4, 1, 3, 2]], items=ODD)
    rng = np.random.default_rng(0)
    group = (np.arange(120) >= 80).astype(int)
    covariates = pd.DataFrame(
        {"$age$": 30 + 20 * group + rng.normal(0, 3, 120), "_side": np.array(ODD)[group]}
    )
    scores = rng.normal(0, 0.6, (120, 4)) - centers.ranks[group]
    return rm.Rankings.from_scores(scores, items=ODD, covariates=covariates)


@pytest.fixture(scope="module")
def results(data):
    chosen = rm.select(data, k=[1, 2], starts=4)
    return {
        "chosen": chosen,
        "fit": chosen.best,
        "check": rm.goodness_of_fit(chosen.best, replicates=19),
        "bootstrap": rm.bootstrap(chosen.best, replicates=5),
        "worths": rm.fit(data, model="plackett_luce"),
        "cca": rm.select_cca(data, k=[1, 2, 3], starts=2),
        "tree": rm.RankTree(cv=3).fit(data.covariates, data),
        "map": rm.unfold(data, starts=1, min_step=0.5),
    }


DRAW = {
    "rank_heatmap": lambda data, r, **ax: plots.rank_heatmap(data, **ax),
    "pair_heatmap": lambda data, r, **ax: plots.pair_heatmap(data, **ax),
    "polytope": lambda data, r, **ax: plots.polytope(data, **ax),
    "centers": lambda data, r, **ax: plots.centers(r["fit"], **ax),
    "group_ranks": lambda data, r, **ax: plots.group_ranks(r["cca"].best, data=data, **ax),
    "memberships": lambda data, r, **ax: plots.memberships(r["fit"], **ax),
    "profile": lambda data, r, **ax: plots.profile(rm.profile(r["fit"], data), **ax),
    "comparison": lambda data, r, **ax: plots.comparison(r["chosen"], **ax),
    "scree": lambda data, r, **ax: plots.scree(r["cca"], **ax),
    "goodness_of_fit": lambda data, r, **ax: plots.goodness_of_fit(r["check"], check="rankings", **ax),
    "rank_intervals": lambda data, r, **ax: plots.rank_intervals(r["bootstrap"], **ax),
    "standings": lambda data, r, **ax: plots.standings(r["worths"], **ax),
    "coefficients": lambda data, r, **ax: plots.coefficients(r["worths"], **ax),
    "tree": lambda data, r, **ax: plots.tree(r["tree"], **ax),
    "pruning_curve": lambda data, r, **ax: plots.pruning_curve(r["tree"], **ax),
    "unfolding": lambda data, r, **ax: plots.unfolding(r["map"], groups=r["fit"], covariates=data, **ax),
}


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_draws_on_the_given_axes_and_keeps_names_plain(name, data, results):
    ax = Figure().subplots()
    assert DRAW[name](data, results, ax=ax) is ax
    ax.figure.savefig(io.BytesIO(), format="svg")
    named = [text for text in ax.figure.findobj(Text) if "$" in text.get_text()]
    assert not any(text.get_parse_math() for text in named)
    assert named or name in ("memberships", "comparison", "scree", "pruning_curve")


@pytest.mark.parametrize("name", plots.__all__)
def test_a_plot_names_what_it_takes(name):
    with pytest.raises(ValueError, match=f"plots.{name} takes|expected rankings"):
        getattr(plots, name)("apa")


def test_rank_shares_spread_ties_and_count_the_unranked():
    ranks = [[2, 3, 1], [1, 1, 3], [0, 0, 1], [0, 0, 0]]
    ax = plots.rank_heatmap(rm.Rankings(ranks, items=list("abc"), counts=[5, 2, 3, 9], partial="top"))
    assert rows(ax) == ["c", "a", "b"]
    np.testing.assert_allclose(grid(ax), [[80, 0, 20, 0], [10, 60, 0, 30], [10, 10, 50, 30]], atol=1e-9)


def test_many_items_are_cut_with_a_note_and_rows_still_sum_to_100():
    scores = np.random.default_rng(0).integers(0, 30, (9, 70))
    ax = plots.rank_heatmap(rm.Rankings.from_scores(scores))
    assert "The 50 best items, of 70" in ax.get_xlabel()
    np.testing.assert_allclose(grid(ax).sum(1), 100)


def test_pair_shares_count_only_settled_pairs():
    ranks = [[2, 0, 1], [1, 0, 1], [1, 2, 0]]
    ax = plots.pair_heatmap(rm.Rankings(ranks, items=list("abc"), counts=[3, 1, 2], partial="subset"))
    table = pd.DataFrame(grid(ax), rows(ax), rows(ax))
    assert (table.loc["c", "a"], table.loc["a", "c"], table.loc["a", "b"]) == (87.5, 12.5, 100)
    assert np.isnan(table.loc["b", "c"])


def test_the_polytope_spells_orderings_and_places_ties_between_their_corners():
    ranks = [[2, 3, 1], [2, 2, 1], [0, 0, 1], [0, 2, 0]]
    ax = plots.polytope(rm.Rankings(ranks, items=list("abc"), counts=[5, 2, 1, 4], partial="top"))
    points = {text.get_text(): np.array(text.xy) for text in ax.texts}
    np.testing.assert_allclose(points["c(ab) 3"], (points["cab 5"] + points["cba 0"]) / 2, atol=1e-12)
    assert "Not drawn: 4 judges" in ax.get_xlabel()
    assert len(plots.polytope(rm.datasets.load("political_goals")).lines) == 36
    with pytest.raises(ValueError, match="3 or 4 items"):
        plots.polytope(rm.datasets.load("apa"))


def test_centres_are_listed_best_first(results):
    assert texts(plots.centers(results["fit"])) == [ODD[j] for j in (2, 0, 1, 3, 1, 3, 2, 0)]


def test_the_groups_rank_distributions_average_to_that_of_all(data, results):
    fit = results["fit"]
    parts, weights = grid(plots.group_ranks(fit)), fit.membership.mean(0)
    mixed = weights[0] * parts[:, :4] + weights[1] * parts[:, 5:]
    np.testing.assert_allclose(mixed, grid(plots.rank_heatmap(data)), atol=1e-9)


@pytest.mark.parametrize("size", [50, 1500])
def test_the_areas_of_the_memberships_are_the_groups_sizes(size):
    rng = np.random.default_rng(0)
    data = rm.Rankings.from_scores(rng.random((size, 5)), counts=rng.integers(1, 9, size))
    found = rm.komeans(data, k=3, starts=1)
    steps = [patch.get_data() for patch in plots.memberships(found, data=data).patches]
    areas = [(step.values - step.baseline) @ np.diff(step.edges) for step in steps]
    np.testing.assert_allclose(areas, found.weights * data.n_judges)
    with pytest.raises(ValueError, match="pass them as data"):
        plots.memberships(found)


def test_a_profile_is_coloured_in_standard_deviations():
    age = np.array([20.0, 30, 40, 70])
    ax = plots.profile(rm.profile([0, 0, 0, 1], pd.DataFrame({"age": age})))
    np.testing.assert_allclose(grid(ax)[1], np.array([-10, 30, 0]) / age.std())


def test_the_ring_is_on_the_best_model(results):
    ring = plots.comparison(results["chosen"], criterion="aic").lines[-1]
    assert ring.get_xydata().tolist() == [[2, results["fit"].aic]]
    with pytest.raises(ValueError, match="unknown criterion 'loo'"):
        plots.comparison(results["chosen"], criterion="loo")


def test_a_cut_tree_says_what_it_hides(data):
    tree = rm.RankTree(ccp_alpha=0, max_depth=3).fit(data.covariates, data)
    ends = [text for text in texts(plots.tree(tree, max_depth=1)) if "judge" not in text]
    leaves = [int(text.split("splits into ")[1].split()[0]) if "splits" in text else 1 for text in ends]
    assert sum(leaves) == tree.nodes_["leaf"].sum() > 2


def test_a_map_takes_only_its_own_dimensions_and_rows(data, results):
    swapped = plots.unfolding(results["map"], dims=(2, 1))
    np.testing.assert_allclose(swapped.collections[-1].get_offsets(), results["map"].item_points[:, ::-1])
    with pytest.raises(ValueError, match="from 1 to 2"):
        plots.unfolding(results["map"], dims=(1, 3))
    with pytest.raises(ValueError, match="groups has 50 rows"):
        plots.unfolding(results["map"], groups=rm.komeans(data[:50]))


@pytest.mark.parametrize("name", ["rank_heatmap", "pair_heatmap", "centers", "group_ranks"])
def test_forty_long_names_neither_overlap_nor_leave_the_figure(name):
    items = [
        f"Proposal {j} on the long-term upkeep of the town's parks and playing fields" for j in range(40)
    ]
    data = rm.Rankings.from_scores(np.random.default_rng(0).random((30, 40)), items=items)
    found = rm.komeans(data, k=2, starts=1)
    arguments = {"data": data} if name == "group_ranks" else {}
    ax = getattr(plots, name)(data if "heatmap" in name else found, **arguments)
    ax.figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in [*ax.texts, *ax.get_xticklabels(), *ax.get_yticklabels()]]
    assert len(boxes) > 40
    assert not any(a.overlaps(b) for a, b in combinations(boxes, 2))
    assert all(ax.figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(
    "names",
    [
        [f"Star Wars: Episode {number} of the long saga" for number in ("I", "II", "IV")],
        ["x" * 50 + "a", "x" * 50 + "b"],
        ["x" * 50 + middle + "x" * 50 for middle in "abc"],
        ["a\nb", "a b", "\x00"],
    ],
)
def test_short_names_stay_distinct(names):
    short = short_names(names, 20)
    assert len(set(short)) == len(names)
    assert all(len(name) <= 20 and name.isprintable() for name in short)


def test_results_show_as_tables_with_names_as_text(data, results):
    shown = [*results.values(), data.describe(), rm.komeans(data), rm.profile(results["fit"], data)]
    for result in shown:
        if not isinstance(result, rm.RankTree):
            assert "<table" in result._repr_html_()
            assert "<script>" not in result._repr_html_()
