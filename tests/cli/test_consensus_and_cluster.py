import json

import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli.main import run


def printed(capsys, *arguments):
    assert run([str(argument) for argument in arguments]) == 0
    return capsys.readouterr().out


def test_consensus_prints_item_names(capsys):
    assert "A > C > E > D > B" in printed(capsys, "consensus", "apa")


def test_consensus_passes_its_options_on(capsys, tmp_path):
    arguments = ("consensus", "idea", "--method", "mean", "--json")
    assert "theory = dream" in json.loads(printed(capsys, *arguments))["ordering"]
    found = json.loads(printed(capsys, *arguments, "--no-ties", "--save", tmp_path / "c.rankmix"))
    assert sorted(found["ranks"]) == [1, 2, 3, 4, 5]
    assert rm.load(tmp_path / "c.rankmix").to_dict() == found


@pytest.mark.parametrize("method", ["cca", "ebc"])
def test_cluster_writes_what_the_library_finds(capsys, tmp_path, method):
    table, saved = tmp_path / "groups.csv", tmp_path / "groups.rankmix"
    options = ("--method", method, "-k", 3, "--membership", table, "--save", saved, "--json")
    found = json.loads(printed(capsys, "cluster", "political_goals", *options))
    data = rm.datasets.load("political_goals")
    expected = rm.cca(data, k=3) if method == "cca" else rm.komeans(data, k=3)
    assert found == expected.to_dict()
    pd.testing.assert_frame_equal(pd.read_csv(table), expected.to_frame())
    assert (rm.load(saved).predict(data) == expected.labels).all()


def test_cluster_compares_several_k(capsys):
    found = json.loads(printed(capsys, "cluster", "political_goals", "-k", "1-4", "--json"))
    assert [row["k"] for row in found["table"]] == [1, 2, 3, 4]
    assert [row["k"] for row in found["table"] if row["elbow"]] == [found["k"]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["--method", "ebc", "--adjust-sizes"], "--adjust-sizes does not apply"),
        (["--method", "average", "--starts", "3"], "--starts does not apply"),
        (["--method", "ebc", "-k", "2-4"], "takes one k"),
        (["-k", "2,3"], "at least 3 values"),
        (["-k", "7"], "6 distinct"),
    ],
)
def test_cluster_refuses_what_it_cannot_do(capsys, options, message):
    assert run(["cluster", "living_places", *options]) != 0
    assert message in capsys.readouterr().err


def test_the_input_is_never_overwritten(capsys, tmp_path):
    source = tmp_path / "votes.csv"
    source.write_text("a,b\n1,2\n2,1\n")
    assert run(["cluster", str(source), "--membership", str(source)]) == 2
    assert run(["consensus", str(source), "--save", str(source)]) == 2
    assert source.read_text() == "a,b\n1,2\n2,1\n"
