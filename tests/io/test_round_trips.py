"""Judges, weights, draws and the kind, through CSV, PrefLib and saved results."""

import csv
import json
import uuid
import zipfile
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.io import writing
from rankmix.io.saved.archive import read_archive, write_archive

pytestmark = pytest.mark.filterwarnings("error")

COVARIATES = pd.DataFrame({"worker": ["a", "a", "b", "b"], "weight": [3, 1, 2, 2], "count": [5, 6, 7, 8]})
EXTRAS = {
    "bare": {},
    "counts": {"counts": [2, 2, 1, 3]},
    "covariates": {"covariates": COVARIATES},
    "all": {
        "counts": [2, 2, 1, 3],
        "judges": ["=1+1", "=1+1", "NA", "007"],
        "sample_weight": [1 / 3, 1 / 3, 0, 2e-7],
        "covariates": COVARIATES,
    },
}


def pairs(**options):
    return rm.Rankings.from_pairs(
        ["x", "=y", "tie", "x"], ["=y", "tie", "x", "tie"], [0, 1, 0.5, 1], **options
    )


def choices(**options):
    shown = [list("wxyz"), list("wxy"), list("xyz"), list("wyz")]
    return rm.Rankings.from_choices(shown, ["y", "x", None, None], ["w", None, "y", None], **options)


def rankings(**options):
    return rm.Rankings(
        [[2, 3, 1], [1, 0, 2], [1, 1, 3], [3, 1, 2]], items=list("xyz"), partial="subset", **options
    )


@pytest.mark.parametrize("extras", EXTRAS)
@pytest.mark.parametrize("make", [pairs, choices, rankings])
def test_csv_keeps_everything(tmp_path, make, extras):
    data = make(**EXTRAS[extras])
    if make is rankings and extras != "all":
        data = make(judges=[1, 1, 2, 3], **EXTRAS[extras])
    for layout in {"ranks", "orderings", "long", data.kind} - {"rankings"}:
        data.to_csv(tmp_path / "a.csv", layout=layout)
        again = rm.read(tmp_path / "a.csv")
        assert again == data, layout
        assert (again.kind, again.partial) == (data.kind, data.partial)
        if data.covariates is not None:
            pd.testing.assert_frame_equal(again.covariates[list(COVARIATES)], COVARIATES, check_dtype=False)
            assert layout == "long" or list(again.covariates) == list(COVARIATES)
        with (tmp_path / "a.csv").open() as file:
            assert not any(cell.startswith("=") for row in csv.reader(file) for cell in row)


def test_the_default_keeps_the_order_of_the_items_and_those_never_compared(tmp_path):
    data = pairs(items=["x", "unseen", "tie", "=y"])
    data.to_csv(tmp_path / "a.csv")
    assert rm.read(tmp_path / "a.csv") == data
    with pytest.warns(rm.RankmixWarning, match="and items"):
        data.to_csv(tmp_path / "a.csv", layout="pairs")
    assert rm.read(tmp_path / "a.csv", items=data.items) == data


def test_a_long_file_keeps_its_weights_to_the_last_digit(tmp_path):
    rng = np.random.default_rng(0)
    first = rng.integers(9, size=1500)
    data = rm.Rankings.from_pairs(first, (first + 1) % 9, sample_weight=rng.lognormal(size=1500))
    data.to_csv(tmp_path / "a.csv", layout="pairs")
    assert rm.read(tmp_path / "a.csv") == data


def test_comparisons_of_very_many_items_are_written_in_their_own_layout(tmp_path, monkeypatch):
    monkeypatch.setattr(writing, "_MAX_DENSE_CELLS", 5)
    with pytest.warns(rm.RankmixWarning, match='layout="pairs"'):
        pairs().to_csv(tmp_path / "a.csv")
    assert (tmp_path / "a.csv").read_text().startswith("winner,loser,draw,rankmix_first\n'=y,x,0,x\n")


def test_a_layout_refuses_rows_that_it_cannot_hold(tmp_path):
    with pytest.raises(rm.DataError, match=r"row 1: .* only rows of two items"):
        choices().to_csv(tmp_path / "a.csv", layout="pairs")
    with pytest.raises(rm.DataError, match=r"row 3: .* only a best, a worst and the rest"):
        pairs().to_csv(tmp_path / "a.csv", layout="choices")


def test_preflib_names_what_it_cannot_hold(tmp_path):
    with pytest.raises(rm.DataError, match="sample_weight"):
        rankings(sample_weight=[1, 2, 1, 1]).to_preflib(tmp_path / "a.toi")
    with pytest.warns(rm.RankmixWarning, match="no judges"):
        rankings(judges=[1, 1, 2, 2]).to_preflib(tmp_path / "a.toi")
    assert rm.read(tmp_path / "a.toi") == rankings()
    with pytest.warns(rm.RankmixWarning, match="these are pairs, in which a tie is a draw"):
        pairs().to_preflib(tmp_path / "a.toi")


@dataclass
class Holder:
    data: rm.Rankings


def saved_and_loaded(data, path):
    write_archive(
        Holder(data),
        path,
        kind_of=lambda value: "holder" if isinstance(value, Holder) else None,
        family_name_of=lambda _: None,
    )
    return read_archive(path, class_of=lambda _: Holder, family_named=str).data


DAYS = pd.to_datetime(["2020-01-01", "2021-01-01"])


@pytest.mark.parametrize(
    "labels",
    [
        [7, 2**62],
        [0.5, 1.5],
        ["a", "b"],
        [1, "1"],
        [("a", 1), ("a", 2)],
        [True, False],
        [uuid.UUID(int=1), uuid.UUID(int=2)],
        DAYS,
        DAYS.tz_localize("UTC"),
        pd.Categorical(["b", "a"]),
    ],
    ids=str,
)
def test_a_saved_result_keeps_judges_of_any_type(tmp_path, labels):
    data = pairs(judges=pd.Series(labels).iloc[[0, 1, 0, 1]], sample_weight=[1, 2.5, 1, 2.5])
    again = saved_and_loaded(data.internal_with(same_ranking=True), tmp_path / "a.rankmix")
    assert (again.orderings(), again.sample_weight.tolist()) == (data.orderings(), [1, 2.5, 1, 2.5])
    assert (again.judges.dtype, again.judges.tolist()) == (data.judges.dtype, data.judges.tolist())
    assert (again.kind, again.internal_plain.same_ranking) == ("pairs", True)


def test_judges_that_a_file_cannot_hold_stay_apart(tmp_path):
    class Person:
        def __str__(self):
            return "someone"

    data = choices(judges=[Person(), Person()] * 2)
    with pytest.warns(rm.RankmixWarning, match="saved as their text"):
        assert saved_and_loaded(data, tmp_path / "a.rankmix").internal_judges.of_row.tolist() == [0, 1, 0, 1]


def test_plain_rankings_are_saved_as_the_first_release_saved_them(tmp_path):
    def node(data):
        saved_and_loaded(data, tmp_path / "a.rankmix")
        with zipfile.ZipFile(tmp_path / "a.rankmix") as archive:
            return json.loads(archive.read("rankmix.json"))["result"]["fields"]["data"]

    assert set(node(rankings())) == {"type", "rows", "items", "counts", "partial", "covariates", "notes"}
    assert node(pairs())["type"] != node(rankings())["type"] == "rankings"
