"""Time and memory against the rows and the items: python -m benchmarks.scale [--only SECTION]

Each figure comes from a fresh process, whose time includes compiling and whose memory includes the data.
"""

import time

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.processes import alone, run_sections, timed

K = 5
# Iterations are fixed where an algorithm allows, so that growth shows the cost of a row or an item.
ALGORITHMS = {
    "EM, kendall": lambda data: rm.fit(data, k=K),
    "EM, plackett_luce": lambda data: rm.fit(data, model="plackett_luce", k=K),
    "SEM-Gibbs, kendall, 6 iterations": lambda data: rm.fit(data, k=K, method="sem", starts=1, max_iter=6),
    "posterior, kendall, 20 iterations": lambda data: rm.sample_posterior(
        data, k=K, chains=1, draws=10, warmup=10
    ),
    "consensus": lambda data: rm.consensus(data),
    "cca, 4 starts": lambda data: rm.cca(data, k=K, starts=4),
    "komeans, 2 starts": lambda data: rm.komeans(data, k=K, starts=2),
}


def planted(n, m):
    """Five groups of judges who rank by noisy utilities. From 20 items on, the rows are all distinct."""
    rng = np.random.default_rng(0)
    utilities, ranks = rng.normal(size=(K, m)), np.zeros((n, m), np.int16)
    for start in range(0, n, 50_000):
        size = min(50_000, n - start)
        ranks[start : start + size] = (
            (utilities[rng.integers(K, size=size)] + rng.gumbel(size=(size, m))).argsort(1).argsort(1)
        )
    return rm.Rankings(m - ranks)


def _run(name, n, m):
    data = planted(n, m)
    return {"seconds": timed(lambda: ALGORITHMS[name](data))[1]}


def _table(title, sizes):
    rows = []
    for name in ALGORITHMS:
        found = {label: alone(_run, name, *size) for label, size in sizes.items()}
        rows.append(
            {"algorithm": name}
            | {label: f"{one['seconds']:.1f} s, {one['peak MB']} MB" for label, one in found.items()}
        )
        print(rows[-1], flush=True)
    print_markdown(title, rows)


def rows(_shared):
    _table("Rankings of 20 items.", {f"{n:,} rows": (n, 20) for n in (10**4, 10**5, 10**6)})


def items(_shared):
    _table("2,000 rankings.", {f"{m} items": (2000, m) for m in (10, 30, 90)})


def _iteration():
    import jax

    from rankmix.inference.em.algorithm import EM
    from rankmix.inference.fitting.fit import Fitter
    from rankmix.inference.mixture.parameters import Shape
    from rankmix.inference.mixture.scoring import QUICK
    from rankmix.inference.mixture.starts import Starter
    from rankmix.models.registry import FAMILIES

    fitter, shape, rng = (
        Fitter(FAMILIES["kendall"], {"": planted(10**6, 20)}),
        Shape(K),
        np.random.default_rng(0),
    )
    with jax.enable_x64(True):
        em = EM(fitter.problem, shape, fitter.scorers(shape))
        state = em.step(em.e_step(Starter(fitter.problem, shape, rng).random(1)), QUICK)
        clocks = time.process_time(), time.perf_counter()
        ours = timed(lambda: em.step(state, QUICK), 5)[1]
        cores = (time.process_time() - clocks[0]) / (time.perf_counter() - clocks[1])
    row = {"iteration s": f"{ours:.3f}", "cores busy": f"{cores:.1f}"}
    for dtype in (np.float64, np.float32):
        pairs, centers, weights = (
            np.ones((10**6, 190), dtype),
            np.ones((190, K), dtype),
            np.ones((K, 10**6), dtype),
        )
        bare = timed(lambda a=pairs, b=centers, c=weights: (a @ b, c @ a), 5)[1]
        row[f"against NumPy's two products in {dtype.__name__}"] = f"{ours / bare:.2f}"
    return row


def iteration(_shared):
    print_markdown("A Kendall EM iteration on 1,000,000 rankings of 20 items.", [alone(_iteration)])


if __name__ == "__main__":
    run_sections({"rows": rows, "items": items, "iteration": iteration}, __doc__)
