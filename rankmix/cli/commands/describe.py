"""rankmix describe"""

import click

from rankmix.cli.options import echo_json, json_option
from rankmix.cli.source import Source, in_flags, with_source


@click.command("describe")
@with_source
@json_option
def command(source: Source, as_json: bool) -> None:
    """Show how DATA, a file or a bundled name, was read and what it holds."""
    found = source.load_questions()
    if not isinstance(found, dict):
        if as_json:
            echo_json(found.describe().to_dict())
        else:
            click.echo(in_flags(found.describe().summary()))
    elif as_json:
        echo_json({"questions": {name: data.describe().to_dict() for name, data in found.items()}})
    else:
        parts = (f"Question {name!r}\n\n{data.describe().summary()}" for name, data in found.items())
        click.echo(in_flags("\n\n".join(parts)))
