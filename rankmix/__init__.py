"""Models, clustering and imputation for ranking data.

Names load on first use, so that reading and describing data never waits for JAX.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from rankmix.moved import stand_in_for_former_modules

__version__ = "0.1.0"

stand_in_for_former_modules()

if TYPE_CHECKING:
    from rankmix import models as models
    from rankmix import plots as plots
    from rankmix.data import datasets as datasets
    from rankmix.data.errors import DataError as DataError
    from rankmix.data.errors import RankmixWarning as RankmixWarning
    from rankmix.data.measures.distance import distance as distance
    from rankmix.data.rankings import Rankings as Rankings
    from rankmix.evaluation import metrics as metrics
    from rankmix.evaluation import simulate as simulate
    from rankmix.evaluation.cca_selection import select_cca as select_cca
    from rankmix.evaluation.comparison import compare as compare
    from rankmix.evaluation.goodness import goodness_of_fit as goodness_of_fit
    from rankmix.evaluation.known_groups.permutation import group_test as group_test
    from rankmix.evaluation.profiles import profile as profile
    from rankmix.evaluation.resampling import bootstrap as bootstrap
    from rankmix.evaluation.selection import select as select
    from rankmix.evaluation.significance import two_group_test as two_group_test
    from rankmix.evaluation.significance import uniformity_test as uniformity_test
    from rankmix.inference.bayes.sampling import sample_posterior as sample_posterior
    from rankmix.inference.cca.fit import cca as cca
    from rankmix.inference.consensus.fit import consensus as consensus
    from rankmix.inference.fitting.fit import fit as fit
    from rankmix.inference.komeans.fit import komeans as komeans
    from rankmix.inference.trees.forest import RankForest as RankForest
    from rankmix.inference.trees.tree import RankTree as RankTree
    from rankmix.inference.unfolding.fit import unfold as unfold
    from rankmix.io.reading import read as read
    from rankmix.io.reading import read_questions as read_questions
    from rankmix.loading import load as load

_MODULES = {
    "datasets": "data.datasets",
    "metrics": "evaluation.metrics",
    "models": "models",
    "plots": "plots",
    "simulate": "evaluation.simulate",
}
_HOMES = {
    "DataError": "data.errors",
    "RankForest": "inference.trees.forest",
    "RankTree": "inference.trees.tree",
    "Rankings": "data.rankings",
    "RankmixWarning": "data.errors",
    "bootstrap": "evaluation.resampling",
    "cca": "inference.cca.fit",
    "compare": "evaluation.comparison",
    "consensus": "inference.consensus.fit",
    "distance": "data.measures.distance",
    "fit": "inference.fitting.fit",
    "goodness_of_fit": "evaluation.goodness",
    "group_test": "evaluation.known_groups.permutation",
    "komeans": "inference.komeans.fit",
    "load": "loading",
    "profile": "evaluation.profiles",
    "read": "io.reading",
    "read_questions": "io.reading",
    "sample_posterior": "inference.bayes.sampling",
    "select": "evaluation.selection",
    "select_cca": "evaluation.cca_selection",
    "two_group_test": "evaluation.significance",
    "unfold": "inference.unfolding.fit",
    "uniformity_test": "evaluation.significance",
}
__all__ = sorted([*_MODULES, *_HOMES])


def __getattr__(name: str) -> Any:
    if name in _MODULES:
        return import_module(f"rankmix.{_MODULES[name]}")
    if name in _HOMES:
        return getattr(import_module(f"rankmix.{_HOMES[name]}"), name)
    raise AttributeError(f"module 'rankmix' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
