"""Evalica's side: Bradley-Terry scores, without intervals.

It is handed plain lists, made outside the timing, since it takes several times as long on a frame's columns.
"""

import sys
from pathlib import Path

import evalica
import numpy as np
import pandas as pd

from benchmarks.peers.timing import time_calls

WINNERS = {1.0: evalica.Winner.X, 0.0: evalica.Winner.Y, 0.5: evalica.Winner.Draw}

if __name__ == "__main__":
    folder = sys.argv[2]
    table = pd.read_csv(Path(folder).parent / "battles.csv")
    battles = (table["a"].tolist(), table["b"].tolist(), [WINNERS[outcome] for outcome in table["outcome"]])
    time_calls(
        folder,
        lambda: evalica.bradley_terry(*battles),
        lambda found: {"log_worths": np.log(found.scores.sort_index())},
    )
