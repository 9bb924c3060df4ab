"""The time and memory of rankmix.read beside pandas.read_csv, on CSV files of 10 items.

Run: python benchmarks/reading.py [--rows 1000000] [--repeats 3]
"""

import argparse
import tempfile
import time
import tracemalloc
import warnings
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import rankmix

ITEMS = np.array(
    ["apple", "pear", "plum", "fig", "kiwi", "lime", "melon", "peach", "grape", "cherry"], object
)


def tables(rows: int) -> Iterator[tuple[str, pd.DataFrame]]:
    rng = np.random.default_rng(0)
    order = rng.random((rows, len(ITEMS))).argsort(axis=1)
    ranks = pd.DataFrame(order.argsort(axis=1) + 1, columns=ITEMS)
    yield "ranks", ranks
    yield "top-k ranks", ranks.astype("Int8").mask(ranks > rng.integers(1, 11, (rows, 1)))
    yield (
        "tied ranks",
        pd.DataFrame(rng.integers(0, 12, ranks.shape), columns=ITEMS).rank(axis=1, method="min").astype(int),
    )
    yield "ranks, covariates", ranks.assign(id=np.arange(rows), age=rng.integers(18, 90, rows))
    yield "places", pd.DataFrame(ITEMS[order], columns=[f"Choice {place}" for place in range(1, 11)])
    yield "one cell", pd.DataFrame({"ranking": [">".join(row) for row in ITEMS[order]]})
    tenth = order[: rows // 10]
    judges, places = np.indices(tenth.shape).reshape(2, -1) + 1
    yield "long", pd.DataFrame({"judge": judges, "item": ITEMS[tenth.ravel()], "rank": places})


def cpu_seconds(read: Callable[[Path], object], path: Path, repeats: int) -> float:
    times = []
    for _ in range(repeats):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    return min(times)


def peak_megabytes(path: Path) -> float:
    tracemalloc.start()
    rankmix.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=1_000_000)
    parser.add_argument("--repeats", type=int, default=3)
    arguments = parser.parse_args()
    warnings.simplefilter("ignore", rankmix.RankmixWarning)
    print(f"{arguments.rows:,} rows; CPU seconds; growth is against a tenth of the rows.")
    print(
        f"{'layout':18} {'pandas':>7} {'rankmix':>8} {'ratio':>6} {'peak MB':>8} "
        f"{'time growth':>12} {'memory growth':>14}"
    )
    with tempfile.TemporaryDirectory() as folder:
        large, small = Path(folder, "large.csv"), Path(folder, "small.csv")
        for name, table in tables(arguments.rows):
            table.to_csv(large, index=False)
            table.head(len(table) // 10).to_csv(small, index=False)
            theirs = cpu_seconds(pd.read_csv, large, arguments.repeats)
            less, ours = (cpu_seconds(rankmix.read, path, arguments.repeats) for path in (small, large))
            peak = peak_megabytes(large)
            print(
                f"{name:18} {theirs:7.2f} {ours:8.2f} {ours / theirs:6.2f} {peak:8.0f} "
                f"{ours / less:12.1f} {peak / peak_megabytes(small):14.1f}",
                flush=True,
            )


if __name__ == "__main__":
    main()
