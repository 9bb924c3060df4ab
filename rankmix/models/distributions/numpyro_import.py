"""A repair for NumPyro where ArviZ 1.x was imported first.

ArviZ leaves a lazy `numpyro` in `sys.modules`. Importing one of its subpackages then runs that subpackage
twice, and the copy that stays has no attributes for its modules, which `numpyro.factor` and others need.
"""

import sys
from importlib import import_module


def import_numpyro() -> None:
    """Load NumPyro, and make each of its modules an attribute of its package, as a plain import would.

    Repairing afterwards serves whoever touched NumPyro first: a module of rankmix, a pickle or the user.
    """
    import_module("numpyro.distributions")
    for name, module in list(sys.modules.items()):
        if name.startswith("numpyro."):
            package, _, attribute = name.rpartition(".")
            vars(sys.modules[package]).setdefault(attribute, module)
