import json
import sys

import numpy as np
import pandas as pd
import pytest

from benchmarks.peers import __main__ as command
from benchmarks.peers import scores
from benchmarks.peers.jobs import JOBS
from benchmarks.peers.report import Side, row, verdict
from benchmarks.peers.running import Failed, Run, run
from benchmarks.peers.scores import Score
from tests.enumeration import probabilities


def side(seconds, merit=None, work=1.0):
    """Without a merit, the side was stopped."""
    return Side(Run(seconds, seconds, 100.0, None), None if merit is None else Score("", (merit,), work))


@pytest.mark.parametrize(
    ("ours", "peer", "expected"),
    [
        (side(1, -5), side(30, -5), "met"),
        (side(1, -5), side(29, -6), "missed: warm time"),
        (side(1, -6), side(99, -5), "missed: score"),
        (side(1, -5), side(30), "met"),
        (side(1, -5), side(29), "open"),
        (side(1, -5), Side(None, None), "open"),
        (side(1), side(30, -5), "missed: no answer"),
        (side(1, 0, work=600), side(1, 0, work=20), "met"),
        (side(1, 0, work=20), side(99, 0, work=600), "missed: warm time"),
        (side(1, 0, work=600), side(99), "open"),
    ],
)
def test_the_verdict_on_a_target_of_30_times(ours, peer, expected):
    assert verdict(JOBS["cca_apa"], ours, peer) == expected


def test_a_stopped_peer_gives_a_bound():
    assert ">40x" in row("job", JOBS["cca_apa"], "1.0", side(0.5, -5), side(20))


def test_posteriors_agree_only_within_their_errors():
    first = Score("", estimates=((0.82, 0.001),))
    assert first.at_least(Score("", estimates=((0.823, 0.001),)))
    assert not first.at_least(Score("", estimates=((0.81, 0.001),)))


def test_the_scores_give_the_reference_values(shared):
    mixtures = json.loads((shared / "reference/mixtures.json").read_text())
    best = next(case for case in mixtures if (case["data"], case["k"]) == ("quiz", 3))
    answer = {
        "weights": np.array([best["weights"]]),
        "centers": np.hstack(best["centers"]),
        "pi": np.transpose(best["param"]),
    }
    found = scores.log_likelihood(JOBS["isr_quiz"].tables(shared), answer)
    assert found.merits[0] == pytest.approx(best["loglik"], abs=1e-3)
    best = json.loads((shared / "reference/cca.json").read_text())[2]
    found = scores.cca_loss(JOBS["cca_apa"].tables(shared), {"centers": np.array(best["centers"])})
    assert -found.merits[0] == pytest.approx(best["loss"], abs=1e-3)


@pytest.mark.parametrize(
    ("model", "name", "parameters"),
    [
        ("plackett_luce", "worth", [[0.1, 0.5, 0.3, 0.1], [4.0, 1.0, 2.0, 7.0]]),
        ("spearman", "theta", [0.3, 0.05]),
    ],
)
def test_complete_rankings_are_scored_as_by_enumeration(model, name, parameters):
    rows = [(2, 3, 1, 4), (4, 1, 2, 3), (2, 3, 1, 4), (3, 1, 4, 2)]
    centers = [(2, 3, 4, 1), (3, 1, 2, 4)]
    first, second = (probabilities(model, *component) for component in zip(centers, parameters, strict=True))
    expected = sum(np.log(0.7 * first[ranks] + 0.3 * second[ranks]) for ranks in rows)
    answer = {"weights": [0.7, 0.3], "centers": centers, name: parameters}
    found = JOBS[f"{model}_dublin_west_k3"].score(
        {"ranks": pd.DataFrame(rows, columns=list("abcd"))},
        {key: np.array(value, float, ndmin=2) for key, value in answer.items()},
    )
    assert found.merits[0] == pytest.approx(expected, abs=1e-9)


def test_a_side_without_an_answer_is_stopped_or_reported(tmp_path):
    assert run([sys.executable, "-c", "import time; time.sleep(600)"], tmp_path / "slow", 0.1).answer is None
    with pytest.raises(Failed, match="no luck"):
        run([sys.executable, "-c", "raise SystemExit('no luck')"], tmp_path / "broken", 600)


def test_the_command_names_the_peers_that_it_skips(shared, capsys, monkeypatch):
    monkeypatch.setattr(command, "version_of", lambda peer, python: None)
    assert command.main(["--shared", str(shared), "--only", "median_us_states"]) == 0
    printed = capsys.readouterr().out
    assert "distance 89441, proven" in printed and "Skipped, as not installed: ConsRank." in printed
