"""rankmix standings"""

import io
import json

import numpy as np
import pandas as pd
import pytest

import rankmix as rm
from rankmix.cli.main import run

TEAMS = np.array(["=Ants", "Bees", "Cats", "Dogs"])


@pytest.fixture
def games(tmp_path, monkeypatch):
    """The data, which are also in games.csv."""
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    a = rng.integers(4, size=200)
    b = (a + rng.integers(1, 4, size=200)) % 4
    lead = 0.5 * (a - b) + 0.7 + rng.logistic(size=200)
    winner = np.select([lead > 0.2, lead < -0.2], ["model_a", "model_b"], "tie")
    pd.DataFrame({"model_a": TEAMS[a], "model_b": TEAMS[b], "winner": winner}).to_csv(
        "games.csv", index=False
    )
    return rm.read("games.csv")


@pytest.fixture
def standings(capsys):
    def printed(line, *more, status=0):
        assert run(["standings", *line.split(), *more]) == status
        return capsys.readouterr()

    return printed


def test_the_table_the_json_and_the_csv_are_the_fits_standings(games, standings, tmp_path):
    fit = rm.fit(games, model="bradley_terry")
    expected = fit.standings(level=0.8, simultaneous=True, scale="elo").reset_index()
    line = "games.csv --level 0.8 --simultaneous --elo"

    found = json.loads(standings(line, "--json").out)
    assert (found["model"], found["error_kind"], found["scale"]) == ("bradley_terry", "robust", "elo")
    pd.testing.assert_frame_equal(pd.DataFrame(found["standings"]), expected, check_dtype=False)

    text = standings(line, "--plot", "board.svg").out
    best = expected.iloc[0]
    assert text.splitlines()[4].split()[:3] == ["Dogs", f"{best.elo:.1f}", f"{best.se:.1f}"]
    assert "at 80%" in text and "hold all together" in text and "errors are robust" in text
    assert "Elo rating, with 80% robust intervals" in (tmp_path / "board.svg").read_text()

    csv = standings(line, "--csv")
    assert "errors are robust" in csv.err
    table = pd.read_csv(io.StringIO(csv.out))
    assert table["item"].tolist() == ["Dogs", "Cats", "Bees", "'=Ants"]
    assert table["lower"].to_numpy() == pytest.approx(expected["lower"])
    assert "Dogs" not in standings(line, "-o", "out.csv").out
    assert (tmp_path / "out.csv").read_text() == csv.out == standings(line, "-o", "-").out
    assert json.loads(standings("games.csv --no-robust --json").out)["error_kind"] == "model"


def test_a_saved_fit_is_not_fitted_again(games, standings):
    rm.fit(games, model="bradley_terry").save("kept.bin")
    assert standings("kept.bin --elo").out == standings("games.csv --scale elo").out
    for flag, value in [("--model", "davidson"), ("-k", "2"), ("--judges", "who")]:
        assert f"fitted already, so {flag} does not apply" in standings("kept.bin", flag, value, status=2).err
    rm.consensus(games, method="borda").save("consensus.rankmix")
    assert "has no standings" in standings("consensus.rankmix", status=2).err


def test_rankings_get_worths_and_a_family_with_a_centre_gets_ranks(standings, tmp_path):
    assert json.loads(standings("song --json").out)["model"] == "plackett_luce"
    ranks = standings("song -m kendall --csv --plot", str(tmp_path / "ranks.png")).out
    assert ranks.splitlines()[0] == "item,rank,rank_lower,rank_upper"
    assert (tmp_path / "ranks.png").read_bytes().startswith(b"\x89PNG")
    assert "needs log-worths" in standings("song -m kendall --elo", status=1).err


@pytest.mark.parametrize(
    ("options", "status", "message"),
    [
        ("--csv --json", 2, "choose one"),
        ("--elo --scale log_worth", 2, "contradict"),
        ("--level 95", 2, "--level"),
        ("--plot board.txt", 2, "must end in .png"),
        ("-o games.csv", 2, "is the input"),
        ("--component 1", 1, "does not exist"),
        ("--groups-by open('made','w') -k 2", 1, "is not allowed"),
    ],
)
def test_faulty_options_are_refused_and_write_nothing(games, standings, tmp_path, options, status, message):
    assert message in standings(f"games.csv {options}", status=status).err
    assert [path.name for path in tmp_path.iterdir()] == ["games.csv"]
