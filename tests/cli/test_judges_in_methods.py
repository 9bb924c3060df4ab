"""The commands without a model, on files with judges and survey weights."""

import json

import numpy as np
import pandas as pd
import pytest

from rankmix.cli.main import run

ROLES = ["--judges", "who", "--sample-weight", "wt", "--columns", "a..e"]


@pytest.fixture
def survey(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(np.argsort(rng.random((20, 5))) + 1, columns=list("abcde"))
    table = table.assign(who=range(100, 120), wt=rng.integers(1, 9, 20) / 4, age=rng.integers(20, 70, 20))
    table.to_csv(tmp_path / "survey.csv", index=False)
    return table


@pytest.mark.parametrize(
    "command",
    [
        ["cluster", "--method", "ebc", "--membership"],
        ["tree", "--leaves"],
        ["unfold", "--starts", "1", "--points"],
    ],
    ids=lambda command: command[0],
)
def test_outputs_name_each_rows_judge_and_weight(command, survey, tmp_path, capsys):
    name, *options = command
    assert (
        run([name, str(tmp_path / "survey.csv"), *ROLES, "--json", *options, str(tmp_path / "out.csv")]) == 0
    )
    written = pd.read_csv(tmp_path / "out.csv").tail(20)
    assert written["judge"].tolist() == survey["who"].tolist()
    assert written["sample_weight"].tolist() == survey["wt"].tolist()
    if name == "tree":
        assert list(json.loads(capsys.readouterr().out)["feature_importances"]) == ["age"]
