"""Jacques and Biernacki's applications: the APA election, the quiz and the Eurovision Song Contest.

The data are fixed, so each mixture is fitted once, at default settings, whatever the replications. The paper
shows its BIC values only as charts. Its printed solutions are scored here by the exact likelihood.
"""

import numpy as np

import rankmix as rm
from benchmarks.common import print_markdown

REPLICATIONS = None
# The models and the largest k that the paper tries, and what it chooses.
SEARCHES = {
    "apa": (("isr", "kendall", "cayley"), 10, "ISR ahead of Kendall; k = 4, where the BIC levels off"),
    "apa_all_ballots": (("isr",), 5, "k = 1 or 2"),
    "quiz": (("isr",), 4, "k = 3"),
    "eurovision": (("isr",), 6, "k = 5"),
}
# Tables 2, 3 and 5: the weights, and for each question the modal orderings and pi.
PRINTED = {
    "apa": ((0.343, 0.113, 0.399, 0.144), [("31254 32145 45123 54213", (0.738, 0.712, 0.644, 0.716))]),
    "quiz": (
        (0.4, 0.271, 0.329),
        [
            ("2413 2413 2413", (0.839, 0.849, 0.710)),
            ("1243 1423 3241", (1, 1, 0.657)),
            ("2143 2143 2143", (0.932, 0.952, 0.896)),
            ("3421 4321 2341", (0.765, 0.795, 0.648)),
        ],
    ),
    "eurovision": (
        (0.353, 0.088, 0.235, 0.176, 0.147),
        [
            ("37524681 57321846 57346281 75364281 75463281", (0.831, 0.915, 0.888, 0.921, 0.911)),
            ("35762481 51732468 75364812 57134682 51743286", (0.874, 0.889, 0.886, 0.852, 0.921)),
            ("31824765 15326748 57814326 81426357 51837624", (0.845, 0.886, 0.747, 0.892, 0.949)),
            ("37216458 25437186 43215768 24185763 27564138", (0.838, 0.875, 0.855, 0.972, 0.869)),
            ("36712485 28536741 78125436 28417635 57382461", (0.763, 0.967, 0.789, 0.889, 0.803)),
            ("65243871 25867143 54726831 52473168 57314826", (0.863, 0.881, 0.825, 0.909, 0.703)),
        ],
    ),
}


def design(shared):
    return [
        {"data": name, "model": model, "k": k, "shared": shared}
        for name, (models, most, _) in SEARCHES.items()
        for model in models
        for k in range(1, most + 1)
    ]


def load(shared, name):
    if name == "apa":
        return {name: rm.datasets.load(name)}
    return rm.read_questions(shared / "data/tables" / f"{name}.csv", partial="top")


def printed_log_likelihood(shared, name):
    from benchmarks.likelihood import mixture_log_likelihood

    weights, questions = PRINTED[name]
    centers = [np.argsort([list(order) for order in orders.split()]) + 1 for orders, _ in questions]
    spreads = [pi for _, pi in questions]
    return mixture_log_likelihood(load(shared, name).values(), rm.models.ISR, weights, centers, spreads)


def measure(cell, seed):
    name, model, k, shared = cell.values()
    fit = rm.fit(load(shared, name), model=model, k=k)
    printed = model == "isr" and name in PRINTED and k == len(PRINTED[name][0])
    figures = {figure: getattr(fit, figure) for figure in ("loglik", "loglik_se", "bic", "mdl")}
    return figures | {"printed": printed_log_likelihood(shared, name) if printed else np.nan}


def report(results):
    solutions = [
        {"data": fit.data, "k": fit.k, "printed solution": f"{fit.printed:.3f}"}
        | {"ours": f"{fit.loglik:.3f}" + f" ± {fit.loglik_se:.3f}" * (fit.loglik_se > 0)}
        for fit in results.dropna(subset="printed").itertuples()
    ]
    if solutions:
        print_markdown(
            "Log-likelihoods of the ISR mixtures. One without a standard error is exact.", solutions
        )
    choices = [
        {
            "data": name,
            "model": model,
            "BIC by k": ", ".join(f"{fit.k}: {fit.bic:.0f}" for fit in fits.itertuples()),
            "k by BIC": fits["k"][fits["bic"].idxmin()],
            "k by MDL": fits["k"][fits["mdl"].idxmin()],
            "the paper finds": SEARCHES[name][2] if model == "isr" else "",
        }
        for (name, model), fits in results.groupby(["data", "model"], sort=False)
    ]
    print_markdown("The choice of the model and of k. A lower BIC is better.", choices)
