"""Ranking distributions for NumPyro, and the means to add a family."""

from rankmix.models.conformance import check_family
from rankmix.models.distributions.base import FamilyDistribution
from rankmix.models.distributions.mallows import Mallows
from rankmix.models.distributions.numpyro_import import rebind_submodules
from rankmix.models.distributions.partial import Partial
from rankmix.models.families.bradley_terry import MallowsBradleyTerry
from rankmix.models.families.custom import DistanceFamily
from rankmix.models.families.isr import ISR
from rankmix.models.families.plackett_luce import PlackettLuce
from rankmix.models.family import Family, Parameter
from rankmix.models.latent_centers import LatentCenters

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
