"""Compiled programs side by side on the cores, since one small program keeps only one of them busy."""

import os
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

import jax

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_THREADS = 4


def map_threads(function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
    """Like `map`, in double precision. The function must wait for its results, as NumPy's `asarray` does."""
    tasks = list(items)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    workers = min(len(tasks), cores, _MAX_THREADS)

    def run(item: _Item) -> _Value:
        with jax.enable_x64(True):  # the setting belongs to each thread
            return function(item)

    # Programs that span devices wait for each other, so two at once could lock.
    if workers <= 1 or jax.local_device_count() > 1:
        return [run(item) for item in tasks]
    pool = ThreadPoolExecutor(workers)
    try:
        return list(pool.map(run, tasks))
    finally:
        pool.shutdown(wait=False, cancel_futures=True)
