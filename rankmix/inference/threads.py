"""Compiled programs side by side on the cores, since one small program keeps only one of them busy."""

import os
from collections import deque
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from typing import TypeVar

import jax

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_THREADS = 4


@cache
def _helpers() -> ThreadPoolExecutor:
    """Kept for the life of the process, because starting a thread costs as much as a small program."""
    return ThreadPoolExecutor(_MAX_THREADS - 1, "rankmix")


def map_threads(function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
    """Like `map`, in double precision. The function must wait for its results, as NumPy's `asarray` does."""
    waiting, results = deque(enumerate(items)), {}
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    # Programs that span devices wait for each other, so two at once could lock.
    workers = 1 if jax.local_device_count() > 1 else min(len(waiting), cores, _MAX_THREADS)

    def work() -> None:
        try:
            with jax.enable_x64(True):  # the setting belongs to each thread
                while task := _next(waiting):
                    results[task[0]] = function(task[1])
        finally:
            waiting.clear()  # an error or Ctrl-C in one thread stops them all

    helping = [_helpers().submit(work) for _ in range(workers - 1)]
    work()
    for helper in helping:
        if not helper.cancel():
            helper.result()
    return [results[number] for number in range(len(results))]


def _next(waiting: deque[_Item]) -> _Item | None:
    try:
        return waiting.popleft()
    except IndexError:
        return None
