"""A quick slice of the trust study."""

import numpy as np
import pandas as pd
import pytest

from benchmarks import trust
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
    levels = {"model": trust.FAMILIES, "kind": trust.KINDS, "items": trust.ITEMS, "judges": trust.JUDGES}
    for factor, known in levels.items():
        assert {getattr(cell, factor) for cell in cells} == set(known)
