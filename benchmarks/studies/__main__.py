"""Replicate the papers' studies, and print our figures beside theirs."""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from contextlib import nullcontext
from multiprocessing import get_context

from benchmarks.common import add_shared_option
from benchmarks.studies import (
    isr_applications,
    isr_simulation,
    kamishima,
    marcus,
    unfolding_isr,
    unfolding_paper,
)
from benchmarks.studies.cells import choose_cells, run_cells

STUDIES = {
    "marcus": marcus,
    "isr_simulation": isr_simulation,
    "isr_applications": isr_applications,
    "kamishima": kamishima,
    "unfolding": unfolding_paper,
    "unfolding_isr": unfolding_isr,
}


def _options(arguments):
    parser = argparse.ArgumentParser("python -m benchmarks.studies", description=__doc__)
    add_shared_option(parser)
    parser.add_argument("--replications", type=int, metavar="N", help="of each cell (default: as published)")
    parser.add_argument(
        "--only", nargs="+", choices=STUDIES, default=STUDIES, metavar="NAME", help=", ".join(STUDIES)
    )
    parser.add_argument("--workers", type=int, default=1, metavar="N", help="processes (default: 1)")
    parser.add_argument(
        "--cells", type=int, metavar="N", help="run a random N cells of each simulation design"
    )
    parser.add_argument(
        "--where", nargs="+", default=(), metavar="FACTOR=LEVEL", help="run only these cells, as in items=4"
    )
    options = parser.parse_args(arguments)
    if any(
        value is not None and value < 1 for value in (options.replications, options.workers, options.cells)
    ):
        parser.error("--replications, --workers and --cells must be at least 1")
    if {"marcus", "isr_applications"} & set(options.only) and not (options.shared / "reference").is_dir():
        parser.error(f"{options.shared} holds no reference folder; name another with --shared")
    options.designs = {name: STUDIES[name].design(options.shared) for name in options.only}
    for condition in options.where:
        designs = [cells for cells in options.designs.values() if condition.partition("=")[0] in cells[0]]
        if not any(choose_cells(cells, [condition]) for cells in designs):
            parser.error(f"no cell of these studies has {condition}")
    return options


def _run(study, design, options, executor):
    simulated = study.REPLICATIONS is not None
    cells = choose_cells(design, options.where, options.cells if simulated else None)
    replications = (options.replications or study.REPLICATIONS) if simulated else 1
    print(f"## {study.__doc__.splitlines()[0].rstrip('.')}\n")
    print(f"Cells: {len(cells)} of {len(design)}. Replications of each: {replications}.\n", flush=True)
    if cells:
        study.report(run_cells(study.measure, cells, replications, executor))


def main(arguments=None):
    options = _options(arguments)
    print("A figure after ± is the standard error of the mean over the cells that were run. Where a cell has")
    print("only one data set, it also holds the differences between cells.\n")
    serial = options.workers == 1
    with nullcontext() if serial else ProcessPoolExecutor(options.workers, get_context("spawn")) as executor:
        for name, design in options.designs.items():
            _run(STUDIES[name], design, options, executor)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as cache:
        os.environ.setdefault("JAX_COMPILATION_CACHE_DIR", cache)
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")
        main()
