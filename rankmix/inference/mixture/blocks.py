"""Running compiled programs on any number of components, in blocks of a fixed size.

Neither the number of groups nor the number of starts then causes a compilation.
"""

from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from rankmix.inference.threads import map_threads
from rankmix.kernels.axes import AnyArray
from rankmix.planning.scoring import Pace


class Job(NamedTuple):
    """A program to run on every row of some arrays."""

    program: Callable[..., Sequence[AnyArray]]  # from a block of each array to a block of each result
    arrays: tuple[np.ndarray, ...]
    block: int
    pace: Pace

    @property
    def n_rows(self) -> int:
        return len(self.arrays[0])

    @property
    def starts(self) -> range:
        return range(0, self.n_rows, self.block)

    def launch(self, start: int) -> Sequence[AnyArray]:
        """Start one block without waiting for it. The last block is filled up with its last row."""
        stop = start + self.block
        is_full = stop <= self.n_rows
        index = slice(start, stop) if is_full else np.minimum(np.arange(start, stop), self.n_rows - 1)
        return self.program(*(array[index] for array in self.arrays))

    def finish(self, start: int) -> list[np.ndarray]:
        return [np.asarray(result) for result in self.launch(start)]


def run_jobs(jobs: Sequence[Job]) -> list[list[np.ndarray]]:
    """Each job's results, with a row for each row of its arrays."""
    tasks = [partial(job.finish, start) for job in jobs if job.pace is Pace.THREADED for start in job.starts]
    from_threads = iter(map_threads(lambda task: task(), tasks) if tasks else ())

    def run_block(job: Job, start: int) -> Sequence[AnyArray]:
        if job.pace is Pace.THREADED:
            return next(from_threads)
        return job.launch(start) if job.pace is Pace.QUEUED else job.finish(start)

    # Every block is started before any queued one is waited for.
    blocks_by_job = [[run_block(job, start) for start in job.starts] for job in jobs]
    return [
        [_joined(pieces)[: job.n_rows] for pieces in zip(*blocks, strict=True)]
        for job, blocks in zip(jobs, blocks_by_job, strict=True)
    ]


def _joined(pieces: Sequence[AnyArray]) -> np.ndarray:
    if len(pieces) == 1:
        return np.asarray(pieces[0])
    return np.concatenate([np.asarray(piece) for piece in pieces])
