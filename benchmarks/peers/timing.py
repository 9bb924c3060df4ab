"""How a Python side times its call and hands over its answer. sides.R does the same for R.

A side reads its data from the parent of its working folder. In that folder it leaves `called` and
`answered`, the clock times around its first call, `seconds`, and each array of its answer as `NAME.txt`.
"""

import time
from pathlib import Path

import numpy as np

REPEATS = 9
REPEAT_SECONDS = 3.0


def time_calls(folder, call, answer_of):
    """Call once, and then again to time the warm state, for about REPEAT_SECONDS."""
    folder, seconds = Path(folder), []
    (folder / "called").write_text(repr(time.time()))
    result = call()
    (folder / "answered").write_text(repr(time.time()))
    while len(seconds) < REPEATS and sum(seconds) < REPEAT_SECONDS:
        start = time.perf_counter()
        call()
        seconds.append(time.perf_counter() - start)
    np.savetxt(folder / "seconds", seconds)
    for name, array in answer_of(result).items():
        np.savetxt(folder / f"{name}.txt", np.atleast_2d(array))


def cross_validated(folder, make_tree):
    """The call and the answer of the label-ranking jobs: each row's prediction from the other folds."""
    sets = {}
    for path in sorted(Path(folder).parent.glob("*.csv")):
        kinds = np.array([name[0] for name in path.read_text().partition("\n")[0].split(",")])
        table = np.loadtxt(path, delimiter=",", skiprows=1)
        sets[path.stem] = table[:, kinds == "A"], table[:, kinds == "L"].astype(np.int64), table[:, -1]

    def predict(features, ranks, folds):
        found = np.zeros_like(ranks)
        for fold in np.unique(folds):
            held = folds == fold
            found[held] = make_tree().fit(features[~held], ranks[~held]).predict(features[held])
        return found

    return lambda: {name: predict(*arrays) for name, arrays in sets.items()}, dict
