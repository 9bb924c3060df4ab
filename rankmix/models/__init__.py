"""Ranking distributions for NumPyro, and the means to add a family.

Names load on first use, so that a fit never waits for NumPyro.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from rankmix.models.conformance import check_family as check_family
    from rankmix.models.distributions.base import FamilyDistribution as FamilyDistribution
    from rankmix.models.distributions.comparisons import BradleyTerry as BradleyTerry
    from rankmix.models.distributions.comparisons import Davidson as Davidson
    from rankmix.models.distributions.comparisons import MaxDiff as MaxDiff
    from rankmix.models.distributions.isr import ISR as ISR
    from rankmix.models.distributions.mallows import Mallows as Mallows
    from rankmix.models.distributions.partial import Partial as Partial
    from rankmix.models.distributions.worths import MallowsBradleyTerry as MallowsBradleyTerry
    from rankmix.models.distributions.worths import PlackettLuce as PlackettLuce
    from rankmix.models.families.custom import DistanceFamily as DistanceFamily
    from rankmix.models.family import Family as Family
    from rankmix.models.latent_centers import LatentCenters as LatentCenters
    from rankmix.models.parameters import Parameter as Parameter

if "numpyro" in sys.modules:  # perhaps as ArviZ leaves it, which this import repairs
    import_module("rankmix.models.distributions")

_HOMES = {
    "BradleyTerry": "distributions.comparisons",
    "Davidson": "distributions.comparisons",
    "DistanceFamily": "families.custom",
    "Family": "family",
    "FamilyDistribution": "distributions.base",
    "ISR": "distributions.isr",
    "LatentCenters": "latent_centers",
    "Mallows": "distributions.mallows",
    "MallowsBradleyTerry": "distributions.worths",
    "MaxDiff": "distributions.comparisons",
    "Parameter": "parameters",
    "Partial": "distributions.partial",
    "PlackettLuce": "distributions.worths",
    "check_family": "conformance",
}
__all__ = sorted(_HOMES)


def __getattr__(name: str) -> Any:
    if name in _HOMES:
        return getattr(import_module(f"rankmix.models.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rankmix.models' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
