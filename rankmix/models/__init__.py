"""Ranking distributions for NumPyro, and the means to add a family."""

from rankmix.models.conformance import check_family
from rankmix.models.distributions.base import FamilyDistribution
from rankmix.models.distributions.isr import ISR
from rankmix.models.distributions.mallows import Mallows
from rankmix.models.distributions.numpyro_import import rebind_submodules
from rankmix.models.distributions.partial import Partial
from rankmix.models.distributions.worths import MallowsBradleyTerry, PlackettLuce
from rankmix.models.families.custom import DistanceFamily
from rankmix.models.family import Family
from rankmix.models.latent_centers import LatentCenters
from rankmix.models.parameters import Parameter

rebind_submodules()

__all__ = [
    "ISR",
    "DistanceFamily",
    "Family",
    "FamilyDistribution",
    "LatentCenters",
    "Mallows",
    "MallowsBradleyTerry",
    "Parameter",
    "Partial",
    "PlackettLuce",
    "check_family",
]


def __dir__() -> list[str]:
    return __all__
