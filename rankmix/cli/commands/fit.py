"""rankmix fit"""

from typing import Any

import click

from rankmix.cli.modelling import fitted, model_options
from rankmix.cli.options import echo_json, json_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source


@click.command("fit")
@with_source
@model_options
@click.option("--membership", metavar="FILE", help="Write each row's memberships as CSV.")
@click.option("--save", metavar="FILE", help="Save the best result, for rankmix predict and rankmix.load.")
@json_option
def command(source: Source, membership: str | None, save: str | None, as_json: bool, **options: Any) -> None:
    """Fit mixtures of ranking models to DATA, and compare them."""
    from rankmix.data.covariates import judge_columns
    from rankmix.io.csv_output import write_csv

    check_outputs(source, membership, save)
    best, chosen = fitted(source.load_questions, **options)
    if membership is not None:
        write_csv(best.to_frame().assign(**judge_columns(best.rankings)), membership)
    if save is not None:
        best.save(save)
    if as_json:
        echo_json((best if chosen is None else chosen).to_dict())
    else:
        click.echo("\n\n".join(result.summary() for result in (chosen, best) if result is not None))
