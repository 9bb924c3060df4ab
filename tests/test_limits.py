"""Work is refused where docs/limits.md says, and not before."""

import re
from pathlib import Path

import numpy as np
import pytest

import rankmix as rm

PAGE = (Path(__file__).parents[1] / "docs" / "limits.md").read_text("utf-8")


class Started(Exception):
    """The checks have passed, and the long search would begin."""


def stated(name):
    (row,) = [line for line in PAGE.splitlines() if line.startswith(f"| `{name}` |")]
    return [int(number.replace(",", "")) for number in re.findall(r"\d[\d,]*\d", row)]


def rankings(rows, items):
    return rm.Rankings(np.random.default_rng(0).random((rows, items)).argsort(1) + 1)


def test_unfold_starts_at_its_limits_and_refuses_past_them(monkeypatch):
    def start(*_):
        raise Started

    monkeypatch.setattr("rankmix.inference.unfolding.mapping.fit_map", start)
    items, cells = stated("unfold")
    most_rows = cells // 1000**2
    for shape in ((2, items), (most_rows, 1000)):
        with pytest.raises(Started):
            rm.unfold(rankings(*shape))
    with pytest.raises(ValueError, match=f"{items + 1:,} items are past unfolding's limit of {items:,}"):
        rm.unfold(rankings(2, items + 1))
    with pytest.raises(ValueError, match=f"{most_rows + 1} distinct rows .* limit of {cells:,}"):
        rm.unfold(rankings(most_rows + 1, 1000))


def test_two_group_test_runs_up_to_its_limit_of_judges():
    too_many, rows = stated("two_group_test")[-1], [[2, 3, 1], [1, 2, 3]]
    half = too_many // 2
    assert (
        rm.two_group_test(rm.Rankings(rows, counts=[half, half - 1]), [0, 1], replicates=19).p_value == 0.05
    )
    with pytest.raises(ValueError, match="judges are past the test's limit"):
        rm.two_group_test(rm.Rankings(rows, counts=[half, half]), [0, 1])
