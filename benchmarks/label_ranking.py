"""Cross-validated accuracy of the tree and the forest on the label-ranking data sets.

    python benchmarks/label_ranking.py [FOLDER] [--repeats N]

Each figure is the mean tau_x over five shuffled folds, which is Kendall's tau where nothing is tied.
The mean leaves out the data set with ties.
"""

import argparse
import time
from pathlib import Path

import pandas as pd
from sklearn.model_selection import KFold, cross_val_score

import rankmix as rm

MODELS = {"unpruned": rm.RankTree(ccp_alpha=0), "pruned": rm.RankTree(), "forest": rm.RankForest()}


def main(folder, repeats):
    paths = sorted((folder / "data" / "label_ranking").glob("*.csv"))
    if not paths:
        raise SystemExit(f"there are no data sets in {folder / 'data' / 'label_ranking'}")
    rows = []
    for path in paths:
        table = pd.read_csv(path)
        x, y = table.filter(regex=r"^A\d"), table.filter(regex=r"^L\d")
        for name, model in MODELS.items():
            for seed in range(repeats):
                start, folds = time.process_time(), KFold(5, shuffle=True, random_state=seed)
                tau = cross_val_score(model, x, y, cv=folds, error_score="raise").mean()
                rows.append(
                    {"data": path.stem, "model": name, "tau": tau, "cpu": time.process_time() - start}
                )
    results = pd.DataFrame(rows).pivot_table(index="data", columns="model", sort=False)
    strict = results[~results.index.str.endswith("with_ties")]
    print(results["tau"].round(3).to_string())
    print("\nMean tau:", strict["tau"].mean().round(4).to_dict())
    print("CPU seconds in all:", strict["cpu"].sum().round(2).to_dict())


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("folder", nargs="?", type=Path, default=Path("../shared"))
    parser.add_argument("--repeats", type=int, default=1, help="the number of different shuffles")
    main(**vars(parser.parse_args()))
