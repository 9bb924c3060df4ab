"""Time and memory against the rows and the items: python -m benchmarks.scale [--only SECTION]

Each figure comes from a fresh process, whose time includes compiling and whose memory includes the data.
"""

import time

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.processes import alone, run_sections, timed

K = 5
PAIR_ITEMS = 10_000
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


def _pairs(model, n):
    """Each judge gives 20 random pairs, under the worths of one of three groups."""
    from scipy.optimize import linear_sum_assignment

    rng, n_judges = np.random.default_rng(0), n // 20
    log_worths, groups = rng.normal(size=(3, PAIR_ITEMS)), rng.choice(3, n_judges, p=[0.5, 0.3, 0.2])
    judges, a = rng.permutation(n) % n_judges, rng.integers(PAIR_ITEMS, size=n)
    b = (a + rng.integers(1, PAIR_ITEMS, size=n)) % PAIR_ITEMS
    outcome = log_worths[groups[judges], a] - log_worths[groups[judges], b] > rng.logistic(size=n)
    data = rm.Rankings.from_pairs(a, b, outcome, judges=judges)
    fit, seconds = timed(lambda: rm.fit(data, model=model, k=3))
    confusion = np.eye(3)[groups].T @ np.eye(3)[fit.by_judge().sort_index()["component"]]
    return {
        "model": model,
        "pairs": f"{n:,}",
        "fit s": f"{seconds:.0f}",
        "s a million": f"{seconds * 1e6 / n:.0f}",
        "in their own group": f"{confusion[linear_sum_assignment(confusion, True)].sum() / n_judges:.1%}",
        "converged": fit.converged,
    }


def pairs(_shared):
    rows = [alone(_pairs, "bradley_terry", n) for n in (500_000, 10**6, 2 * 10**6, 4 * 10**6)]
    print_markdown(f"Pairs among {PAIR_ITEMS:,} items, at k = 3.", rows)


def _standings(model, n_shown, n_rows, rows_each):
    """Rankings of random subsets, under Plackett-Luce."""
    rng = np.random.default_rng(0)
    log_worths = rng.normal(size=PAIR_ITEMS)
    steps = rng.integers(1, PAIR_ITEMS // n_shown, size=(n_rows, n_shown))
    steps[:, 0] = rng.integers(PAIR_ITEMS, size=n_rows)
    shown = steps.cumsum(1) % PAIR_ITEMS
    orderings = np.take_along_axis(shown, (-log_worths[shown] - rng.gumbel(size=shown.shape)).argsort(1), 1)
    judges = np.arange(n_rows) // rows_each
    data = rm.Rankings.from_orderings(orderings, items=range(PAIR_ITEMS), partial="subset", judges=judges)
    fit = rm.fit(data, model=model)
    table, seconds = timed(fit.standings)
    table = table.loc[list(data.items)].assign(true=log_worths).dropna()
    covered = (table["true"] - table["true"].mean()).between(table["lower"], table["upper"])
    return {
        "model": model,
        "rows": f"{n_rows:,} of {n_shown}",
        "errors": fit.error_kind,
        "standings s": f"{seconds:.0f}",
        "covered": f"{covered.mean():.1%}",
    }


def standings(_shared):
    jobs = [("bradley_terry", 2, 10**6, 1), ("bradley_terry", 2, 10**6, 20), ("plackett_luce", 10, 10**5, 1)]
    print_markdown(f"Standings of {PAIR_ITEMS:,} items.", [alone(_standings, *job) for job in jobs])


if __name__ == "__main__":
    run_sections({part.__name__: part for part in (rows, items, iteration, pairs, standings)}, __doc__)
