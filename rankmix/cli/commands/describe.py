"""rankmix describe"""

import click

from rankmix.cli.options import echo_json, json_option
from rankmix.cli.source import Source, in_flags, with_source


@click.command("describe")
@with_source
@json_option
def command(source: Source, as_json: bool) -> None:
    """Show how DATA, a file or a bundled name, was read and what it holds."""
    loaded = source.load_questions()
    if not isinstance(loaded, dict):
        if as_json:
            echo_json(loaded.describe().to_dict())
        else:
            click.echo(in_flags(loaded.describe().summary()))
    elif as_json:
        echo_json({"questions": {name: data.describe().to_dict() for name, data in loaded.items()}})
    else:
        parts = (f"Question {name!r}\n\n{data.describe().summary()}" for name, data in loaded.items())
        click.echo(in_flags("\n\n".join(parts)))
