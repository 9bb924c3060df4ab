"""The entry point: it finds the commands, and turns errors and warnings into single lines."""

import atexit
import gc
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any

import click

from rankmix import __version__
from rankmix.cli.cache import keep_compiled_programs, replacing_damaged_entries

# Each is a module of `commands` with a click command named `command`.
_COMMANDS = (
    *("describe", "standings", "fit", "impute", "predict"),
    *("consensus", "cluster", "tree", "unfold", "report"),
)

_COLLECTION_THRESHOLD = 100_000  # new objects, between collections of garbage

# Exit statuses.
_REFUSED = 1  # the data, or an option's value
_MALFORMED = 2  # the command line itself
_INTERRUPTED = 130  # as a shell reports Ctrl-C


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"rankmix.cli.commands.{cmd_name}").command if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="rankmix")
def rankmix() -> None:
    """Describe, model, cluster and impute ranking data."""


def _say(kind: str, message: object) -> None:
    click.echo(f"{kind}: {' '.join(str(message).split())}", err=True)


def run(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""

    def show(message: Warning | str, *_details: Any, **_options: Any) -> None:
        _say("warning", message)

    with warnings.catch_warnings():
        warnings.showwarning = show
        try:
            with replacing_damaged_entries():
                return rankmix.main(arguments, prog_name="rankmix", standalone_mode=False) or 0
        except click.exceptions.NoArgsIsHelpError as error:
            click.echo(error.format_message())
            return _MALFORMED
        except click.ClickException as error:
            _say("error", error.format_message())
            return _MALFORMED
        except click.Abort:
            _say("error", "interrupted")
            return _INTERRUPTED
        except (ValueError, OSError, MemoryError) as error:
            _say("error", error)
            return _REFUSED


def main() -> None:
    keep_compiled_programs()
    # Importing JAX makes very many objects that last, and collecting among them only takes time.
    gc.set_threshold(_COLLECTION_THRESHOLD)
    atexit.register(gc.freeze)
    sys.exit(run())
