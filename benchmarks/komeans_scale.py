"""Time and memory of k-o'-means on lists of 10 from 10,000 items, at k = 10.

    python -m benchmarks.komeans_scale [--full]

Each size runs in a fresh process, whose peak memory includes making the data. With --full, the largest
size also runs at default settings.
"""

import resource
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import rankmix as rm

SIZES = (10_000, 100_000, 1_000_000)
ITERATIONS = 8


def measure(n, options):
    """CPU seconds, the iterations of the best start, peak megabytes and the information loss."""
    truth = rm.simulate.swapped_orders(n_items=10_000, k=10, n=n, length=10, row_swaps=3)
    komeans = rm.komeans
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*raise max_iter")
        start = time.process_time()
        fit = komeans(truth.data, k=10, **options)
        seconds = time.process_time() - start
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (1e6 if sys.platform == "darwin" else 1e3)
    return seconds, fit.n_iter, peak, rm.metrics.information_loss(truth.labels, fit.labels)


def alone(n, **options):
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(measure, n, options).result()


def main(full=False):
    print("| Lists | Seconds per iteration | Per list, against the first size | Peak MB |")
    print("| ---: | ---: | ---: | ---: |")
    first = None
    for n in SIZES:
        setup = alone(n, starts=1, max_iter=1)[0]
        seconds, iterations, peak, _ = alone(n, starts=1, max_iter=ITERATIONS)
        each = (seconds - setup) / (iterations - 1)
        first = first or each / n
        print(f"| {n:,} | {each:.3f} | {each / n / first:.2f} | {peak:.0f} |", flush=True)
    if full:
        seconds, iterations, peak, loss = alone(SIZES[-1])
        print(f"\nDefault settings: {seconds:.0f} s and {peak:.0f} MB.", end=" ")
        print(f"The best start took {iterations} iterations, and its information loss is {loss:.3f}.")


if __name__ == "__main__":
    main("--full" in sys.argv[1:])
