"""Open a saved result of any kind. Classes and families are imported only when a file names them."""

import os
from importlib import import_module
from pathlib import Path
from typing import TYPE_CHECKING, Any

from rankmix.data.errors import DataError
from rankmix.data.paths import FilePath
from rankmix.inference.result import Result
from rankmix.io.saved.archive import read_archive

if TYPE_CHECKING:
    from rankmix.models.family import Family

# The class whose `internal_kind` each of these is. A class may move, but a kind keeps its name for ever.
KINDS = {
    "cca": "rankmix.inference.cca.fit.CCA",
    "cca_selection": "rankmix.evaluation.cca_selection.CCASelection",
    "consensus": "rankmix.inference.consensus.fit.Consensus",
    "fit": "rankmix.inference.fitting.result.Fit",
    "komeans": "rankmix.inference.komeans.fit.KOMeans",
    "posterior": "rankmix.inference.bayes.posterior.Posterior",
    "profile": "rankmix.evaluation.profiles.Profile",
    "simulation": "rankmix.evaluation.simulate.Simulation",
    "unfolding": "rankmix.inference.unfolding.fit.Unfolding",
}


def load(path: FilePath, *, model: Any = None) -> Any:
    """Open a result that ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
    model : Family or list of Family, optional
        Your own family, if the result was fitted with one. The file holds only its name.

    Raises
    ------
    DataError
        For a file that is damaged, is no saved result, or needs a later release.
    """
    file = os.fspath(path)
    if not Path(file).expanduser().is_file():
        raise FileNotFoundError(f"there is no file {file!r}")
    own_families = _families_by_name(model)
    unused = set(own_families)

    def family_named(name: str) -> "Family":
        unused.discard(name)
        return own_families[name] if name in own_families else _built_in_family(name)

    result = read_archive(file, class_of=class_of, family_named=family_named)
    if not isinstance(result, Result):
        raise DataError("the file is damaged: it holds no result", file=file)
    if unused:
        raise ValueError(
            f"the result in {file} was not fitted with the model {next(iter(unused))!r}; leave model out"
        )
    return result


def class_of(kind: str) -> type[Result] | None:
    """The class of a kind of result, or None for a kind that this release does not know."""
    if kind not in KINDS:
        return None
    module, _, name = KINDS[kind].rpartition(".")
    return getattr(import_module(module), name)


def _families_by_name(model: Any) -> dict[str, "Family"]:
    if model is None:
        return {}
    from rankmix.models.registry import resolve_family

    families = map(resolve_family, model if isinstance(model, list | tuple) else [model])
    return {family.name: family for family in families}


def _built_in_family(name: str) -> "Family":
    from rankmix.models.registry import FAMILIES

    if name not in FAMILIES:
        raise DataError(
            f"the model {name!r} is not built in, and a file holds only its name; "
            "pass the family that was fitted, as in rankmix.load(path, model=family)"
        )
    return FAMILIES[name]
