"""The Mallows distribution under any of its distances."""

from typing import Any

import numpy as np
from numpyro.distributions import constraints

from rankmix.data.errors import check_choice
from rankmix.models.bases.mallows import MallowsFamily
from rankmix.models.distributions.base import RankingDistribution
from rankmix.models.distributions.supports import weak_orders
from rankmix.models.limits import MAX_TIED_CENTER_ITEMS
from rankmix.models.registry import FAMILIES

_METRICS = [name for name, family in FAMILIES.items() if isinstance(family, MallowsFamily)]


class Mallows(RankingDistribution):
    """P(ranks) = exp(-theta * d(ranks, center)) / Z.

    Parameters
    ----------
    center : array (..., m)
        The modal rank vector. Under ``"kemeny"`` it may have ties, for up to 12 items.
    theta : array (...)
        The concentration: 0 is uniform. Under ``"generalized_kendall"`` it is (..., m - 1), one for
        each place but the last.
    metric : str
        ``kendall``, ``cayley``, ``kemeny`` (over weak orders), ``hamming``, ``footrule``, ``spearman``,
        ``ulam`` or ``generalized_kendall``.

    Examples
    --------
    >>> round(float(Mallows([2, 3, 1], 0.5).log_prob([2, 3, 1])), 4)
    -1.1543
    """

    arg_constraints = {"center": weak_orders, "theta": constraints.nonnegative}  # noqa: RUF012

    def __init__(
        self, center: Any, theta: Any, metric: str = "kendall", *, validate_args: bool | None = None
    ):
        family = FAMILIES[check_choice("metric", metric, _METRICS)]
        super().__init__(family, {"center": center, "theta": theta}, validate_args)

    @property
    def metric(self) -> str:
        return self.family.name

    def _check_center(self, center: np.ndarray) -> None:
        super()._check_center(center)
        m = center.shape[-1]
        if m > MAX_TIED_CENTER_ITEMS and (center.sum(-1) != m * (m + 1) // 2).any():
            raise ValueError(
                f"a centre may have ties for up to {MAX_TIED_CENTER_ITEMS} items, and there are {m}"
            )
