"""Running the cells of a study on any executor."""

import warnings
import zlib
from functools import partial

import numpy as np
import pandas as pd
from tqdm import tqdm

import rankmix as rm
from rankmix.evaluation.tasks import check_executor


def seed_of(*parts):
    """A seed that depends on the cell alone, so that the order of execution changes nothing."""
    return zlib.crc32(repr(parts).encode()) % 2**31


def _replicate(measure, task):
    cell, number = task
    # Designs include hopeless cells on purpose. Their fits count as they are, so warnings add nothing.
    with warnings.catch_warnings(action="ignore", category=rm.RankmixWarning):
        return {**cell, "replication": number, **measure(cell, seed_of(cell, number))}


def choose_cells(cells, where=(), most=None):
    """The cells that meet every `FACTOR=LEVEL` of theirs, or a fixed random sample of `most` of them."""
    levels = [condition.partition("=")[::2] for condition in where]
    cells = [cell for cell in cells if all(str(cell.get(factor, level)) == level for factor, level in levels)]
    return [cells[i] for i in sorted(np.random.default_rng(0).permutation(len(cells))[:most])]


def run_cells(measure, cells, replications, executor=None):
    """A row for each replication, indexed by cell. `measure(cell, seed)` returns a dict of figures."""
    check_executor(executor)
    tasks = [(cell, number) for cell in cells for number in range(replications)]
    # Shuffled, workers compile different programs at any one time, and can share them through JAX's cache.
    order = np.random.default_rng(0).permutation(len(tasks))
    rows = (map if executor is None else executor.map)(
        partial(_replicate, measure), [tasks[i] for i in order]
    )
    results = pd.DataFrame(list(tqdm(rows, total=len(tasks), leave=False, disable=None)), order).sort_index()
    return results.set_axis(results.index // replications).rename_axis("cell")


def mean_and_error(values):
    """The standard error rests on the variance within cells, or on all of it if a cell has one value."""
    cells = values.groupby("cell")
    error = np.sqrt(cells.transform("var").sum()) / len(values) if cells.size().min() > 1 else values.sem()
    return f"{values.mean():.3f}" + f" ± {error:.3f}" * (len(values) > 1)
