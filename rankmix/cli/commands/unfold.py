"""rankmix unfold"""

from typing import Any

import click

from rankmix.cli.covariates import categorical_option, chosen_covariates, with_judges
from rankmix.cli.options import echo_json, given, json_option, seed_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source


@click.command("unfold")
@with_source
@click.option("--dim", type=click.IntRange(1), default=2, show_default=True, help="The number of dimensions.")
@click.option("--clusters", type=click.IntRange(1), help="Place the centres of this many CCA clusters.")
@click.option("--arrows", metavar="A,B", help="Project these covariates onto the map.")
@click.option("--restrict", metavar="A,B", help="Make the judges' points a linear function of these.")
@categorical_option
@click.option("--lambda", "lambda_", type=float, help="The power of the stress. 0.5 by default.")
@click.option("--omega", type=float, help="The weight of the penalty. 1 by default.")
@click.option("--min-step", type=float, help="The least step of a transformation, 0 to 1. Chosen by default.")
@click.option("--refine/--no-refine", default=True, help="Move judges to regions that suit their order.")
@click.option("--starts", type=click.IntRange(1), help="The number of starting maps.")
@click.option("--max-iter", type=click.IntRange(1), help="The most steps of the last descent.")
@seed_option
@click.option("--points", metavar="FILE", help="Write the points of items and judges as CSV.")
@click.option("--save", metavar="FILE", help="Save the map, for rankmix.load.")
@json_option
def command(
    source: Source,
    clusters: int | None,
    arrows: str | None,
    restrict: str | None,
    categorical: str | None,
    points: str | None,
    save: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Map the judges and items of DATA together."""
    import rankmix
    from rankmix.data.display import table_text
    from rankmix.inference.unfolding.covariates import axis_names
    from rankmix.io.csv_output import write_csv

    if categorical is not None and arrows is None and restrict is None:
        raise click.UsageError("--categorical applies only with --arrows or --restrict")
    check_outputs(source, points, save)
    data = source.load()
    passive = None if arrows is None else chosen_covariates(data, arrows, categorical)
    if restrict is not None:
        options["restrict"] = chosen_covariates(data, restrict, categorical)
    result = rankmix.unfold(data, **given(options))
    tables = {}
    if clusters is not None:
        groups = rankmix.cca(data, k=clusters, seed=options["seed"])
        placed = dict(zip(axis_names(result.dim), result.place(groups).T, strict=True))
        tables["clusters"] = groups.internal_table(**placed)
        if as_json:  # The printed centres are cut short.
            orderings = groups.to_dict()["orderings"]
            tables["clusters"] = tables["clusters"].drop(columns="centre").assign(ordering=orderings)
    if passive is not None:
        tables["arrows"] = result.arrows(passive)
    if points is not None:
        write_csv(with_judges(result.to_frame(), data), points)
    if save is not None:
        result.save(save)
    if as_json:
        echo_json(result.to_dict() | {name: table.reset_index() for name, table in tables.items()})
    else:
        click.echo("\n\n".join([result.summary(), *map(table_text, tables.values())]))
