"""Random orders, samples from them, and swaps of neighbours, for `simulate.swapped_orders`."""

import numpy as np
from jaxtyping import Int

_MOST_FLOYD_WORK = 8  # Floyd's method takes length**2 steps a row, and past this many per item, we shuffle


def random_orders(n: int, m: int, rng: np.random.Generator) -> Int[np.ndarray, "orders items"]:
    return rng.permuted(np.tile(np.arange(m, dtype=np.int32), (n, 1)), axis=1)


def swapped_order(order: Int[np.ndarray, " items"], n_swaps: int, rng: np.random.Generator) -> list[int]:
    """A copy of the order after random swaps of neighbours."""
    swapped = order.tolist()
    for left in rng.integers(len(order) - 1, size=n_swaps).tolist():
        swapped[left], swapped[left + 1] = swapped[left + 1], swapped[left]
    return swapped


def swap_once_in_each(lists: Int[np.ndarray, "rows length"], rng: np.random.Generator) -> None:
    """Swap two random neighbours in each list, in place."""
    n_rows, length = lists.shape
    rows = np.arange(n_rows)
    left = rng.integers(length - 1, size=n_rows)
    lists[rows, left], lists[rows, left + 1] = lists[rows, left + 1], lists[rows, left]


def sorted_samples(n: int, length: int, m: int, rng: np.random.Generator) -> Int[np.ndarray, "rows length"]:
    """n rising samples from range(m) without replacement, by Floyd's method, in memory free of m."""
    if length * length > _MOST_FLOYD_WORK * m:
        return np.sort(random_orders(n, m, rng)[:, :length])
    samples = np.zeros((length, n), np.int32)
    for n_drawn, largest in enumerate(range(m - length, m)):
        draw = rng.integers(largest + 1, size=n)
        is_repeat = (samples[:n_drawn] == draw).any(axis=0)
        samples[n_drawn] = np.where(is_repeat, largest, draw)
    return np.sort(samples.T)
