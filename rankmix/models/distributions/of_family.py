"""The distribution that users know a family by."""

from numpy.typing import ArrayLike

from rankmix.models.bases.mallows import MallowsFamily
from rankmix.models.distributions.base import FamilyDistribution, RankingDistribution
from rankmix.models.distributions.isr import ISR
from rankmix.models.distributions.mallows import Mallows
from rankmix.models.distributions.worths import MallowsBradleyTerry, PlackettLuce
from rankmix.models.families.bradley_terry import BradleyTerryFamily
from rankmix.models.families.isr import InsertionSort
from rankmix.models.families.plackett_luce import PlackettLuceFamily
from rankmix.models.family import Family


def distribution_of(family: Family, center: ArrayLike, reported: dict) -> RankingDistribution:
    """The family at the given centre and reported parameters."""
    match family:
        case MallowsFamily():
            return Mallows(center, reported["theta"], metric=family.name)
        case InsertionSort():
            return ISR(center, reported["pi"])
        case BradleyTerryFamily():
            return MallowsBradleyTerry(reported["worth"])
        case PlackettLuceFamily():
            return PlackettLuce(reported["worth"])
    return FamilyDistribution(family, center, reported)
