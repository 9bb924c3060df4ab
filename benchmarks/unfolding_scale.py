"""Recovery, time and memory of unfolding, and its fit to the breakfast data.

    python benchmarks/unfolding_scale.py [FOLDER]

Each size runs in a fresh process. "Cold" includes compiling, and "warm" is a second call.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist

import rankmix as rm

congruence = rm.metrics.tucker_congruence


def planted(n, dim, noise, seed):
    """Judges and 10 items, uniform on a square of side 2, and the rankings by blurred distance."""
    rng = np.random.default_rng(seed)
    judges, items = rng.uniform(-1, 1, (n, dim)), rng.uniform(-1, 1, (10, dim))
    return rm.Rankings.from_scores(rng.normal(-cdist(judges, items), noise)), judges, items


def recovery(dim, seed):
    data, judges, items = planted(120, dim, 0.0, seed)
    found = rm.unfold(data, dim=dim)
    joint = congruence(np.vstack([items, judges]), np.vstack([found.item_points, found.judge_points]))
    return {"dim": dim, "items": congruence(items, found.item_points), "items and judges": joint}


def cost(data):
    figures = {}
    for name in ("cold", "warm"):
        wall, cpu = time.perf_counter(), time.process_time()
        found = rm.unfold(data)
        figures |= {f"{name} s": time.perf_counter() - wall, f"{name} CPU s": time.process_time() - cpu}
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    fit = {
        "Spearman": found.measures["spearman"],
        "unrefined": rm.unfold(data, refine=False).measures["spearman"],
    }
    return figures | {"peak MB": peak, **fit, "degenerate": found.degenerate}


def alone(data):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(cost, data).result()


def main(folder="../shared"):
    jobs = {"breakfast": rm.Rankings(pd.read_csv(Path(folder) / "data" / "tables" / "breakfast.csv"))}
    jobs |= {f"{n:,} x 10": planted(n, 2, 0.25, 0)[0] for n in (1000, 5000)}
    print(pd.DataFrame(map(alone, jobs.values()), list(jobs)).round(3).to_string())
    table = pd.DataFrame([recovery(dim, seed) for dim in (1, 2) for seed in range(20)])
    print("\nCongruence with 20 planted maps of 120 judges and 10 items:")
    print(table.groupby("dim").agg(["min", "median"]).round(3).to_string())


if __name__ == "__main__":
    main(*sys.argv[1:2])
