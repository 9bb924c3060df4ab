"""No more groups, and no more certainty, than the data give."""

import warnings

import numpy as np
import pytest

import rankmix as rm
from benchmarks import generators
from rankmix.cli.main import run
from tests.mixtures import planted

pytestmark = pytest.mark.filterwarnings("ignore::rankmix.RankmixWarning")


def limits(result):
    table = result.rank_intervals
    return {item: (lower, upper) for item, lower, upper in table[["item", "lower", "upper"]].to_numpy()}


def test_noise_is_one_group_by_default_and_bic_is_not_believed(tmp_path, capsys):
    data = rm.Rankings(generators.ranked(np.random.default_rng(0).random((30, 20))))
    chosen = rm.select(data, k=[1, 2, 3], starts=4)
    assert (chosen.criterion, chosen.best.k, rm.compare(chosen.fits).best.k) == ("mdl", 1, 1)
    by_bic = rm.compare(chosen.fits, criterion="bic")
    assert by_bic.best.k == 3
    assert "probably overfitting" in by_bic.summary() and "may fit better" not in by_bic.summary()
    data.to_frame().to_csv(tmp_path / "noise.csv", index=False)
    assert run(["fit", str(tmp_path / "noise.csv"), "-k", "1-2", "--starts", "4"]) == 0
    assert "Best by MDL: kendall, k = 1" in capsys.readouterr().out
    assert "more than 2 components may fit better" in rm.select(planted("kendall", 2000), k=[1, 2]).summary()


@pytest.mark.parametrize("criterion", ["mdl", "heldout"])
def test_a_k_that_the_data_cannot_hold_is_left_out(criterion):
    for data, left_out in [
        (rm.Rankings([[2, 3, 1, 4, 5]] * 30), "k = 2, 3, 4, 5"),
        (rm.Rankings([[1, 2], [2, 1]], counts=[70, 30]), "k = 3, 4, 5"),
    ]:
        chosen = rm.select(data, criterion=criterion)
        assert criterion == "heldout" or chosen.best.k == 1
        assert any(f"Left out: {left_out}" in note for note in chosen.notes)
        assert "may fit better" not in chosen.summary()
    with pytest.raises(ValueError, match="more than the 2 distinct rows"):
        rm.select(data, k=[3, 4])


def test_rival_groupings_are_reported():
    # Four equal camps at the corners of a square can be halved in two equally good ways.
    corners = [[1, 2, 3, 4, 5, 6], [3, 2, 1, 4, 5, 6], [1, 2, 3, 6, 5, 4], [3, 2, 1, 6, 5, 4]]
    with pytest.warns(rm.RankmixWarning, match="rival solution.*of the judges in other groups"):
        rm.fit(rm.Rankings(corners, counts=[25] * 4), k=2)
    assert rm.fit(planted("kendall", 2000), k=2).warnings == ()


def test_the_rival_optima_of_real_ballots_are_reported(shared):
    ballots = rm.read(shared / "data/preflib/00001-00000001.soi", partial="top")
    rows = np.random.default_rng(0).choice(len(ballots), 500, p=ballots.counts / ballots.counts.sum())
    assert "rival solution" in rm.fit(rm.Rankings(ballots.ranks[rows], partial="top"), k=5).summary()


@pytest.mark.parametrize("model", ["kendall", "plackett_luce"])
@pytest.mark.parametrize("partial", ["top", "subset"])
def test_items_that_nobody_ranks_have_open_intervals(model, partial):
    rows = np.c_[
        generators.draw(np.random.default_rng(0), "kendall", 100, [1, 2, 3], 1.0), np.zeros((100, 3))
    ]
    with pytest.warns(rm.RankmixWarning, match="item4, item5, item6"):
        fit = rm.fit(rm.Rankings(rows, partial=partial), model=model)
    result = rm.bootstrap(fit, replicates=40)
    found = limits(result)
    assert [found[f"item{j}"] for j in (4, 5, 6)] == [(4, 6) if partial == "top" else (1, 6)] * 3
    assert found["item1"] == ((1, 1) if partial == "top" else (1, 4))
    if (model, partial) == ("plackett_luce", "subset"):
        assert result.table.set_index("parameter").loc["worth[item5]", ["lower", "upper"]].tolist() == [0, 1]


def test_an_order_that_the_rows_leave_open_is_said_and_shown():
    data = rm.Rankings([[1, 2, 3, 4], [1, 3, 2, 4], [2, 1, 3, 4], [1, 4, 2, 3]], counts=[20, 20, 1, 1])
    with pytest.warns(rm.RankmixWarning, match=r"order of the centre open.*among item2, item3\.$"):
        rm.fit(data)
    # No resample can break this tie: Hamming learns nothing of the places that no row reaches.
    fit = rm.fit(rm.Rankings(np.eye(4), counts=[70, 10, 10, 10], partial="top"), model="hamming")
    assert list(limits(rm.bootstrap(fit, replicates=40)).values()) == [(1, 1), (2, 4), (2, 4), (2, 4)]


