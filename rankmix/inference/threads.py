"""Compiled programs side by side on the cores, since one small program keeps only one of them busy."""

import os
import sys
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, ThreadPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from functools import cache, lru_cache
from typing import TypeVar

import jax
from threadpoolctl import ThreadpoolController

_Item = TypeVar("_Item")
_Value = TypeVar("_Value")
_MAX_THREADS = 4  # counting the caller's; bounds how many programs hold their memory at once


class _Enclosing(threading.local):
    # One for each `map_threads` that this thread is working for. An error or Ctrl-C stops all within.
    failures: tuple[threading.Event, ...] = ()


_enclosing = _Enclosing()


def map_threads(function: Callable[[_Item], _Value], items: Iterable[_Item]) -> list[_Value]:
    """Like `map`, in double precision. The function must wait for its results, as NumPy's `asarray` does."""
    waiting = deque(enumerate(items))
    results: dict[int, _Value] = {}
    errors: list[BaseException] = []
    n_threads = min(len(waiting), _usable_threads())

    failures = (*_enclosing.failures, threading.Event())

    def work() -> None:
        outer = _enclosing.failures
        _enclosing.failures = failures
        try:
            with jax.enable_x64(True):  # the setting belongs to each thread
                for number, item in _drain(waiting):
                    if any(failure.is_set() for failure in failures):
                        raise CancelledError
                    results[number] = function(item)
        except BaseException as error:
            errors.append(error)
            failures[-1].set()
        finally:
            _enclosing.failures = outer

    helpers = [_thread_pool().submit(work) for _ in range(n_threads - 1)]
    work()
    try:
        wait([helper for helper in helpers if not helper.cancel()])
    finally:
        failures[-1].set()  # Ctrl-C may come during the wait
    if errors:
        raise errors[0]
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


class _BlasLimit:
    """Held by any number of threads. The limit belongs to the process, so only the last to leave lifts it."""

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._holders = 0
        self._limits = ExitStack()

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            self._limits.enter_context(_libraries(len(sys.modules)).limit(limits=1, user_api="blas"))
            self._holders += 1
        try:
            yield
        finally:
            with self._lock:
                self._holders -= 1
                if not self._holders:
                    self._limits.close()


# After each product, BLAS's own threads spin for a while, and so take the cores from ours.
one_blas_thread = _BlasLimit().held


@lru_cache(maxsize=1)
def _libraries(_n_modules: int) -> ThreadpoolController:
    """Finding them takes milliseconds, so it is repeated only after an import."""
    return ThreadpoolController()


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
