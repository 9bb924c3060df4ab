"""A repair for NumPyro where ArviZ 1.x was imported first.

ArviZ leaves a lazy `numpyro` in `sys.modules`. Importing one of its subpackages then runs that subpackage
twice, and the copy that stays has no attributes for its modules, which `numpyro.factor` and others need.
"""

import sys


def rebind_submodules() -> None:
    """Make each of NumPyro's loaded modules an attribute of its package, as a plain import would have.

    Repairing afterwards serves whoever touched NumPyro first: a module of rankmix, a pickle or the user.
    """
    for name, module in list(sys.modules.items()):
        if name.startswith("numpyro."):
            package, _, attribute = name.rpartition(".")
            vars(sys.modules[package]).setdefault(attribute, module)
