"""Write a small saved result of each kind to tests/saved, with the values that it must give again.

Run `python -m tests.make_saved [KIND ...]` for a release. It writes the folder of the current version
only: the folders of released versions must stay as they are, for later releases to open.
"""

import json
import sys
from pathlib import Path

import numpy as np

import rankmix as rm
from rankmix.data.display import plain

FOLDER = Path(__file__).parent / "saved"
ITEMS = ["score", "instrument", "solo", "benediction", "suit"]
NEW = [[2, 3, 1, 5, 4], [3, 1, 2, 4, 5], [0, 1, 2, 0, 0]]


def _songs():
    data = rm.datasets.load("song")
    covariates = {"age": np.arange(len(data)) + 20, "group": ["x", "y", None, *["x"] * (len(data) - 3)]}
    return rm.Rankings(data.ranks, items=ITEMS, counts=data.counts, covariates=covariates)


MAKERS = {
    "cca": lambda: rm.cca(_songs(), k=2),
    "cca_selection": lambda: rm.select_cca(_songs(), k=[2, 3, 4]),
    "consensus": lambda: rm.consensus(_songs()),
    "fit": lambda: rm.fit(_songs(), model="kendall", k=2),
    "komeans": lambda: rm.komeans(_songs(), k=2),
    "posterior": lambda: rm.sample_posterior(_songs(), model="kendall", k=2, chains=2, draws=50),
    "profile": lambda: rm.profile(rm.komeans(_songs(), k=2), _songs()),
    "simulation": lambda: rm.simulate.isr_mixture([[2, 3, 1]], pi=0.8, n=5),
    "unfolding": lambda: rm.unfold(_songs()),
}


def behaviour(result):
    """What a result computes for new rows, or else its main figures."""
    new = rm.Rankings(NEW, items=ITEMS, partial="top")
    result = getattr(result, "best", result)
    methods = [name for name in ("predict", "predict_proba", "log_prob", "place") if hasattr(result, name)]
    figures = [name for name in ("ranks", "centers", "values") if hasattr(result, name) and not methods]
    found = {name: getattr(result, name)(new) for name in methods}
    return plain(found | {name: getattr(result, name) for name in figures})


if __name__ == "__main__":
    folder = FOLDER / rm.__version__
    folder.mkdir(parents=True, exist_ok=True)
    for kind in sys.argv[1:] or MAKERS:
        result = MAKERS[kind]()
        result.save(folder / f"{kind}.rankmix")
        (folder / f"{kind}.json").write_text(json.dumps(behaviour(result)) + "\n")
        print(f"wrote {kind}")
