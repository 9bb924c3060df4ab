"""Simulation-based calibration of the posterior sampler: python -m benchmarks.calibration [REPLICATIONS]

Parameters come from the prior and data from them. The true value's rank among the draws must be uniform.
"""

import sys
import warnings

import jax
import numpy as np
import numpyro.distributions as dist
from scipy.stats import chisquare

import rankmix as rm
from benchmarks.common import print_markdown

ITEMS, JUDGES, KEPT, THINNING = 4, 15, 19, 10
CASES = [("kendall", 1), ("kendall", 2), ("cayley", 1), ("isr", 1), ("plackett_luce", 1)]


def replicate(model, k, seed):
    """The ranks of three functions of the parameters that do not depend on the labels."""
    rng = np.random.default_rng(seed)
    weights, centers = rng.dirichlet(np.ones(k)), rng.random((k, ITEMS)).argsort(1) + 1
    labels, priors = rng.choice(k, JUDGES, p=weights), None
    if model == "plackett_luce":
        name, param = "worth", rng.dirichlet(np.ones(ITEMS), k)
        law, centers = rm.models.PlackettLuce(param[labels]), (-param).argsort(1).argsort(1) + 1
    elif model == "isr":
        name, param = "pi", rng.uniform(0.5, 1, k)
        law = rm.models.ISR(centers[labels], param[labels])
    else:
        name, param, priors = "theta", rng.gamma(2, 0.5, k), {"theta": dist.Gamma(2.0, 2.0)}
        law = rm.models.Mallows(centers[labels], param[labels], model)
    ranks = np.asarray(law.sample(jax.random.key(seed)))
    data = rm.Rankings(np.where(ranks <= np.arange(JUDGES)[:, None] % 3 + 1, ranks, 0), partial="top")
    post = rm.sample_posterior(
        data, model=model, k=k, chains=1, draws=KEPT * THINNING, warmup=100, seed=seed, priors=priors
    )

    def functions(weights, centers, param):
        return np.array(
            [weights @ param.reshape(k, -1)[:, 0], weights @ centers[:, 0], weights.max()]
        ) + 1e-9 * rng.random(3)

    draws = zip(
        *(post.draws[variable][0, ::THINNING] for variable in ("weights", "center", name)), strict=True
    )
    return (np.array([functions(*draw) for draw in draws]) < functions(weights, centers, param)).sum(0)


def main(replications=200):
    warnings.simplefilter("ignore")
    rows = []
    for model, k in CASES:
        ranks = np.array([replicate(model, k, seed) for seed in range(replications)])
        p = [f"{chisquare(np.bincount(column // 2, minlength=10)).pvalue:.2f}" for column in ranks.T]
        rows.append(
            {"model": model, "k": k, "parameter": p[0], "centre": p[1], "weights": p[2] if k > 1 else ""}
        )
    print_markdown(f"P-values of uniform ranks, over {replications} data sets of top-k rows.", rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
