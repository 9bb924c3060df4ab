"""rankmix report"""

import warnings
from pathlib import Path

import click

from rankmix.cli.cache import replacing_damaged_entries
from rankmix.cli.modelling import same_ranking_option
from rankmix.cli.options import k_option, models_option, seed_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, in_flags, with_source


@click.command("report")
@with_source
@click.option("-o", "--output", metavar="FILE", default="report.html", show_default=True, help="The page.")
@models_option("The models to compare, with commas, or all. By default a few that suit the data.")
@k_option("1-5")
@same_ranking_option
@seed_option
def command(
    source: Source, output: str, models: list[str], k: list[int], same_ranking: bool, seed: int
) -> None:
    """Analyse DATA, and write one HTML page that opens offline."""
    from rankmix.data.errors import RankmixWarning
    from rankmix.io.files import write_text
    from rankmix.io.reading import read_questions

    check_outputs(source, output)
    # The default is only an upper bound, which small or very large data lower.
    asked = click.get_current_context().get_parameter_source("k") is not click.core.ParameterSource.DEFAULT
    caught: list[warnings.WarningMessage] = []
    try:
        # Recording hides warnings from the repair that surrounds every command.
        with warnings.catch_warnings(record=True) as caught, replacing_damaged_entries():
            warnings.simplefilter("always", RankmixWarning)
            data = source.read_with(read_questions)
            from rankmix.report.analysis import analyse
            from rankmix.report.page import render

            analysis = analyse(
                data, models=models, k=k if asked else None, seed=seed, same_ranking=same_ranking
            )
    finally:
        distinct = {str(warning.message): warning.category for warning in caught}
        for message, category in distinct.items():
            warnings.warn(message, category, stacklevel=1)
    cautions = [message for message, category in distinct.items() if issubclass(category, RankmixWarning)]
    title = "standard input" if source.name == "-" else click.format_filename(Path(source.name).name)
    write_text(render(analysis, title=title, cautions=cautions, respell=in_flags), output)
    click.echo(f"Wrote {click.format_filename(output)}", err=True)
