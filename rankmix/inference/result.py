"""The base of every result that can be saved."""

import os
from dataclasses import dataclass

from rankmix.data.display import Displayed


@dataclass(frozen=True, eq=False, repr=False)
class Result(Displayed):
    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the result to one file, which `rankmix.load` opens."""
        from rankmix.io.saved.archive import save

        save(self, path)
