"""What can go wrong with a file: a damaged archive, and a failure that must leave the old file as it was."""

import os
import secrets
import shutil
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO

from rankmix.data.errors import DataError
from rankmix.data.paths import FilePath

# What the standard library raises for a damaged gzip or zip file.
ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)


@contextmanager
def naming_file(source: object) -> Iterator[None]:
    """Put a source's path, if it is one, on the errors in its data."""
    try:
        yield
    except DataError as error:
        file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
        raise DataError(error.cause, file=file, row=error.row, column=error.column) from None


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Open a file that takes the place of `path` only once it is written in full."""
    named = Path(path).expanduser()
    if named.exists() and not named.is_file():
        # A pipe or a device cannot be replaced, and a folder gets its error from `open`.
        with named.open("wb") as file:
            yield file
        return
    target = Path(os.path.realpath(named))
    if not target.parent.is_dir():
        raise FileNotFoundError(f"cannot write {named}: the folder {named.parent} does not exist")
    if not os.access(target.parent, os.W_OK) or (target.exists() and not os.access(target, os.W_OK)):
        raise PermissionError(f"cannot write {named}: it or its folder is read-only")
    draft = target.with_name(f".rankmix-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("xb") as file:
            if target.exists():
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def write_text(text: str, path: FilePath) -> None:
    with replacing(path) as file:
        file.write(text.encode("utf-8"))
