"""Independent tasks, run here or on any `concurrent.futures.Executor`."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from typing import Any, TypeVar

from rankmix.inference.progress import progress
from rankmix.inference.threads import map_threads

_Value = TypeVar("_Value")


def check_executor(executor: Executor | None) -> None:
    """Refuse what is no executor, and a pool whose workers would wait for ever."""
    if executor is not None and not hasattr(executor, "submit"):
        raise ValueError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    # A ProcessPoolExecutor has no public way to say how it starts its workers.
    context = getattr(executor, "_mp_context", None)
    if context is not None and context.get_start_method() == "fork":
        raise ValueError(
            "this executor forks its workers, and JAX hangs in a forked process; use "
            'ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn"))'
        )


def run_tasks(
    function: Callable[..., _Value],
    tasks: Sequence[tuple[Any, ...]],
    executor: Executor | None,
    label: str,
    in_threads: bool = False,
) -> list[_Value]:
    """The results in order. A task carries its own seed, so where it runs changes nothing."""
    check_executor(executor)
    if in_threads and executor is None:
        return _run_in_threads(function, tasks, label)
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


def _run_in_threads(
    function: Callable[..., _Value], tasks: Sequence[tuple[Any, ...]], label: str
) -> list[_Value]:
    with progress(label, len(tasks), "task") as bar:

        def run(task: tuple[Any, ...]) -> _Value:
            result = function(*task)
            bar.update()
            return result

        return map_threads(run, tasks)
