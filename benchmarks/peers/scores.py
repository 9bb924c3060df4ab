"""The measures that score both sides' answers. None uses a figure that a side reports about itself.

Each takes the job's tables and an answer, both as dicts.
"""

from functools import partial
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.spatial.distance import cdist
from scipy.stats import rankdata

import rankmix as rm
from benchmarks.peers.side_rankmix import questions, rankings


class Score(NamedTuple):
    text: str
    merits: tuple[float, ...] = ()  # higher is better in each
    work: float = 1.0  # speed is this per second
    estimates: tuple[
        tuple[float, float], ...
    ] = ()  # values with standard errors, on which the sides must agree

    def at_least(self, other):
        """Whether this answer is as good as the other, within rounding and Monte Carlo error."""
        merits = zip(self.merits, other.merits, strict=True)
        estimates = zip(self.estimates, other.estimates, strict=True)
        return all(a >= b - 1e-7 * abs(b) for a, b in merits) and all(
            abs(a - b) <= 3 * np.hypot(a_error, b_error) for (a, a_error), (b, b_error) in estimates
        )


def _ranks(values):
    return rankdata(values, "min", axis=-1)


def _likelihood_score(total):
    return Score(f"log-likelihood {total:.2f}", (total,))


def log_likelihood(tables, answer):
    from benchmarks.likelihood import mixture_log_likelihood

    family, spreads = (
        (rm.models.ISR, answer["pi"]) if "pi" in answer else (rm.models.Mallows, answer["theta"])
    )
    data = questions(tables["ranks"]).values()
    centers = np.hsplit(answer["centers"], np.cumsum([part.n_items for part in data])[:-1])
    return _likelihood_score(mixture_log_likelihood(data, family, answer["weights"], centers, spreads.T))


def _complete_log_likelihood(tables, answer, family, *parameters):
    from benchmarks.likelihood import complete_log_likelihood

    data = rankings(tables["ranks"])
    return _likelihood_score(complete_log_likelihood(data, family, answer["weights"], *parameters))


def plackett_luce_log_likelihood(tables, answer):
    return _complete_log_likelihood(tables, answer, rm.models.PlackettLuce, answer["worth"])


def spearman_log_likelihood(tables, answer):
    family = partial(rm.models.Mallows, metric="spearman")
    centers = answer["centers"].astype(int)
    return _complete_log_likelihood(tables, answer, family, centers, answer["theta"].ravel())


def _sorted_thetas(answer):
    """(component, chain, draw), sorted within each draw so that no labelling of the components matters."""
    theta = np.sort(answer["theta"], axis=1).T
    return theta.reshape(len(theta), int(answer["chains"].item()), -1)


def least_ess(tables, answer):
    import arviz

    least = min(float(arviz.ess(draws, method="bulk")) for draws in _sorted_thetas(answer))
    return Score(f"least ESS {least:.0f}", work=least)


def theta_moments(tables, answer):
    import arviz

    (draws,) = _sorted_thetas(answer)
    errors = [np.asarray(arviz.mcse(draws, method=method)).item() for method in ("mean", "sd")]
    estimates = tuple(zip((draws.mean(), draws.std()), errors, strict=True))
    return Score(f"theta {draws.mean():.3f}, sd {draws.std():.3f}", estimates=estimates)


def _kemeny(data, centers):
    """(rows, centres) distances over the pairs that each row ranks."""
    rows = np.where(data.ranks > 0, data.ranks, np.nan)
    a, b = np.triu_indices(data.n_items, 1)
    gaps = np.sign(rows[:, a] - rows[:, b])[:, None] - np.sign(centers[:, a] - centers[:, b])
    return np.nansum(np.abs(gaps), axis=-1)


def _median_sums(tables, answer):
    data = rankings(tables["ranks"], "subset")
    return data.counts @ _kemeny(data, np.unique(_ranks(answer["medians"]), axis=0))


def every_median(tables, answer):
    sums = _median_sums(tables, answer)
    found = (sums == sums.min()).sum()
    return Score(f"distance {sums.min():.0f}, {found} found", (-sums.min(), found))


def one_median(tables, answer):
    least, proven = _median_sums(tables, answer).min(), answer["proven"].item()
    return Score(f"distance {least:.0f}, {'proven' if proven else 'unproven'}", (-least, proven))


def cca_loss(tables, answer):
    data = rankings(tables["ranks"])
    with np.errstate(divide="ignore"):
        loss = data.counts @ (1 / (1 / _kemeny(data, answer["centers"])).sum(axis=1))
    return Score(f"loss {loss:.1f}", (-loss,))


def held_out_tau_x(tables, answer):
    tau = rm.distance(tables["new_ranks"].to_numpy(), _ranks(answer["predictions"]), metric="tau_x").mean()
    return Score(f"held-out tau_x {tau:.3f}", (tau,))


def mean_tau(tables, answer):
    taus = [
        rm.distance(table.filter(regex="^L").to_numpy(), _ranks(answer[name]), metric="tau_x").mean()
        for name, table in tables.items()
    ]
    return Score(f"mean tau {np.mean(taus):.3f}", (np.mean(taus),))


def mean_spearman(tables, answer):
    mapped = _ranks(cdist(answer["judges"], answer["items"]))
    rho = rm.distance(tables["ranks"].to_numpy(), mapped, metric="rho").mean()
    return Score(f"mean Spearman {rho:.3f}", (rho,))


def half_win_loss(tables, answer):
    """The mean negative log-likelihood of the battles. The log worths are in the order of the names."""
    battles = tables["battles"]
    names = sorted({*battles["a"], *battles["b"]})
    log_worths = pd.Series(answer["log_worths"].ravel(), names)
    leads = battles["a"].map(log_worths) - battles["b"].map(log_worths)
    loss = np.mean(np.logaddexp(0, leads) - battles["outcome"] * leads)
    return Score(f"log loss {loss:.6f}", (-loss,))
