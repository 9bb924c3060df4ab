"""The type of a file's name, which `Rankings` and the readers and writers above it share."""

import os
from typing import TypeAlias

FilePath: TypeAlias = str | os.PathLike[str]
