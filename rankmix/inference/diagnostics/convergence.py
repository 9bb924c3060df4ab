"""Whether chains can be trusted: R-hat and the effective sample size (ESS), and the warnings they give."""

import numpy as np
import pandas as pd
from jaxtyping import Bool, Float, Int

from rankmix.inference.diagnostics.mixing import mixing

_ROUNDING = 1e-12  # an entry that varies by less never moved
_CHECKED_ENTRIES = 300  # of one variable, which bounds the time where there are thousands of items
_MAX_RHAT = 1.01
_MIN_ESS_PER_CHAIN = 100
# The ranks of a centre are discrete and may seldom change, so less is asked of them.
_MAX_CENTER_RHAT = 1.05
_MIN_CENTER_ESS_PER_CHAIN = 25
_SEPARATE_MODES_RHAT = 1.2  # above this, the advice is to change the model, and not to run longer
_MAX_DIVERGING_SHARE = 0.002  # a stray divergence brings no warning


def convergence_table(draws: dict[str, np.ndarray]) -> pd.DataFrame:
    """R-hat and ESS at the worst entry of each (chain, draw, ...) variable."""
    rows = {}
    for name, values in draws.items():
        n_chains, n_draws, *_ = values.shape
        entries = values.reshape(n_chains, n_draws, -1).astype(float)
        entries = entries[..., np.ptp(entries, axis=(0, 1)) > _ROUNDING]
        if not entries.size:
            continue  # a value that never moves has no R-hat, which is no failure
        rhat, ess = np.transpose([mixing(entries[..., entry]) for entry in _least_settled(entries)])
        # An entry that varies, but within no chain, is stuck at different values.
        is_stuck = n_chains > 1 and (np.ptp(entries, axis=1) == 0).all(0).any()
        rows[name] = {"r_hat": np.inf if is_stuck else np.fmax.reduce(rhat), "ess": np.fmin.reduce(ess)}
    return pd.DataFrame.from_dict(rows, orient="index", columns=["r_hat", "ess"]).rename_axis("variable")


def _least_settled(entries: Float[np.ndarray, "chains draws entries"]) -> Int[np.ndarray, " checked"]:
    """The entries on which the halves of the chains differ most, which stand for all."""
    n_chains, n_draws, n_entries = entries.shape
    halves = entries[:, : n_draws // 2 * 2].reshape(2 * n_chains, -1, n_entries)
    disagreement = halves.mean(1).std(0) / entries.std((0, 1))
    return np.argsort(-disagreement)[:_CHECKED_ENTRIES]


def convergence_doubts(table: pd.DataFrame, diverging: Bool[np.ndarray, "chains draws"]) -> list[str]:
    """The warnings that a `convergence_table` and the divergences of NUTS call for."""
    if table.empty:
        return ["The chains never moved, so the draws show no uncertainty. Take a longer warmup."]
    doubts = []
    is_center = table.index.str.startswith("center")

    disputed = table[table["r_hat"] > np.where(is_center, _MAX_CENTER_RHAT, _MAX_RHAT)]
    if len(disputed):
        worst = disputed["r_hat"].max()
        advice = "Take more draws"
        if worst > _SEPARATE_MODES_RHAT:
            advice = "They may sit in different modes: try fewer components"
        doubts.append(
            f"The chains disagree about {', '.join(disputed.index)} (R-hat up to {worst:.3f}), so the "
            f"summaries are not reliable. {advice}."
        )

    n_chains = len(diverging)
    scarce = table[
        table["ess"] < n_chains * np.where(is_center, _MIN_CENTER_ESS_PER_CHAIN, _MIN_ESS_PER_CHAIN)
    ]
    if len(scarce):
        doubts.append(
            f"The draws of {', '.join(scarce.index)} are worth as few as {scarce['ess'].min():.0f} "
            "independent ones (ESS), so the intervals are rough. Take more draws."
        )

    if diverging.mean() > _MAX_DIVERGING_SHARE:
        doubts.append(
            f"{diverging.sum()} steps diverged, so the draws may miss part of the posterior. "
            "Try firmer priors."
        )
    return doubts
