"""The built-in families by name."""

from rankmix.data.errors import check_choice
from rankmix.models.families import bradley_terry, isr, plackett_luce
from rankmix.models.families.cayley import Cayley
from rankmix.models.families.displacement import Footrule, Hamming, Spearman
from rankmix.models.families.kemeny import Kemeny
from rankmix.models.families.kendall import GeneralizedKendall, Kendall
from rankmix.models.families.ulam import Ulam
from rankmix.models.family import Family

_MALLOWS = (Kendall(), Cayley(), Kemeny(), Hamming(), Footrule(), Spearman(), Ulam(), GeneralizedKendall())
FAMILIES: dict[str, Family] = {
    family.name: family for family in (*_MALLOWS, isr.FAMILY, bradley_terry.FAMILY, plackett_luce.FAMILY)
}


def resolve_family(model: str | Family | type[Family]) -> Family:
    if isinstance(model, type) and issubclass(model, Family):
        model = model()
    if not isinstance(model, Family):
        return FAMILIES[check_choice("model", model, FAMILIES)]
    if not model.name or (model.name in FAMILIES and type(model) is not type(FAMILIES[model.name])):
        raise ValueError(f"a family needs a name that no built-in model has, not {model.name!r}")
    return FAMILIES.get(model.name, model)