def test_a_spread_without_dissent_has_an_open_interval():
    data = rm.Rankings([[2, 3, 1], [3, 2, 1]], counts=[20, 10])
    with pytest.warns(rm.RankmixWarning, match="no judge departs from the centre at place 1,"):
        fit = rm.fit(data, model="generalized_kendall")
    first, second = rm.bootstrap(fit, replicates=40).table[["lower", "upper"]].to_numpy()[1:]
    assert first == pytest.approx([0, 50], abs=1e-6)
    assert second[0] < np.log(2) < second[1] < 3


def test_a_stage_that_no_row_reaches_has_an_open_interval():
    fit = rm.fit(rm.Rankings(np.eye(3), counts=[10, 5, 30], partial="top"), model="generalized_kendall")
    first, second = rm.bootstrap(fit, replicates=40).table[["lower", "upper"]].to_numpy()[1:]
    assert 0 < first[0] < first[1] < 2
    assert second == pytest.approx([0, 50], abs=1e-6)


@pytest.mark.parametrize("method", [rm.cca, rm.komeans])
def test_clusterings_name_the_items_that_nobody_ranks(method):
    with pytest.warns(rm.RankmixWarning, match="No judge ranks item4"):
        method(rm.Rankings([[1, 2, 3, 0], [3, 2, 1, 0], [2, 1, 3, 0]], partial="subset"), k=2)


def test_the_interval_of_a_weak_theta_covers():
    covered = 0
    for number in range(40):
        rng = np.random.default_rng(number)
        fit = rm.fit(generators.draw(rng, "kendall", 30, rng.permutation(10) + 1, 0.15), starts=1)
        theta = rm.bootstrap(fit, replicates=40, seed=number).table.set_index("parameter").loc["theta"]
        covered += theta["lower"] <= 0.15 <= theta["upper"]
    assert covered >= 35  # a true 95% falls short of this once in 70 times


def test_the_prior_lets_the_data_set_the_spread_of_worths():
    rng, log_worths = np.random.default_rng(0), np.linspace(5, -5, 50)
    worths = np.exp(log_worths) / np.exp(log_worths).sum()
    rows = generators.hide(rng, generators.draw(rng, "plackett_luce", 200, worths, worths), "subset")[0]
    data = rm.Rankings(rows, partial="subset")
    post = rm.sample_posterior(data, model="plackett_luce", chains=2, draws=300, warmup=200)
    lower, upper = np.quantile(post.draws["worth"], [0.025, 0.975], axis=(0, 1, 2))
    assert ((lower <= worths) & (worths <= upper)).mean() > 0.85


def test_each_judge_can_have_a_completion_of_their_own():
    fit = rm.fit(planted("kendall", 400))
    data = rm.Rankings([[0, 0, 1, 0, 0], [2, 3, 1, 5, 4], [1, 0, 0, 0, 0]], counts=[400, 3, 0], partial="top")
    with pytest.warns(rm.RankmixWarning, match="400 judges of 1 incomplete row share.*per_judge=True"):
        shared = fit.sample_completions(200, data=data)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        own = fit.sample_completions(200, data=data, per_judge=True)
        fit.sample_completions(2, data=data[1:])
    assert (shared.shape, own.shape) == ((200, 3, 5), (200, 403, 5))
    assert fit.sample_completions(2, data=data[2:], per_judge=True).shape == (2, 0, 5)
    assert (own[:, 400:] == [2, 3, 1, 5, 4]).all()
    assert own[:, :400, 0].mean(1).std() == pytest.approx(shared[:, 0, 0].std() / 20, rel=0.2)


def test_rows_that_rank_nothing_are_counted_or_left_blank(tmp_path, capsys):
    (tmp_path / "a.csv").write_text("id,tea,coffee,juice\n1,2,3,1\n2,,,\n3,2,1,3\n4,,,\n5,,,1\n6,2,3,1\n")
    fit = rm.fit(rm.read(tmp_path / "a.csv", partial="top"))
    with pytest.warns(rm.RankmixWarning, match="2 rows of 6 ranked nothing"):
        assert fit.impute().ranks[1].tolist() == [2, 3, 1]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert fit.impute(leave_blank=True).ranks[3:5].tolist() == [[0, 0, 0], [2, 3, 1]]
    assert (
        run(["impute", str(tmp_path / "a.csv"), "--partial", "top", "--leave-blank", "--penalty", "1"]) == 0
    )
    output = capsys.readouterr()
    assert output.out.splitlines()[2].startswith(",,,") and "penalty of 1" in output.err
