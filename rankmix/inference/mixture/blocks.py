"""Running compiled programs on any number of components, in blocks of a fixed size.

Neither the number of groups nor the number of starts then causes a compilation.
"""

from collections.abc import Callable, Sequence
from enum import Enum, auto
from typing import Any, NamedTuple

import numpy as np

from rankmix.inference.threads import map_threads


class Pace(Enum):
    QUEUED = auto()  # so quick that waiting for each block would double its time
    THREADED = auto()
    ALONE = auto()  # so large that two blocks at once would take too much memory


class Job(NamedTuple):
    program: Callable[..., Sequence[Any]]  # from a block of each array to a block of each result
    arrays: tuple[np.ndarray, ...]
    block: int
    pace: Pace

    @property
    def starts(self) -> range:
        return range(0, len(self.arrays[0]), self.block)

    def launch(self, start: int) -> Sequence[Any]:
        count, span = len(self.arrays[0]), slice(start, start + self.block)
        index = span if span.stop <= count else np.minimum(np.arange(start, span.stop), count - 1)
        return self.program(*(array[index] for array in self.arrays))

    def finish(self, start: int) -> list[np.ndarray]:
        return [np.asarray(part) for part in self.launch(start)]


def run_jobs(jobs: Sequence[Job]) -> list[list[np.ndarray]]:
    """Each job's results, with a row for each row of its arrays."""
    threaded = [(job, start) for job in jobs if job.pace is Pace.THREADED for start in job.starts]
    finished = iter(map_threads(lambda task: task[0].finish(task[1]), threaded) if threaded else ())
    run: dict[Pace, Callable[[Job, int], Any]] = {
        Pace.QUEUED: Job.launch,
        Pace.THREADED: lambda job, start: next(finished),
        Pace.ALONE: Job.finish,
    }
    blocks = [[run[job.pace](job, start) for start in job.starts] for job in jobs]
    return [
        [_joined(parts)[: len(job.arrays[0])] for parts in zip(*found, strict=True)]
        for job, found in zip(jobs, blocks, strict=True)
    ]


def _joined(parts: Sequence[Any]) -> np.ndarray:
    return np.asarray(parts[0]) if len(parts) == 1 else np.concatenate([np.asarray(part) for part in parts])
