"""The Kendall model with a theta for each stage (Fligner and Verducci, 1986).

    P(ranks) = the product over stages of exp(-theta[j] v[j]) / z[j]

Stage j skips v[j] of the items left that the centre prefers, as in `kernels/stages.py`. The last stage has no
choice, and so no theta. A top-k list is the product over its first k stages.
"""

from collections.abc import Callable
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from rankmix.kernels import stages
from rankmix.kernels.arrays import ALL_PAIRS_ITEMS
from rankmix.kernels.axes import Key, Ranks, Scalar
from rankmix.kernels.subsets import Step
from rankmix.models.bases.mallows import MallowsFamily
from rankmix.models.bases.stepwise import StepwiseFamily
from rankmix.models.families.kendall import typical_kendall_theta
from rankmix.models.likelihoods.base import Likelihood, Weights
from rankmix.models.likelihoods.long_lists import HasLongLists, LongListsByPairs
from rankmix.models.limits import MANY_ITEMS
from rankmix.models.parameters import Parameter, Params, Values
from rankmix.models.protocols import ApproximatesCurvature, DrawsRest, GivesCautions, Slope
from rankmix.models.regularizers import UNBOUNDED_THETA
from rankmix.models.rows import Rows
from rankmix.planning import workloads


class GeneralizedKendall(
    MallowsFamily, StepwiseFamily, DrawsRest, ApproximatesCurvature, GivesCautions, HasLongLists
):
    name = "generalized_kendall"
    internal_workload = workloads.SeparateStages()
    long_lists = LongListsByPairs

    def typical_theta(self, m: int) -> float:
        return typical_kendall_theta(m)

    def parameters(self, m: int) -> dict[str, Parameter]:
        return {"theta": replace(super().parameters(m)["theta"], shape=(m - 1,))}

    def prepare(self, params: Params, m: int) -> Params:
        thetas = jnp.append(params["theta"], 0.0)
        log_factors = stages.log_stage_sums(thetas)
        return {**params, "thetas": thetas, "log_factors": log_factors, "log_z": log_factors.sum()}

    def log_weight(self, ranks: Ranks, center: Ranks, params: Params) -> Scalar:
        if len(ranks) > ALL_PAIRS_ITEMS:
            return -(params["thetas"] * stages.skips_of_ranking(ranks, center)).sum()
        skips_by_item = ((ranks[None, :] > ranks[:, None]) & (center[None, :] < center[:, None])).sum(-1)
        return -(params["thetas"][ranks - 1] * skips_by_item).sum()

    def log_prob_top(
        self, items: Int[Array, " listed"], places: Int[Array, " listed"], center: Ranks, params: Params
    ) -> Scalar:
        thetas = params["thetas"][: len(items)]
        log_factors = params["log_factors"][: len(items)]
        return -(thetas * stages.skips_of_list(items, places, center) + log_factors * (places > 0)).sum()

    def sample(self, key: Key, center: Ranks, params: Params) -> Ranks:
        if len(center) > MANY_ITEMS:
            return self.sample_rest(key, jnp.zeros_like(center), center, params)
        return stages.draw_by_stages(key, center, params["thetas"])

    def sample_rest(self, key: Key, row: Ranks, center: Ranks, params: Params) -> Ranks:
        return stages.draw_later_stages(key, row, center, params["thetas"])

    def step(self, params: Params) -> Step:
        return stages.stage_step(params["thetas"], params["log_factors"])

    def approximate_slope(
        self, objective: Callable[[Values], Scalar], values: Values, likelihood: Likelihood, weights: Weights
    ) -> Slope:
        """The stages of a list are independent, so one product with the Hessian gives its diagonal."""
        gradient, diagonal = jax.jvp(jax.grad(objective), (values,), (jnp.ones_like(values),))
        return Slope(gradient, jnp.abs(diagonal))

    def cautions(self, rows: Rows, counts: Float[np.ndarray, " rows"], items: tuple[str, ...]) -> list[str]:
        deepest = rows.deepest
        if deepest >= rows.m - 1:
            return []
        return [
            f"No row ranks beyond place {deepest}, so the data say nothing about theta at later stages. "
            "Those values are arbitrary, though they count as parameters and shape imputed ranks."
        ]

    def fitted_cautions(self, values: Float[np.ndarray, "components stages"]) -> list[str]:
        return [
            f"In component {number}, no judge departs from the centre at place "
            f"{', '.join(map(str, np.flatnonzero(unbounded) + 1))}, so theta there is finite only because "
            "it is bounded. A penalty, such as 0.5, gives it an estimate."
            for number, unbounded in enumerate(values > UNBOUNDED_THETA)
            if unbounded.any() and not unbounded.all()  # a collapsed component has its own warning
        ]
