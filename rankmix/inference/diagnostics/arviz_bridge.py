"""The differences between ArviZ 0.23 and 1.x."""

import warnings
from functools import cache
from typing import Any

import numpy as np
import pandas as pd


@cache
def arviz() -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", FutureWarning)  # 0.23 announces 1.x once a day
        import arviz

    return arviz


def _is_legacy() -> bool:
    return arviz().__version__.startswith("0.")


def from_groups(
    groups: dict[str, dict[str, tuple[tuple[str, ...], Any]]],
    coords: dict[str, Any],
    predicted_draws: Any = None,
) -> Any:
    """InferenceData or a DataTree, from the (dimensions, array) variables of each group."""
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


def pointwise_loo(log_likelihood: np.ndarray, efficiency: float) -> tuple[np.ndarray, np.ndarray]:
    """PSIS-LOO of each column of (chain, draw, rows) values, with its Pareto shape."""
    varies = np.ptp(log_likelihood, axis=(0, 1)) > 1e-9
    if not varies.all():  # ArviZ 1.x refuses a constant, which needs no smoothing
        values, shapes = log_likelihood[0, 0].copy(), np.zeros(len(varies))
        if varies.any():
            values[varies], shapes[varies] = pointwise_loo(log_likelihood[..., varies], efficiency)
        return values, shapes
    groups: dict[str, Any] = {
        "posterior": {"draw_number": (("chain", "draw"), np.zeros(log_likelihood.shape[:2]))},
        "log_likelihood": {"ranks": (("chain", "draw", "row"), log_likelihood)},
    }
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the caller weighs the Pareto shapes by the counts, and warns
        found = arviz().loo(from_groups(groups, {}), pointwise=True, reff=efficiency)
    return np.asarray(found.loo_i if _is_legacy() else found.elpd_i), np.asarray(found.pareto_k)


def rhat_and_ess(draws: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Rank-normalised R-hat and bulk ESS of each column of (chain, draw, columns) values."""
    if len(draws) == 1:  # ArviZ wants two chains, and would split each in any case
        draws = draws[:, : draws.shape[1] // 2 * 2].reshape(2, -1, draws.shape[-1])
    data = from_groups({"posterior": {"x": (("chain", "draw", "column"), draws)}}, {})
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        return np.asarray(arviz().rhat(data)["x"]), np.asarray(arviz().ess(data)["x"])


def comparison_table(names: list[str], columns: dict[str, Any], criterion: str) -> pd.DataFrame:
    """What `arviz.compare` would return, from elpd, p, se, dse, weight and warning, best first."""
    elpd = np.asarray(columns["elpd"])
    if _is_legacy():
        # plot_compare knows two criteria by their column names, and takes any other as WAIC.
        suffix = "loo" if criterion == "loo" else "waic"
        own = {f"elpd_{suffix}": elpd, f"p_{suffix}": columns["p"], "elpd_diff": elpd[0] - elpd}
    else:
        own = {"elpd": elpd, "p": columns["p"], "elpd_diff": elpd - elpd[0]}
    shared = {name: columns[name] for name in ("weight", "se", "dse", "warning")}
    table = pd.DataFrame({"rank": np.arange(len(names)), **own, **shared}, index=names)
    return table.assign(scale="log") if _is_legacy() else table
