"""The differences between ArviZ 0.23 and 1.x."""

import warnings
from functools import cache
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int
from scipy.special import logsumexp

# A group's variables by name, as xarray takes them: the names of the axes, and the array.
Variables: TypeAlias = dict[str, tuple[tuple[str, ...], np.ndarray]]

SAMPLE = ("chain", "draw")
_ROUNDING = 1e-9  # a log-likelihood that varies by less is constant


@cache
def arviz() -> ModuleType:
    """ArviZ, which is slow to import."""
    import rankmix.models.distributions  # noqa: F401  (first, or ArviZ 1.x leaves NumPyro half imported)

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x once a day
        import arviz

    return arviz


def _is_legacy() -> bool:
    return arviz().__version__.startswith("0.")


def from_groups(
    groups: dict[str, Variables],
    coords: dict[str, list[str]],
    predicted_draws: Int[np.ndarray, " draws"] | None = None,
) -> Any:
    """InferenceData or a DataTree, in which axes without `coords` are numbered from 0."""
    import xarray

    datasets = {}
    for group, variables in groups.items():
        dataset = xarray.Dataset(variables, attrs={"inference_library": "rankmix"})
        datasets[group] = dataset.assign_coords(
            {name: coords.get(str(name), np.arange(size)) for name, size in dataset.sizes.items()}
        )
    if predicted_draws is not None:
        datasets["posterior_predictive"] = datasets["posterior_predictive"].assign_coords(
            draw=predicted_draws
        )
    return arviz().InferenceData(**datasets) if _is_legacy() else xarray.DataTree.from_dict(datasets)


def pointwise_loo(
    log_likelihood: Float[np.ndarray, "chains draws judges"],
    efficiency: float,
    weights: Float[np.ndarray, " judges"] | float = 1.0,
) -> tuple[Float[np.ndarray, " judges"], Float[np.ndarray, " judges"]]:
    """PSIS-LOO of each judge, with its Pareto k. `weights` are the powers of their likelihoods."""
    by_judge = log_likelihood.reshape(-1, log_likelihood.shape[-1]).T
    log_ratios = -np.reshape(weights, (-1, 1)) * by_judge
    pareto_k = np.zeros(len(by_judge))
    varies = np.ptp(log_ratios, axis=1) > _ROUNDING  # ArviZ 1.x refuses a constant, which needs no smoothing
    if varies.any():
        log_ratios[varies], pareto_k[varies] = _smoothed(log_ratios[varies], efficiency)
    return logsumexp(log_ratios + by_judge, axis=1) - logsumexp(log_ratios, axis=1), pareto_k


def _smoothed(
    log_ratios: Float[np.ndarray, "judges draws"], efficiency: float
) -> tuple[Float[np.ndarray, "judges draws"], Float[np.ndarray, " judges"]]:
    """Importance ratios with a Pareto tail in place of their largest, and the shape k of each tail."""
    is_legacy = _is_legacy()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller counts the judges with a heavy tail, and warns
        if is_legacy:
            return arviz().psislw(log_ratios, efficiency)
        from arviz_stats.base import array_stats

        return array_stats.psislw(-log_ratios, efficiency)  # which takes the log-likelihood


def comparison_table(names: list[str], columns: dict[str, Any], criterion: str) -> pd.DataFrame:
    """What `arviz.compare` would return, from elpd, p, se, dse, weight and warning, best first."""
    elpd = np.asarray(columns["elpd"])
    if _is_legacy():
        # plot_compare knows two criteria by their column names, and takes any other as WAIC.
        suffix = "loo" if criterion == "loo" else "waic"
        versioned = {f"elpd_{suffix}": elpd, f"p_{suffix}": columns["p"], "elpd_diff": elpd[0] - elpd}
    else:
        versioned = {"elpd": elpd, "p": columns["p"], "elpd_diff": elpd - elpd[0]}
    shared = {name: columns[name] for name in ("weight", "se", "dse", "warning")}
    table = pd.DataFrame({"rank": np.arange(len(names)), **versioned, **shared}, index=names)
    return table.assign(scale="log") if _is_legacy() else table
