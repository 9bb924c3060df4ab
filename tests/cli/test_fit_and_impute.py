import io
import json

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli.main import run


def output_of(capsys, *arguments):
    assert run([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


def test_fit_compares_models_and_writes_its_results(capsys, tmp_path):
    files = ["--membership", tmp_path / "m.csv", "--save", tmp_path / "fit"]
    found = json.loads(output_of(capsys, "fit", "apa", "-m", "kendall,cayley", "-k", "1-2", "--json", *files))
    fit = rm.fit(rm.datasets.load("apa"), k=2)
    assert (found["model"], found["k"], found["loglik"], len(found["table"])) == ("kendall", 2, fit.loglik, 4)
    np.testing.assert_allclose(pd.read_csv(tmp_path / "m.csv").filter(like="membership"), fit.membership)
    assert rm.load(tmp_path / "fit").loglik == fit.loglik
    assert "D > E > B > A > C" in output_of(capsys, "fit", "apa", "-k", "2")


def test_impute_keeps_the_table_and_its_text(capsys, tmp_path):
    path = tmp_path / "votes.csv"
    path.write_text("=1+1,b,c,count,town\n2,3,1,9,Ayr\n,,1,2,Bude\n1,2,3,1,Cork\n")
    table = pd.read_csv(io.StringIO(output_of(capsys, "impute", path, "--partial", "top")))
    assert list(table.columns) == ["'=1+1", "b", "c", "count", "town"]
    assert table.iloc[1].tolist() == [2, 3, 1, 2, "Bude"]
    assert run(["impute", str(path), "-o", str(path)]) == 2
    assert path.read_text().count(",,1") == 1


def test_several_questions_come_from_one_table(capsys, tmp_path):
    path = tmp_path / "quiz.csv"
    path.write_text("q:a,q:b,q:c,r:x,r:y\n2,3,1,1,2\n2,3,1,1,2\n,,1,1,2\n1,3,2,2,1\n")
    found = json.loads(output_of(capsys, "fit", path, "--partial", "top", "--json"))
    assert {name: q["orderings"] for name, q in found["questions"].items()} == {
        "q": ["c > a > b"],
        "r": ["x > y"],
    }
    assert output_of(capsys, "impute", path, "--partial", "top").splitlines()[::3] == [
        "q:a,q:b,q:c,r:x,r:y",
        "2,3,1,1,2",
    ]


def test_bayes(capsys):
    found = json.loads(
        output_of(capsys, "fit", "song", "--bayes", "--chains", "2", "--draws", "200", "--json")
    )
    assert (found["chains"], found["draws"]) == (2, 200)
    assert found["params"]["theta"] == pytest.approx(
        rm.fit(rm.datasets.load("song")).params["theta"], abs=0.05
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["-m", "mallows"], "choose from kendall"),
        (["-k", "7"], "more than the 6 distinct rows"),
        (["-k", "3-1"], "such as 3, 1-5"),
        (["--draws", "50"], "needs --bayes"),
        (["--bayes", "--method", "em"], "does not apply"),
    ],
)
def test_an_error_is_one_line(capsys, arguments, message):
    assert run(["fit", "living_places", *arguments]) != 0
    captured = capsys.readouterr()
    assert (captured.out, captured.err.count("\n")) == ("", 1)
    assert message in captured.err


@pytest.fixture
def votes(tmp_path):
    """Judges with two rows each, and weights."""
    path = tmp_path / "votes.csv"
    path.write_text("who,wt,a,b,c\nann,2,2,,1\nann,2,1,2,\nbo,1,,2,1\nbo,1,2,1,\ncy,3,1,,2\ncy,3,,2,1\n")
    return [path, "--partial", "subset", "--judges", "who", "--sample-weight", "wt"]


def test_tables_by_row_keep_the_judge_and_the_weight(capsys, tmp_path, votes):
    output_of(capsys, "fit", *votes, "--membership", tmp_path / "m.csv", "--save", tmp_path / "fit")
    texts = [output_of(capsys, "impute", *votes), output_of(capsys, "predict", tmp_path / "fit", *votes)]
    for source in (tmp_path / "m.csv", *map(io.StringIO, texts)):
        table = pd.read_csv(source)
        assert table["judge"].tolist() == ["ann", "ann", "bo", "bo", "cy", "cy"]
        assert table["sample_weight"].tolist() == [2, 2, 1, 1, 3, 3]


def test_same_ranking_gives_a_judge_one_completion(capsys, votes):
    found = json.loads(output_of(capsys, "impute", *votes, "--same-ranking", "--json"))
    assert found["same_ranking"]
    assert found["ranks"][:2] == [[2, 3, 1], [2, 3, 1]]


def test_the_default_model_suits_the_data(capsys, tmp_path):
    path = tmp_path / "matches.csv"
    path.write_text("left,right,winner\nx,y,left\ny,z,left\nz,x,left\nx,z,left\nx,y,tie\n")
    assert "Fit of the davidson model" in output_of(capsys, "fit", path)
    assert json.loads(output_of(capsys, "impute", path, "--json"))["model"] == "plackett_luce"
    assert run(["impute", str(path), "-m", "davidson"]) == 1
    assert "imputing ranks has no meaning" in capsys.readouterr().err
