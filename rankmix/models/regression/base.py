"""What compiled programs know of a family with `worths_by`: only that its likelihood reads the flat values.

So they depend on the shapes of a design and not on its numbers, and serve any other of the same shapes.
"""

from collections.abc import Callable
from dataclasses import dataclass, field

from rankmix.kernels.axes import Scalar
from rankmix.models.likelihoods.base import STATIC, Likelihood, Weights
from rankmix.models.parameters import Params, Values
from rankmix.models.protocols import ApproximatesCurvature, Slope
from rankmix.planning import regression as planner


@dataclass(frozen=True)
class DesignLikelihood(Likelihood):
    n_values: int = field(metadata=STATIC)

    def slope(self, values: Values, weights: Weights) -> Slope:
        raise NotImplementedError

    @property
    def has_own_hessian(self) -> bool:
        return True


class OfFlatValues(ApproximatesCurvature):
    has_center = False
    internal_workload = planner.Regression()

    def bind(self, values: Values, m: int) -> Params:
        return {"values": values}

    def approximate_slope(
        self, objective: Callable[[Values], Scalar], values: Values, likelihood: Likelihood, weights: Weights
    ) -> Slope:
        assert isinstance(likelihood, DesignLikelihood)
        return likelihood.slope(values, weights)


OF_FLAT_VALUES = OfFlatValues()
