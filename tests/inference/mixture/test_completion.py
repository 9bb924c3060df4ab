from functools import cache

import numpy as np
import pytest

import rankmix as rm
from rankmix.inference.mixture.completion import completer
from rankmix.planning import completion as planner
from tests import enumeration as plain
from tests import mixtures
from tests.mixtures import MIXED_ROWS, planted

TOP_K = [[2, 0, 1, 0, 0], [0, 0, 0, 1, 0], [0] * 5, [0, 3, 0, 1, 2], [0, 0, 0, 0, 1]]


@cache
def fitted(model):
    return rm.fit(planted(model, 200_000), model=model, k=2)


def check_exact(fit, data, component=None):
    best, probabilities = (
        fit.impute(data, component=component),
        fit.rank_probabilities(data, component=component),
    )
    draws = fit.sample_completions(3000, data=data, component=component)
    for i, row in enumerate(data.ranks):
        table = mixtures.completions(fit, row, data.partial, component)
        assert table[tuple(best.ranks[i])] == pytest.approx(max(table.values()), rel=1e-9)
        np.testing.assert_allclose(probabilities[i], mixtures.rank_probabilities(table), atol=1e-10)
        assert plain.follows(draws[:, i], table) > 1e-5


@pytest.mark.filterwarnings("error::rankmix.RankmixWarning", "ignore:.*ranked nothing")
@pytest.mark.parametrize("partial", ["top", "subset"])
@pytest.mark.parametrize("model", ["kendall", "isr", "plackett_luce"])
def test_completions_equal_enumeration(model, partial):
    data = rm.Rankings(MIXED_ROWS[partial], partial=partial)
    check_exact(fitted(model), data)
    check_exact(fitted(model), data, component=1)


@pytest.mark.filterwarnings("error::rankmix.RankmixWarning", "ignore:.*ranked nothing")
@pytest.mark.parametrize("model", ["kendall", "generalized_kendall", "footrule", "mbt", "plackett_luce"])
def test_subset_tables_equal_enumeration(model, monkeypatch):
    monkeypatch.setattr(planner, "_ALWAYS_ENUMERATED_ITEMS", 0)
    monkeypatch.setattr(completer, "Enumerated", None)
    check_exact(fitted(model), rm.Rankings(TOP_K, partial="top"))


@pytest.mark.parametrize(("model", "partial"), [("kendall", "subset"), ("isr", "top")])
def test_simulated_completions_are_close_and_say_so(model, partial, monkeypatch):
    monkeypatch.setattr(planner, "_ENUMERATION_BUDGET", 0)
    fit, data = fitted(model), rm.Rankings(MIXED_ROWS[partial], partial=partial)
    with pytest.warns(rm.RankmixWarning, match="simulated, with standard errors"):
        probabilities = fit.rank_probabilities(data)
    with pytest.warns(rm.RankmixWarning, match="not proven"):
        best = fit.impute(data)
    with pytest.warns(rm.RankmixWarning, match="Markov chains"):
        draws = fit.sample_completions(2000, data=data)
    for i, row in enumerate(data.ranks):
        table = mixtures.completions(fit, row, partial)
        assert table[tuple(best.ranks[i])] == pytest.approx(max(table.values()), rel=1e-9)
        np.testing.assert_allclose(probabilities[i], mixtures.rank_probabilities(table), atol=0.06)
        assert plain.follows(draws[:, i], table) > 1e-5


def test_kemeny_reads_the_unranked_as_tied_last():
    fit, data = fitted("kemeny"), rm.Rankings([[2, 0, 1, 0, 0]], partial="top")
    assert fit.impute(data).ranks.tolist() == [[2, 3, 1, 3, 3]]
    np.testing.assert_allclose(fit.rank_probabilities(data)[0, 1], [0, 0, 1 / 3, 1 / 3, 1 / 3])


def test_imputed_probabilities_of_hidden_real_ranks_are_calibrated():
    complete = rm.datasets.load("apa")
    truth = np.repeat(complete.ranks, complete.counts, axis=0)
    hidden = truth > np.random.default_rng(0).choice([1, 2, 5], (len(truth), 1))
    data = rm.Rankings(np.where(hidden, 0, truth), partial="top")
    probabilities = rm.fit(data, model="isr", k=4).rank_probabilities()
    happened = (truth[:, :, None] == np.arange(1, 6))[hidden]
    stated = probabilities[hidden]
    for low in np.arange(0, 0.6, 0.1):
        chosen = (stated > low) & (stated <= low + 0.1)
        assert chosen.sum() < 500 or abs(happened[chosen].mean() - stated[chosen].mean()) < 0.03
    # Filling by mean rank is certain, so its log loss is infinite; it is given the best possible hedge.
    mean_rank = np.nanmean(np.where(hidden, np.nan, truth), axis=0)
    filled = np.where(hidden, 10 + mean_rank, truth).argsort(1).argsort(1) + 1
    right, free = (filled == truth)[hidden], np.repeat(hidden.sum(1), hidden.sum(1))
    rate = np.array([right[free == f].mean() if (free == f).any() else 0 for f in range(5)])[free]
    assert -np.log(stated[happened]).mean() < -np.log(np.where(right, rate, (1 - rate) / (free - 1))).mean()


def test_imputation_keeps_rows_counts_and_covariates():
    data = rm.Rankings(TOP_K, counts=[3, 0, 2, 1, 1], partial="top", covariates={"age": range(5)})
    filled = fitted("kendall").impute(data)
    assert filled.counts.tolist() == [3, 0, 2, 1, 1]
    assert filled.covariates["age"].tolist() == [0, 1, 2, 3, 4]
    assert (filled.ranks == data.ranks)[data.ranks > 0].all()
    with pytest.raises(ValueError, match="component must be from 0 to 1"):
        fitted("kendall").impute(data, component=2)
    with pytest.raises(ValueError, match="past the limit"):
        fitted("kendall").sample_completions(10**9, data=data)
