"""The distribution that users know a family by."""

from numpy.typing import ArrayLike

from rankmix.models.bases.mallows import MallowsFamily
from rankmix.models.distributions.base import FamilyDistribution, RankingDistribution
from rankmix.models.distributions.comparisons import BradleyTerry, Davidson, MaxDiff
from rankmix.models.distributions.isr import ISR
from rankmix.models.distributions.mallows import Mallows
from rankmix.models.distributions.worths import MallowsBradleyTerry, PlackettLuce
from rankmix.models.families.bradley_terry import BradleyTerryFamily
from rankmix.models.families.davidson import DavidsonFamily
from rankmix.models.families.isr import InsertionSort
from rankmix.models.families.mallows_bradley_terry import MallowsBradleyTerryFamily
from rankmix.models.families.maxdiff import MaxDiffFamily
from rankmix.models.families.plackett_luce import PlackettLuceFamily
from rankmix.models.family import Family


def distribution_of(family: Family, center: ArrayLike, reported: dict) -> RankingDistribution:
    """The family at the given centre and reported parameters."""
    match family:
        case MallowsFamily():
            return Mallows(center, reported["theta"], metric=family.name)
        case InsertionSort():
            return ISR(center, reported["pi"])
        case MallowsBradleyTerryFamily():
            return MallowsBradleyTerry(reported["worth"])
        case PlackettLuceFamily():
            return PlackettLuce(reported["worth"])
        case BradleyTerryFamily():
            return BradleyTerry(reported["worth"])
        case DavidsonFamily():
            return Davidson(reported["worth"], reported["delta"])
        case MaxDiffFamily():
            return MaxDiff(reported["worth"])
    return FamilyDistribution(family, center, reported)
