"""Independent tasks, run here or on any `concurrent.futures.Executor`."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

from rankmix.inference.progress import progress

_Value = TypeVar("_Value")


def run_tasks(
    function: Callable[..., _Value], tasks: Sequence[tuple[Any, ...]], executor: Executor | None, label: str
) -> list[_Value]:
    """The results in order. A task carries its own seed, so where it runs changes nothing."""
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    futures = [] if executor is None else [executor.submit(function, *task) for task in tasks]
    results = []
    try:
        with progress(label, len(tasks), "task") as bar:
            for number, task in enumerate(tasks):
                results.append(futures[number].result() if futures else function(*task))
                bar.update()
    finally:
        for future in futures[len(results) :]:
            future.cancel()
    return results
