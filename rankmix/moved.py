"""Where the classes that old pickles name are now. A pickle names a class by the path of its module."""

import sys
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

# Modules that are gone, and methods whose module has become a folder.
_FORMER_MODULES = {
    "data.description": {"Description": "data.measures.description"},
    "inference.components": {"Components": "inference.mixture.components"},
    "inference.forest": {"RankForest": "inference.trees.forest"},
    "inference.loo": {"LeaveOneOut": "inference.diagnostics.loo"},
    "inference.posterior": {"Posterior": "inference.bayes.posterior"},
    "inference.tree": {"RankTree": "inference.trees.tree"},
    "inference.tree_nodes": {"Nodes": "inference.trees.nodes"},
    "inference.tree_pairs": {"PairColumns": "inference.trees.pairs"},
    "models.bradley_terry": {"MallowsBradleyTerry": "models"},
    "models.custom": {"DistanceFamily": "models"},
    "models.distribution": {"FamilyDistribution": "models"},
    "models.isr": {"ISR": "models"},
    "models.mallows": {"Mallows": "models"},
    "models.partial": {"Partial": "models"},
    "models.plackett_luce": {"PlackettLuce": "models"},
}
_NOW_FOLDERS = {
    "inference.cca": {"CCA": "inference.cca.fit"},
    "inference.consensus": {"Consensus": "inference.consensus.fit"},
    "inference.komeans": {"KOMeans": "inference.komeans.fit"},
    "inference.mixture": {"Fit": "inference.fitting.result"},
    "inference.unfolding": {"Unfolding": "inference.unfolding.fit"},
}


def former_classes(module: str) -> Callable[[str], type]:
    """A module's `__getattr__`, which finds the classes that it once held."""
    homes = (_FORMER_MODULES | _NOW_FOLDERS)[module.removeprefix("rankmix.")]

    def find(name: str) -> type:
        if name not in homes:
            raise AttributeError(f"module {module!r} has no attribute {name!r}")
        return getattr(import_module(f"rankmix.{homes[name]}"), name)

    return find


def stand_in_for_former_modules() -> None:
    for path in _FORMER_MODULES:
        stand_in = ModuleType(f"rankmix.{path}")
        vars(stand_in)["__getattr__"] = former_classes(stand_in.__name__)
        sys.modules[stand_in.__name__] = stand_in
