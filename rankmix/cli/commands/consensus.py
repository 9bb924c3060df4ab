"""rankmix consensus"""

from typing import Any

import click

from rankmix.cli.options import echo_result, json_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source

_METHODS = ("kemeny", "mean", "modal", "borda", "expected_borda", "thurstone")


@click.command("consensus")
@with_source
@click.option("--method", type=click.Choice(_METHODS), default="kemeny", show_default=True)
@click.option("--ties/--no-ties", default=True, show_default=True, help="Whether the ranking may tie items.")
@click.option(
    "--time-limit",
    type=click.FloatRange(0, min_open=True),
    default=60.0,
    show_default=True,
    help="Seconds to search for the Kemeny median.",
)
@click.option(
    "--max-solutions",
    type=click.IntRange(1),
    default=100,
    show_default=True,
    help="How many equally good rankings to list.",
)
@click.option("--save", metavar="FILE", help="Save the result, for rankmix.load.")
@json_option
def command(source: Source, save: str | None, as_json: bool, **options: Any) -> None:
    """Find the one ranking that best stands for all the judges in DATA."""
    from rankmix.inference.consensus.fit import consensus

    check_outputs(source, save)
    result = consensus(source.load(), **options)
    if save is not None:
        result.save(save)
    echo_result(result, as_json)
