import dataclasses
import datetime
import io
import json
import subprocess
import sys
import zipfile

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import rankmix as rm
from rankmix import loading
from rankmix.evaluation.simulate import Simulation
from tests.make_saved import FOLDER, behaviour

FIXTURES = sorted(FOLDER.glob("*/*.rankmix"))
CURRENT = FOLDER / rm.__version__


def test_every_kind_has_a_fixture():
    assert {path.stem for path in CURRENT.glob("*.rankmix")} == set(loading.KINDS)


@pytest.mark.parametrize("kind", loading.KINDS)
def test_a_class_states_the_kind_that_it_is_loaded_as(kind):
    assert vars(loading.class_of(kind))["internal_kind"] == kind


def test_a_subclass_is_not_saved_as_its_base(tmp_path):
    class Mine(Simulation):
        pass

    with pytest.raises(TypeError, match="Mine cannot be saved"):
        Mine(None, np.zeros(1), None).save(tmp_path / "a")


def test_a_clustering_loads_and_saves_without_jax(tmp_path):
    program = (
        "import sys, rankmix; rankmix.load(sys.argv[1]).save(sys.argv[2]); assert 'jax' not in sys.modules"
    )
    command = [sys.executable, "-c", program, CURRENT / "komeans.rankmix", tmp_path / "again"]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr


@pytest.mark.parametrize("path", FIXTURES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_a_fixture_opens_and_gives_its_stored_values(path, tmp_path):
    result, expected = rm.load(path), json.loads(path.with_suffix(".json").read_text())
    found = behaviour(result)
    assert expected and set(expected) <= set(found)
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, atol=1e-10)
    result.save(tmp_path / "again")
    again = rm.load(tmp_path / "again")
    assert behaviour(again) == found
    assert again.summary() == result.summary()


def test_a_loaded_clustering_is_the_original(tmp_path):
    original = rm.komeans(rm.datasets.load("sports"), k=2)
    original.save(tmp_path / "a")
    loaded = rm.load(tmp_path / "a")
    for field in dataclasses.fields(original):
        np.testing.assert_array_equal(getattr(loaded, field.name), getattr(original, field.name), strict=True)
    assert not loaded.centers.flags.writeable
    loaded.save(tmp_path / "b")
    assert (tmp_path / "a").read_bytes() == (tmp_path / "b").read_bytes()


def through_a_file(value, folder):
    Simulation(value, np.zeros(1), None).save(folder / "held")
    return rm.load(folder / "held").data


def test_covariates_keep_their_types(tmp_path):
    covariates = pd.DataFrame(
        {
            "whole": [1, 2],
            "text": ["=1+1", None],
            "nullable": pd.array([1, None], "Int64"),
            "band": pd.cut([1, 7], [0, 5, 10]),
            "day": pd.to_datetime(["2024-01-02", None]),
            "zoned": pd.to_datetime(["2024-01-02", "2024-07-02"]).tz_localize("Europe/Rome"),
            "mixed": [datetime.date(2024, 1, 2), (1, float("inf"))],
            7: [True, False],
        }
    )
    data = rm.Rankings([[2, 3, 1], [0, 1, 1]], counts=[4, 5], partial="subset", covariates=covariates)
    loaded = through_a_file(data, tmp_path)
    assert loaded == data
    pd.testing.assert_frame_equal(loaded.covariates, covariates)


def test_tables_and_nested_values_come_back(tmp_path):
    table = pd.DataFrame(
        {"a": [0.1, np.nan]}, pd.MultiIndex.from_tuples([("x", 1), ("y", 2)], names=["n", None])
    )
    loaded = through_a_file({1: (table, table["a"]), "type": [-np.inf, None, "array"]}, tmp_path)
    pd.testing.assert_frame_equal(loaded[1][0], table)
    pd.testing.assert_series_equal(loaded[1][1], table["a"])
    assert loaded["type"] == [-np.inf, None, "array"]


def test_a_users_family_is_asked_for(tmp_path):
    family = rm.models.DistanceFamily(lambda ranks, center: abs(ranks - center).max(), name="chebyshev")
    data = rm.datasets.load("living_places")
    fit = rm.fit(data, model=family)
    fit.save(tmp_path / "own")
    with pytest.raises(rm.DataError, match=r"'chebyshev' is not built in.*model=family"):
        rm.load(tmp_path / "own")
    np.testing.assert_array_equal(rm.load(tmp_path / "own", model=family).log_prob(data), fit.log_prob(data))
    with pytest.raises(ValueError, match="was not fitted with the model 'chebyshev'"):
        rm.load(CURRENT / "cca.rankmix", model=family)


def test_a_failed_save_leaves_the_old_file(tmp_path, monkeypatch):
    def full_disk(*_, **__):
        raise OSError("no space left")

    (tmp_path / "old").write_text("old")
    monkeypatch.setattr(np.lib.format, "write_array", full_disk)
    with pytest.raises(OSError, match="no space"):
        rm.load(CURRENT / "cca.rankmix").save(tmp_path / "old")
    assert [(path.name, path.read_text()) for path in tmp_path.iterdir()] == [("old", "old")]


def with_member(folder, name, change):
    with zipfile.ZipFile(CURRENT / "cca.rankmix") as old, zipfile.ZipFile(folder / "changed", "w") as new:
        for member in old.namelist():
            new.writestr(member, change(old.read(member)) if member == name else old.read(member))
    return folder / "changed"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"version": 1', b'"version": 2', "format 2.*upgrade"),
        (b'"kind": "cca"', b'"kind": "later"', "'later'.*upgrade"),
        (b'"loss"', b'"later"', "field 'later'.*upgrade"),
        (b'"number": 0', b'"number": 99', "damaged"),
        (b'"result"', b'"other"', "damaged"),
    ],
)
def test_a_newer_or_altered_document_is_refused(tmp_path, old, new, message):
    with pytest.raises(rm.DataError, match=message):
        rm.load(with_member(tmp_path, "rankmix.json", lambda text: text.replace(old, new)))


def test_arrays_are_never_unpickled_or_allocated_on_trust(tmp_path):
    pickled, huge = io.BytesIO(), io.BytesIO()
    np.save(pickled, np.array([{}], object))
    np.lib.format.write_array_header_1_0(huge, {"descr": "<f8", "fortran_order": False, "shape": (10**14,)})
    for member in (pickled, huge):
        with pytest.raises(rm.DataError, match="damaged"):
            rm.load(with_member(tmp_path, "0.npy", lambda _, member=member: member.getvalue()))


def test_a_data_file_is_no_result(tmp_path):
    (tmp_path / "a.csv").write_text("a,b\n1,2\n")
    with pytest.raises(rm.DataError, match=r"not a result saved by rankmix.*rankmix\.read"):
        rm.load(tmp_path / "a.csv")


@settings(max_examples=300)
@given(where=st.floats(0, 1, exclude_max=True), bit=st.integers(0, 8))
def test_damage_is_reported_or_harmless(tmp_path_factory, where, bit):
    raw = bytearray((CURRENT / "komeans.rankmix").read_bytes())
    position = int(where * len(raw))
    raw[position] ^= (1 << bit) % 256
    path = tmp_path_factory.getbasetemp() / "damaged.rankmix"
    path.write_bytes(raw[:position] if bit == 8 else raw)
    try:
        loaded = rm.load(path)
    except rm.DataError as error:
        assert error.file == str(path)
    else:
        assert loaded.to_dict() == rm.load(CURRENT / "komeans.rankmix").to_dict()
