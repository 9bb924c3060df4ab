"""Pickle trees, distributions and each saved result to tests/pickled, with the values that they must give.

Run `python -m tests.make_pickled` for a release, after `tests.make_saved`. Released folders stay as they are.
"""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd

import rankmix as rm
from tests import make_saved

FOLDER = Path(__file__).parent / "pickled"


def _judges():
    data = rm.datasets.load("sports")
    first_choice = np.array(data.items)[data.ranks.argmin(1)]
    return pd.DataFrame({"baseball": data.ranks[:, 0], "first": first_choice}), data


def makers():
    return {
        "tree": lambda: rm.RankTree().fit(*_judges()),
        "forest": lambda: rm.RankForest(n_estimators=3).fit(*_judges()),
        "description": lambda: _judges()[1].describe(),
        "mallows": lambda: rm.models.Partial(rm.models.Mallows([2, 3, 1], 0.5)),
        "isr": lambda: rm.models.ISR([2, 3, 1], 0.8),
        "mbt": lambda: rm.models.MallowsBradleyTerry([0.3, 0.2, 0.5]),
        "plackett_luce": lambda: rm.models.PlackettLuce([0.3, 0.2, 0.5]),
        **{
            kind: lambda kind=kind: rm.load(make_saved.FOLDER / rm.__version__ / f"{kind}.rankmix")
            for kind in make_saved.MAKERS
        },
    }


def behaviour(kind, stored):
    if kind in ("tree", "forest"):
        covariates, data = _judges()
        return {"predict": stored.predict(covariates[:20]).tolist(), "score": stored.score(covariates, data)}
    if kind == "description":
        return {"mean_ranks": stored.to_dict()["mean_ranks"]}
    if kind in make_saved.MAKERS:
        return make_saved.behaviour(stored)
    return {"log_prob": float(stored.log_prob(np.array([3, 1, 2])))}


if __name__ == "__main__":
    folder = FOLDER / rm.__version__
    folder.mkdir(parents=True, exist_ok=True)
    for kind, make in makers().items():
        stored = make()
        (folder / f"{kind}.pickle").write_bytes(pickle.dumps(stored))
        (folder / f"{kind}.json").write_text(json.dumps(behaviour(kind, stored)) + "\n")
