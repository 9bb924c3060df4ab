"""Run rankmix and each installed peer on the same data, score both answers alike, and print a table.

The R peers are found through Rscript on PATH and R_LIBS. The sides run one after another, each in a fresh
process, so run nothing else meanwhile. The exit status is 1 if rankmix gave no answer to a job.
"""

import argparse
import os
import platform
import sys
import tempfile
from pathlib import Path

from benchmarks.common import add_shared_option, markdown_head, markdown_row
from benchmarks.peers import report
from benchmarks.peers.jobs import JOBS
from benchmarks.peers.running import Failed, command_of, run, version_of

OWN_TIMEOUT = 600.0


def _side(side, job, tables, folder, timeout, python=sys.executable):
    try:
        found = run(command_of(side, job.task, folder / side, job.k, python), folder / side, timeout)
    except Failed as error:
        print(f"{side} failed:\n{error}", file=sys.stderr)
        return report.Side(None, None, "failed")
    if found.answer is None:
        return report.Side(found, None, f"stopped at {timeout:g} s")
    return report.Side(found, job.score(tables, found.answer))


def _compare(job, options):
    tables = job.tables(options.shared)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for stem, table in tables.items():
            table.to_csv(folder / f"{stem}.csv", index=False)
        ours = _side("rankmix", job, tables, folder, OWN_TIMEOUT)
        if version_of(job.peer, options.scikit_lr) is None:
            return ours, report.Side(None, None, "not installed")
        return ours, _side(job.peer, job, tables, folder, options.peer_timeout, options.scikit_lr)


def _options(arguments):
    parser = argparse.ArgumentParser("python -m benchmarks.peers", description=__doc__)
    add_shared_option(parser)
    parser.add_argument("--only", nargs="+", choices=JOBS, default=JOBS, metavar="JOB", help=", ".join(JOBS))
    parser.add_argument(
        "--peer-timeout",
        type=float,
        default=240,
        metavar="SECONDS",
        help="when to stop a peer (default: 240)",
    )
    parser.add_argument(
        "--scikit-lr", default=sys.executable, metavar="PYTHON", help="an interpreter that has scikit-lr"
    )
    options = parser.parse_args(arguments)
    if not 0 < options.peer_timeout < float("inf"):
        parser.error("--peer-timeout must be a positive number of seconds")
    if not (options.shared / "data").is_dir():
        parser.error(f"{options.shared} holds no data folder; name another with --shared")
    return options


def main(arguments=None):
    options, answered = _options(arguments), True
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}.\n")
    print(markdown_head(report.COLUMNS), flush=True)
    for name in options.only:
        job = JOBS[name]
        ours, peer = _compare(job, options)
        answered &= ours.score is not None
        version = version_of(job.peer, options.scikit_lr)
        print(markdown_row(report.row(name, job, version, ours, peer)), flush=True)
    print(f"\n{report.LEGEND}")
    peers = dict.fromkeys(JOBS[name].peer for name in options.only)
    if skipped := [peer for peer in peers if version_of(peer, options.scikit_lr) is None]:
        print(f"\nSkipped, as not installed: {', '.join(skipped)}.")
    return 0 if answered else 1


if __name__ == "__main__":
    sys.exit(main())
