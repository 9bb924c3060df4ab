"""The distributions with a worth for each item."""

from typing import Any

import numpy as np
from numpyro.distributions import constraints

from rankmix.data.errors import DataError
from rankmix.data.rankings import Rankings
from rankmix.models.distributions.base import RankingDistribution
from rankmix.models.families.plackett_luce import PlackettLuceInLogs
from rankmix.models.registry import FAMILIES

_PLACKETT_LUCE = PlackettLuceInLogs()


class WorthDistribution(RankingDistribution):
    arg_constraints = {"worth": constraints.independent(constraints.positive, 1)}  # noqa: RUF012


class PlackettLuce(WorthDistribution):
    """P(ordering) = the product over places of worth[item] / (the worth of the items not yet placed).

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.

    Examples
    --------
    >>> round(float(np.exp(PlackettLuce([0.3, 0.2, 0.5]).log_prob([2, 3, 1]))), 4)
    0.3
    """

    def __init__(self, worth: Any, *, validate_args: bool | None = None) -> None:
        super().__init__(_PLACKETT_LUCE, {"worth": worth}, validate_args)


class MallowsBradleyTerry(WorthDistribution):
    """P(ranks) is proportional to the product over items of worth ** (m - rank), for up to 20 items.

    Parameters
    ----------
    worth : array (..., m)
        Positive. Only the ratios matter.

    Examples
    --------
    >>> MallowsBradleyTerry.from_consensus([3, 1, 2, 4]).worth * 21
    array([ 2., 12.,  6.,  1.])
    """

    def __init__(self, worth: Any, *, validate_args: bool | None = None) -> None:
        super().__init__(FAMILIES["mbt"], {"worth": worth}, validate_args)

    @classmethod
    def from_consensus(cls, ranks: Any) -> "MallowsBradleyTerry":
        """Worths proportional to r * max(r - 1, 1), where r = m + 1 - rank, for (..., m) rank vectors."""
        ranks = np.asarray(ranks)
        clean = Rankings(ranks.reshape(-1, ranks.shape[-1]), partial="top").ranks.reshape(ranks.shape)
        if (clean == 0).any():
            raise DataError("a consensus must rank every item")
        reverse = ranks.shape[-1] + 1 - clean
        worth = reverse * np.maximum(reverse - 1, 1)
        return cls(worth / worth.sum(-1, keepdims=True))
