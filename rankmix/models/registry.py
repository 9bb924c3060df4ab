"""The built-in families by name."""

import copyreg
from collections.abc import Callable

from rankmix.data.errors import check_choice
from rankmix.models.families.bradley_terry import BradleyTerryFamily
from rankmix.models.families.cayley import Cayley
from rankmix.models.families.footrule import Footrule
from rankmix.models.families.generalized_kendall import GeneralizedKendall
from rankmix.models.families.hamming import Hamming
from rankmix.models.families.isr import InsertionSort
from rankmix.models.families.kemeny import Kemeny
from rankmix.models.families.kendall import Kendall
from rankmix.models.families.plackett_luce import PlackettLuceFamily
from rankmix.models.families.spearman import Spearman
from rankmix.models.families.ulam import Ulam
from rankmix.models.family import Family

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        Kendall(),
        Cayley(),
        Kemeny(),
        Hamming(),
        Footrule(),
        Spearman(),
        Ulam(),
        GeneralizedKendall(),
        InsertionSort(),
        BradleyTerryFamily(),
        PlackettLuceFamily(),
    )
}


def resolve_family(model: str | Family | type[Family]) -> Family:
    """The family that the option `model` names. A built-in one is always the same instance."""
    if isinstance(model, type) and issubclass(model, Family):
        model = model()
    if not isinstance(model, Family):
        return FAMILIES[check_choice("model", model, FAMILIES)]
    if not model.name or (model.name in FAMILIES and type(model) is not type(FAMILIES[model.name])):
        raise ValueError(f"a family needs a name that no built-in model has, not {model.name!r}")
    return FAMILIES.get(model.name, model)


def _by_name(family: Family) -> tuple[Callable[..., Family], tuple[str]]:
    """A built-in family reaches another process as that process's own, whose programs are compiled."""
    return resolve_family, (family.name,)


for _family in FAMILIES.values():
    copyreg.pickle(type(_family), _by_name)
