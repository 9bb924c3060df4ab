"""The base of every result that can be saved."""

import sys
from dataclasses import dataclass
from typing import ClassVar

from rankmix.data.display import Displayed
from rankmix.data.paths import FilePath


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    # What files call the class. Each one states its own, and has a line in `rankmix.loading.KINDS`.
    internal_kind: ClassVar[str]

    def save(self, path: FilePath) -> None:
        """Write the result to one file, which `rankmix.load` opens."""
        from rankmix.io.saved.archive import write_archive

        write_archive(self, path, kind_of=_kind_of, family_name_of=_family_name_of)


def _kind_of(value: object) -> str | None:
    """A kind is not inherited, since a subclass would come back as its base."""
    return vars(type(value)).get("internal_kind")


def _family_name_of(value: object) -> str | None:
    # No family can exist before its module is loaded, and loading it would import JAX.
    module = sys.modules.get("rankmix.models.family")
    return value.name if module and isinstance(value, module.Family) else None
