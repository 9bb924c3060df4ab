"""A quick slice of the trust study."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import comparisons, trust, trust_comparisons, trust_errors, trust_slopes
from benchmarks.trust import Cell

SLICE = [
    Cell("kendall", "top", 10, 100, "none", 1, 0),
    Cell("kendall", "complete", 20, 30, "strong", 2, 0),
    Cell("plackett_luce", "complete", 50, 30, "none", 1, 0),
    Cell("plackett_luce", "subset", 10, 300, "strong", 1, 0),
    Cell("isr", "tied", 5, 1000, "weak", 1, 0),
]


@pytest.mark.parametrize("cell", SLICE, ids=lambda cell: "-".join(map(str, cell)))
def test_a_fit_passes_the_truth_and_finds_its_groups(cell):
    table = pd.DataFrame(trust.run_cell(trust.measure_groups, cell))
    assert not trust.is_below_truth(table).any()
    assert table["k"].tolist() == [cell.groups]


def test_intervals_cover_and_are_reported(capsys):
    cell = Cell("plackett_luce", "complete", 20, 100, "weak", 1, 0)
    rows = [
        row for seed in range(5) for row in trust.run_cell(trust.measure_intervals, cell._replace(seed=seed))
    ]
    table = pd.DataFrame(rows)
    covered = table[table["quantity"] == "worth"].groupby("method")["covered"].mean()
    assert len(covered) == 2 and (covered >= 0.88).all()  # of 100 intervals each
    trust.report_intervals(table)
    assert "| posterior | worth |" in capsys.readouterr().out


def test_the_sample_reaches_every_level():
    cells = trust.sample_cells(np.random.default_rng(0), 44, trust.GROUPS)
    levels = {"model": trust.MODELS, "kind": trust.KINDS, "items": trust.ITEMS, "judges": trust.JUDGES}
    for factor, known in levels.items():
        assert {getattr(cell, factor) for cell in cells} == set(known)


def test_groups_are_recovered_from_pairs_and_choices(capsys):
    cells = [
        trust_comparisons.Cell("davidson", "draws", 20, 100, 30, False, "strong", 2, 0),
        trust_comparisons.Cell("maxdiff", "best-worst", 6, 100, 10, True, "strong", 2, 0),
    ]
    table = pd.DataFrame([trust.run_cell(trust_comparisons.measure_groups, cell)[0] for cell in cells])
    assert (table["against listing"] < 1e-8).all() and (table["gain"] > 0).all()
    assert (table["k"] == 2).all() and (table["recovered"] > table["separation"] - 0.05).all()
    assert table["scaled BIC"].max() < 1e-6
    trust_comparisons.report_groups(table)
    assert "| Several groups: too many | 0 of 2 |" in capsys.readouterr().out


@pytest.mark.parametrize(("model", "kind"), comparisons.DESIGNS)
def test_the_listed_answers_are_all_that_there_are(model, kind):
    component = comparisons.true_component(np.random.default_rng(0), model, 6, 1.0)
    shown = np.array([[4, 0, 5, 2]])[:, : comparisons.SHOWN[kind]]
    table = comparisons.answer_probabilities(model, kind, shown, component)
    assert table.min() > 0 and table.sum() == pytest.approx(1)


def test_robust_intervals_cover_dependent_weighted_rows_and_others_do_not(capsys):
    cell = trust_errors.Cell("davidson", "draws", "dependent rows and weights", "worths_by", 6, 200, 0)
    measured = [trust.run_cell(trust_errors.measure, cell._replace(seed=seed)) for seed in range(12)]
    table = pd.DataFrame([row for rows in measured for row in rows])
    covered = table.groupby("quantity")["covered"].mean()
    assert covered["coefficients, with robust=False"] < 0.88 <= covered[["coefficients", "log-worths"]].min()
    trust_errors.report(table)
    assert "| worths_by (12) |" in capsys.readouterr().out


def test_planted_slopes_are_covered_and_reported(capsys):
    cells = [trust_slopes.Cell("kendall", "em", seed) for seed in range(4)]
    table = pd.DataFrame([row for cell in cells for row in trust.run_cell(trust_slopes.measure, cell)])
    assert table["covered"].sum() >= 10  # of 12
    trust_slopes.report(table)
    assert "| kendall | em |" in capsys.readouterr().out
