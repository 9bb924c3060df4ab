"""rankmix tree"""

from typing import Any

import click

from rankmix.cli.covariates import categorical_option, chosen_covariates, with_judges
from rankmix.cli.options import echo_result, given, json_option, seed_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source


@click.command("tree")
@with_source
@click.option("--covariates", metavar="A,B", help="The columns to split on. All of them by default.")
@categorical_option
@click.option("--max-depth", type=click.IntRange(1), help="The most splits on the way to a leaf.")
@click.option("--min-samples-leaf", type=click.IntRange(1), help="The fewest judges in a leaf.")
@click.option("--cv", type=click.IntRange(2), help="The folds that choose the size. 10 by default.")
@click.option("--one-se", is_flag=True, help="Take the smallest tree within a standard error of the best.")
@click.option("--ccp-alpha", type=click.FloatRange(0), help="Prune at this price of a leaf; 0 keeps all.")
@click.option("--ties/--no-ties", default=True, help="Whether medians may tie items. They may by default.")
@seed_option
@click.option("--leaves", metavar="FILE", help="Write each row's leaf and predicted ranking as CSV.")
@json_option
def command(
    source: Source,
    covariates: str | None,
    categorical: str | None,
    seed: int,
    leaves: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Explain the rankings in DATA by its other columns, with a tree."""
    import rankmix
    from rankmix.io.csv_output import write_csv

    options = given(options)
    if "ccp_alpha" in options and ("cv" in options or options["one_se"]):
        raise click.UsageError("--ccp-alpha fixes the size, so --cv and --one-se do not apply")
    check_outputs(source, leaves)
    data = source.load()
    table = chosen_covariates(data, covariates, categorical)
    tree = rankmix.RankTree(random_state=seed, **options).fit(table, data)
    if leaves is not None:
        rows = tree.nodes_[["ordering"]].iloc[tree.apply(table)].reset_index(names="leaf")
        rows.insert(0, "row", rows.index + 1)
        write_csv(with_judges(rows, data), leaves)
    echo_result(tree, as_json)
