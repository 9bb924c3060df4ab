"""Jacques and Biernacki's Table 1: estimating a mixture of ISR models from partial rankings.

Each replication draws a new sample, and fits it by exact EM; in the hardest cell also by the paper's
SEM-Gibbs. The error of a centre is the share of its 10 pairs that are reversed. The bias is the mean signed
error of pi, which the paper does not give.
"""

from itertools import product

from scipy.optimize import linear_sum_assignment

import rankmix as rm
from benchmarks.common import print_markdown
from benchmarks.studies.cells import mean_and_error

REPLICATIONS = 20
PI = {"first": (0.8, 0.7), "second": (0.9, 0.95)}
PARTS = list(product(PI, (0, 1)))
# By the paper's d and n: the mean errors of the centres, and of pi, in the order of PARTS.
PAPER = {
    (0, 200): ((0, 0, 0, 0), (0.025, 0.013, 0.002, 0.022)),
    (0, 4000): ((0, 0, 0, 0), (0.005, 0.006, 0.002, 0.002)),
    (5, 200): ((0, 0, 0, 0), (0.014, 0.044, 0.017, 0.030)),
    (5, 4000): ((0, 0, 0, 0), (0.071, 0.070, 0.041, 0.022)),
    (10, 200): ((0, 0.025, 0, 0), (0.021, 0.088, 0.028, 0.051)),
    (10, 4000): ((0.025, 0, 0, 0), (0.101, 0.084, 0.065, 0.030)),
    (20, 200): ((0, 0.41, 0, 0), (0.110, 0.164, 0.050, 0.067)),
    (20, 4000): ((0, 0.05, 0, 0.045), (0.128, 0.140, 0.066, 0.099)),
}


def design(shared):
    return [{"d": d, "n": n, "method": "em"} for d, n in PAPER] + [{"d": 20, "n": 4000, "method": "sem"}]


def measure(cell, seed):
    truth, figures = rm.simulate.two_question_isr(n=cell["n"], incomplete=cell["d"] / 100, seed=seed), {}
    found = rm.fit(truth.data, model="isr", k=2, method=cell["method"], seed=seed).questions
    apart = {q: rm.distance(truth.centers[q][:, None], found[q].centers, metric="kendall") / 10 for q in PI}
    match = linear_sum_assignment(sum(apart.values()))[1]
    for q, c in PARTS:
        figures[f"centre {q} {c}"] = apart[q][c, match[c]]
        figures[f"pi {q} {c}"] = found[q].params["pi"][match[c]] - PI[q][c]
    return figures


def report(results):
    rows = [
        {
            "d, %": d,
            "n": n,
            "method": method,
            "question": q,
            "cluster": c + 1,
            "error of the centre": f"{mean_and_error(chosen[f'centre {q} {c}'])} ({center:.3f})",
            "error of pi": f"{mean_and_error(chosen[f'pi {q} {c}'].abs())} ({pi:.3f})",
            "bias of pi": mean_and_error(chosen[f"pi {q} {c}"]),
        }
        for (d, n, method), chosen in results.groupby(["d", "n", "method"])
        for (q, c), center, pi in zip(PARTS, *PAPER[d, n], strict=True)
    ]
    print_markdown(f"Mean errors in {len(results):,} data sets, with the paper's in brackets.", rows)
