"""Ranking distributions for NumPyro, and the means to add a family."""

from rankmix.models.bradley_terry import MallowsBradleyTerry
from rankmix.models.conformance import check_family
from rankmix.models.custom import DistanceFamily
from rankmix.models.distribution import FamilyDistribution
from rankmix.models.family import Family, Parameter
from rankmix.models.isr import ISR
from rankmix.models.latent_centers import LatentCenters
from rankmix.models.mallows import Mallows
from rankmix.models.numpyro_import import rebind_submodules
from rankmix.models.partial import Partial
from rankmix.models.plackett_luce import PlackettLuce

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
