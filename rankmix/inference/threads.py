"""Compiled programs side by side on the cores, since one small program keeps only one of them busy."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from typing import TypeVar

import jax

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_THREADS = 4  # counting the caller's; bounds how many programs hold their memory at once


def map_threads(function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
    """Like `map`, in double precision. The function must wait for its results, as NumPy's `asarray` does."""
    waiting = deque(enumerate(items))
    results: dict[int, _Value] = {}
    n_threads = min(len(waiting), _usable_threads())

    def work() -> None:
        try:
            with jax.enable_x64(True):  # the setting belongs to each thread
                for number, item in _drain(waiting):
                    results[number] = function(item)
        finally:
            waiting.clear()  # an error or Ctrl-C in one thread stops them all

    helpers = [_thread_pool().submit(work) for _ in range(n_threads - 1)]
    work()
    for helper in helpers:
        has_started = not helper.cancel()
        if has_started:
            helper.result()
    return [results[number] for number in range(len(results))]


@contextmanager
def meanwhile(head_start: Callable[[], object]) -> Iterator[None]:
    """Beside the block, do work that would otherwise come after it. With no core to spare, leave it."""
    if _usable_threads() == 1:
        yield
        return

    def work() -> None:
        with jax.enable_x64(True):
            head_start()

    helper = _thread_pool().submit(work)
    try:
        yield
    finally:
        has_started = not helper.cancel()
    if has_started:
        helper.result()


def _usable_threads() -> int:
    if jax.local_device_count() > 1:
        return 1  # programs that span devices wait for each other, so two at once could lock
    n_cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(n_cores, _MAX_THREADS)


@cache
def _thread_pool() -> ThreadPoolExecutor:
    """Kept for the life of the process, because starting a thread costs as much as a small program."""
    return ThreadPoolExecutor(_MAX_THREADS - 1, "rankmix")


def _drain(waiting: deque[_Item]) -> Iterator[_Item]:
    """Take entries until none is left. Another thread may take the last between a check and a pop."""
    while True:
        try:
            yield waiting.popleft()
        except IndexError:
            return
