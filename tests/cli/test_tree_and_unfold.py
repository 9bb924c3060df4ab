import json

import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli.main import run
from tests.inference.unfolding.test_unfolding import planted


@pytest.fixture
def survey(tmp_path):
    ranks, judges, _ = planted()
    table = pd.DataFrame(ranks, columns=list("ABCDEFGHIJ"))
    table["side"], table["who"] = (
        ["east" if x > 0 else "west" for x in judges[:, 0]],
        [f"p{i}" for i in range(48)],
    )
    table.to_csv(tmp_path / "survey.csv", index=False)
    return str(tmp_path / "survey.csv")


def test_tree_prints_rules_and_writes_leaves(capsys, survey, tmp_path):
    assert run(["tree", survey, "--leaves", str(tmp_path / "leaves.csv")]) == 0
    printed, data = capsys.readouterr(), rm.read(survey)
    assert "side = east: " in printed.out and "left out who" in printed.err
    tree = rm.RankTree().fit(side := data.covariates[["side"]], data)
    assert (
        pd.read_csv(tmp_path / "leaves.csv")["ordering"].tolist()
        == rm.Rankings(tree.predict(side), items=data.items).orderings()
    )
    assert run(["tree", survey, "--covariates", "side", "--ccp-alpha", "100", "--json"]) == 0
    assert len(json.loads(capsys.readouterr().out)["nodes"]) == 1


def test_unfold_gives_what_the_library_finds(capsys, survey, tmp_path):
    assert (
        run(["unfold", survey, "--arrows", "side", "--points", str(tmp_path / "points.csv"), "--json"]) == 0
    )
    found, expected = json.loads(capsys.readouterr().out), rm.unfold(rm.read(survey))
    assert found["measures"] == expected.measures and found["arrows"][0]["vaf"] > 0.5
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "points.csv"), expected.to_frame())
    assert run(["unfold", survey, "--clusters", "2"]) == 0
    assert "cluster  weight" in capsys.readouterr().out
    assert run(["unfold", survey, "--clusters", "2", "--json"]) == 0
    clusters = json.loads(capsys.readouterr().out)["clusters"]
    assert list(clusters[0]) == ["cluster", "weight", "dim_1", "dim_2", "ordering"]
    assert [row["ordering"] for row in clusters] == rm.cca(rm.read(survey), k=2).to_dict()["orderings"]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["tree", "--covariates", "age"], "choose from side, who"),
        (["tree", "--ccp-alpha", "0", "--one-se"], "do not apply"),
        (["unfold", "--restrict", "age"], "no covariate 'age'"),
        (["unfold", "--omega", "0"], "omega must"),
    ],
)
def test_mistakes_get_one_line(capsys, survey, arguments, message):
    assert run([*arguments, survey]) != 0
    assert message in capsys.readouterr().err
