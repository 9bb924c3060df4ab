"""The built-in families by name."""

import copyreg
from collections.abc import Callable, Mapping

from rankmix.data.errors import check_choice
from rankmix.data.rankings import Rankings
from rankmix.models.families.bradley_terry import BradleyTerryFamily
from rankmix.models.families.cayley import Cayley
from rankmix.models.families.davidson import DavidsonFamily
from rankmix.models.families.footrule import Footrule
from rankmix.models.families.generalized_kendall import GeneralizedKendall
from rankmix.models.families.hamming import Hamming
from rankmix.models.families.isr import InsertionSort
from rankmix.models.families.kemeny import Kemeny
from rankmix.models.families.kendall import Kendall
from rankmix.models.families.mallows_bradley_terry import MallowsBradleyTerryFamily
from rankmix.models.families.maxdiff import MaxDiffFamily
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
        MallowsBradleyTerryFamily(),
        PlackettLuceFamily(),
        BradleyTerryFamily(),
        DavidsonFamily(),
        MaxDiffFamily(),
    )
}
_OF_PAIRS = {"bradley_terry", "davidson"}


def default_model(data: Rankings | Mapping[str, Rankings]) -> str:
    """The name of the model that suits the kind of data, or all of several questions."""
    if isinstance(data, Mapping):
        names = set(map(default_model, data.values()))
        if len(names) == 1:
            return names.pop()
        return "davidson" if "davidson" in names and names <= _OF_PAIRS else "plackett_luce"
    if data.internal_plain.same_ranking:  # the rows are then facts about a whole ranking
        return "kendall"
    rows = data.internal_rows
    is_counted = data.internal_weights > 0
    if data.kind == "pairs":
        return "davidson" if (rows.tied & is_counted).any() else "bradley_terry"
    if data.kind == "choices":
        # Of two items, the worst is only the one that is not the best.
        names_worst = rows.any_in_row(rows.ranks > 2)
        return "maxdiff" if (names_worst & is_counted).any() else "plackett_luce"
    return "kendall"


def resolve_family(
    model: str | Family | type[Family], data: Rankings | Mapping[str, Rankings] | None = None
) -> Family:
    """The family that the option `model` names. A built-in one is always the same instance.

    With `data`, the name may be "auto".
    """
    if data is not None and isinstance(model, str) and model == "auto":
        model = default_model(data)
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
    if not isinstance(_family, DavidsonFamily):  # which is a value, and equals any other with its sizes
        copyreg.pickle(type(_family), _by_name)
