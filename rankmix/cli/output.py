"""The check that every command makes of its output files, before it does any work."""

import os
from pathlib import Path

import click

from rankmix.cli.source import Source

_Name = str | os.PathLike[str]


def check_outputs(source: Source | _Name, *paths: _Name | None) -> None:
    """Refuse an output that is the input or another output, or that cannot be written."""
    names = [source.name, source.options.get("item_covariates")] if isinstance(source, Source) else [source]
    origins = [Path(name).expanduser() for name in names if name is not None]
    outputs = [Path(path).expanduser() for path in paths if path is not None]
    for index, path in enumerate(outputs):
        folder = Path(os.path.realpath(path)).parent
        if any(origin.exists() and _same_file(path, origin) for origin in origins):
            raise click.UsageError(f"the output {path} is the input; choose another name")
        if any(_same_file(path, earlier) for earlier in outputs[:index]):
            raise click.UsageError(f"{path} is named for two outputs; give each its own file")
        if path.is_dir():
            raise click.UsageError(f"the output {path} is a folder; name a file")
        if path.exists() and not os.access(path, os.W_OK):
            raise click.UsageError(f"cannot write {path}: it is read-only")
        if path.exists() and not path.is_file():
            continue  # A pipe or a device needs no folder.
        if not folder.is_dir():
            raise click.UsageError(f"cannot write {path}: the folder {path.parent} does not exist")
        if not os.access(folder, os.W_OK):
            raise click.UsageError(f"cannot write {path}: its folder is read-only")


def _same_file(a: Path, b: Path) -> bool:
    if a.exists() and b.exists():
        return a.samefile(b)
    return os.path.normcase(os.path.realpath(a)) == os.path.normcase(os.path.realpath(b))
