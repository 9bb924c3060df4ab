"""The models that the option `models` stands for, on given data."""

from collections.abc import Iterable

from rankmix.data.rankings import Rankings
from rankmix.evaluation.choice.comparability import check_comparable, differing_readings
from rankmix.inference.fitting.fit import Fitter
from rankmix.inference.mixture.groups.design import GroupDesign
from rankmix.inference.mixture.parameters import Shape
from rankmix.models.family import Family
from rankmix.models.registry import FAMILIES
from rankmix.models.regression.family import family_with

# Any kind of data can be taken for parts of whole rankings. These models are meant for one kind.
_MODELS_OF_KIND = {"pairs": ("bradley_terry", "davidson"), "choices": ("maxdiff",)}


def candidate_fitters(
    models: str | Family | Iterable[str | Family],
    tables: dict[str, Rankings],
    smallest: Shape,
    method: str,
    groups: GroupDesign | None = None,
    worths_by: str | None = None,
) -> tuple[list[Fitter], list[str]]:
    """A fitter for each model, and notes on those that "all" leaves out. Nothing is fitted yet."""
    listed = list(models) if isinstance(models, Iterable) and not isinstance(models, str) else [models]
    if listed == ["all"]:
        of_kind = {name for table in tables.values() for name in _MODELS_OF_KIND.get(table.kind, ())}
        leader = family_with("auto", worths_by, tables)
        return _all_comparable(leader, of_kind, tables, smallest, method, groups, worths_by)
    families = list(dict.fromkeys(family_with(model, worths_by, tables) for model in listed))
    if not families:
        raise ValueError("models must name at least one model")
    fitters = [_checked_fitter(family, tables, smallest, method, groups) for family in families]
    check_comparable(families, tables)
    return fitters, []


def imputing_models(tables: dict[str, Rankings]) -> list[str]:
    """The names of all the models of whole rankings that take the data, and are comparable."""
    fitters, _ = _all_comparable(FAMILIES["plackett_luce"], set(), tables, Shape(1), "auto")
    return [fitter.family.name for fitter in fitters]


def _checked_fitter(
    family: Family, tables: dict[str, Rankings], shape: Shape, method: str, groups: GroupDesign | None
) -> Fitter:
    fitter = Fitter(family, tables, groups)
    fitter.method_for(shape, method)
    return fitter


def _all_comparable(
    leader: Family,
    of_kind: set[str],
    tables: dict[str, Rankings],
    shape: Shape,
    method: str,
    groups: GroupDesign | None = None,
    worths_by: str | None = None,
) -> tuple[list[Fitter], list[str]]:
    """The models of whole rankings, and those `of_kind`, that take the data and compare with the leader."""
    fitters = []
    left_out: dict[str, list[str]] = {}  # the models by reason
    offered = [family for family in FAMILIES.values() if worths_by is None or family.internal_has_shares]
    for family in dict.fromkeys([leader, *(family_with(own, worths_by, tables) for own in offered)]):
        if not (family.internal_completes_rows or family.name in of_kind):
            continue
        if readings := differing_readings(family, leader, tables):
            reason = (
                f"a likelihood that takes {readings[0]} is not comparable with that of {leader.name}, which "
                f"takes {readings[1]}"
            )
            left_out.setdefault(reason, []).append(family.name)
            continue
        try:
            fitters.append(_checked_fitter(family, tables, shape, method, groups))
        except ValueError as error:
            left_out.setdefault(str(error), []).append(family.name)
    if not fitters:
        _checked_fitter(leader, tables, shape, method, groups)  # raises the refusal of the likeliest choice
    notes = [
        f"The {', '.join(names)} {'model is' if len(names) == 1 else 'models are'} left out: {reason}."
        for reason, names in left_out.items()
    ]
    return fitters, notes
