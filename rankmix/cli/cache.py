"""JAX's cache of compiled programs: where it is kept, and how a damaged entry is replaced."""

import os
import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

_FOLDER_VARIABLE = "JAX_COMPILATION_CACHE_DIR"
_READ_WARNING = "Error reading persistent compilation cache entry"
_KEY = re.compile(r"[\w.<>-]+-[0-9a-f]{64}")  # The program's name and a SHA-256.
_ENTRY_SUFFIX = "-cache"


def keep_compiled_programs() -> None:
    """JAX reads these when it is imported, so commands that do not need it never load it."""
    try:
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "rankmix" / "jax"
        folder.mkdir(parents=True, exist_ok=True)
    except (OSError, RuntimeError):
        return  # Without a cache, commands only start more slowly.
    if os.access(folder, os.W_OK):
        os.environ.setdefault(_FOLDER_VARIABLE, str(folder))
        os.environ.setdefault("JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS", "0")


@contextmanager
def replacing_damaged_entries() -> Iterator[None]:
    """Delete an entry when JAX warns that it cannot load it. Other warnings are shown as before.

    JAX compiles the program after that warning, but never writes over an entry. Once the entry is gone, the
    same run stores a sound one. A sound cache is never scanned, and so costs nothing here.
    """
    show = warnings.showwarning

    def repair_or_show(message: Warning | str, *details: Any, **options: Any) -> None:
        if not (str(message).startswith(_READ_WARNING) and _delete_if_damaged(sys.exception())):
            show(message, *details, **options)

    with warnings.catch_warnings():
        # Entries of one program give the same text, which would otherwise be reported only once.
        warnings.filterwarnings("always", _READ_WARNING)
        warnings.showwarning = repair_or_show
        yield


def _delete_if_damaged(error: BaseException | None) -> bool:
    """Whether the entry whose loading raised `error` was at fault, and is gone."""
    folder = Path(os.environ.get(_FOLDER_VARIABLE) or os.devnull)
    if error is None or error.__traceback__ is None or not folder.is_dir():
        return False
    if isinstance(error, OSError | MemoryError) or "RESOURCE_EXHAUSTED" in str(error):
        return False  # The machine failed, which says nothing about the entry.
    # The warning names only the program. The function that caught the error knows which entry it was.
    key = error.__traceback__.tb_frame.f_locals.get("cache_key")
    if not isinstance(key, str) or not _KEY.fullmatch(key):
        return False
    try:
        (folder / f"{key}{_ENTRY_SUFFIX}").unlink(missing_ok=True)
    except OSError:
        return False
    return True
