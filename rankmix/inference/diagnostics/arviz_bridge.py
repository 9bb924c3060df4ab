"""The differences between ArviZ 0.23 and 1.x."""

import warnings
from functools import cache
from types import ModuleType
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
from jaxtyping import Float, Int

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
    log_likelihood: Float[np.ndarray, "chains draws rows"], efficiency: float
) -> tuple[Float[np.ndarray, " rows"], Float[np.ndarray, " rows"]]:
    """PSIS-LOO of each row, with its Pareto k."""
    varies = np.ptp(log_likelihood, axis=(0, 1)) > _ROUNDING
    if not varies.all():  # ArviZ 1.x refuses a constant, which needs no smoothing
        scores = log_likelihood[0, 0].copy()
        pareto_k = np.zeros(len(varies))
        if varies.any():
            scores[varies], pareto_k[varies] = pointwise_loo(log_likelihood[..., varies], efficiency)
        return scores, pareto_k
    groups: dict[str, Variables] = {
        "posterior": {"draw_number": (SAMPLE, np.zeros(log_likelihood.shape[:2]))},
        "log_likelihood": {"ranks": ((*SAMPLE, "row"), log_likelihood)},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller weighs the Pareto shapes by the counts, and warns
        loo = arviz().loo(from_groups(groups, {}), pointwise=True, reff=efficiency)
    return np.asarray(loo.loo_i if _is_legacy() else loo.elpd_i), np.asarray(loo.pareto_k)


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
