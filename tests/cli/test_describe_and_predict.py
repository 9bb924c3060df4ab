import io
import json
import subprocess
import sys

import click
import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli import source
from rankmix.cli.main import run
from rankmix.cli.output import check_outputs
from rankmix.io.values.options import CHOICES, Options
from tests.make_saved import FOLDER, ITEMS, NEW

SAVED = FOLDER / rm.__version__


def outcome(capsys, *arguments):
    status = run([str(argument) for argument in arguments])
    return status, *capsys.readouterr()


def written(folder, text):
    (folder / "data.csv").write_text(text)
    return folder / "data.csv"


def test_commands_offer_every_reading_option():
    switches = {"no_counts", "no_judges", "no_sample_weight"}
    assert set(source._PARAMETERS) - switches == set(Options.__dataclass_fields__)
    assert {name: tuple(source._OPTIONS[f"--{name}"]["type"].choices) for name in CHOICES} == CHOICES


def test_describe_shows_how_a_file_was_read(capsys, tmp_path):
    status, out, _ = outcome(capsys, "describe", written(tmp_path, "a,b,c,count\n2,3,1,4\n1,2,3,1\n"))
    assert status == 0
    assert "5 judges rank 3 items" in out and "c > a > b" in out and "'count' counts the judges" in out


def test_an_ambiguous_file_names_the_flag_that_settles_it(capsys, tmp_path):
    path = written(tmp_path, "Rank_1,Rank_2,Rank_3\n2,3,1\n1,3,2\n")
    status, _, err = outcome(capsys, "describe", path)
    assert status == 1 and "--layout orderings" in err and err.count("\n") == 1
    out = outcome(capsys, "describe", path, "--layout", "orderings", "--items", "a,b,c", "--json")[1]
    assert json.loads(out)["first_rows"][0] == "b > c > a"


def test_question_item_columns_give_several_questions(tmp_path):
    path = str(written(tmp_path, "tea:a,tea:b,tea:c,jam:x,jam:y\n2,3,1,2,1\n1,3,2,1,2\n"))
    found = source.Source(path, {}).load_questions()
    assert {name: data.orderings()[0] for name, data in found.items()} == {"tea": "c > a > b", "jam": "y > x"}
    with pytest.raises(rm.DataError, match="--columns tea"):
        source.Source(path, {}).load()


def test_describe_reads_standard_input_without_jax():
    code = (
        "import sys; from rankmix.cli.main import run; run(['describe', '-']); sys.exit('jax' in sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code], input="a,b,c\n2,3,1\n", text=True, capture_output=True
    )
    assert done.returncode == 0 and "c > a > b" in done.stdout


@pytest.mark.parametrize("kind", ["fit", "posterior", "cca", "cca_selection", "komeans", "unfolding"])
def test_predict_matches_items_by_name(capsys, tmp_path, kind):
    new = pd.DataFrame(NEW, columns=ITEMS).iloc[:, ::-1].assign(party=[1, 2, 1])
    status, out, _ = outcome(
        capsys, "predict", SAVED / f"{kind}.rankmix", written(tmp_path, new.to_csv(index=False))
    )
    table, expected = pd.read_csv(io.StringIO(out)), json.loads((SAVED / f"{kind}.json").read_text())
    assert status == 0 and table["row"].tolist() == [1, 2, 3]
    for method, prefix in (
        ("predict", "cluster|component"),
        ("predict_proba", "membership"),
        ("place", "dim"),
    ):
        if method in expected:
            np.testing.assert_allclose(
                table.filter(regex=prefix).squeeze(axis=1), expected[method], atol=1e-9
            )


def test_predict_takes_another_layout_and_the_fitted_meaning_of_unranked(capsys, tmp_path):
    data = rm.Rankings(
        [[1, 2, 3, 0], [0, 3, 2, 1], [1, 2, 0, 0], [0, 0, 2, 1]], items=list("abcd"), partial="subset"
    )
    result = rm.komeans(data, k=2)
    result.save(tmp_path / "saved")
    path = written(tmp_path, "ranking\nD > C\nA > B\n")
    status, out, err = outcome(capsys, "predict", tmp_path / "saved", path, "--json")
    assert (status, err) == (0, "")
    assert json.loads(out)["cluster"] == result.predict(data[[3, 2]]).tolist()


def test_predict_refuses_unknown_items_and_results_that_predict_nothing(capsys):
    assert "not among those fitted" in outcome(capsys, "predict", SAVED / "cca.rankmix", "apa")[2]
    assert "predicts nothing" in outcome(capsys, "predict", SAVED / "consensus.rankmix", "song")[2]


def test_no_output_replaces_an_input(capsys, tmp_path):
    path, saved = written(tmp_path, "a,b\n1,2\n"), tmp_path / "saved"
    saved.write_bytes((SAVED / "cca.rankmix").read_bytes())
    (tmp_path / "link").symlink_to(path)
    for output in (path, saved, tmp_path / "link"):
        assert "is the input" in outcome(capsys, "predict", saved, path, "-o", output)[2]
    for outputs, cause in (
        ([saved, saved], "two outputs"),
        ([tmp_path], "folder"),
        ([tmp_path / "a/b"], "exist"),
    ):
        with pytest.raises(click.UsageError, match=cause):
            check_outputs(path, *outputs)
