"""rankmix predict"""

import os
from typing import TYPE_CHECKING, Any

import click

from rankmix.cli.options import echo_json, json_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source

if TYPE_CHECKING:
    import pandas as pd


@click.command("predict")
@click.argument("saved")
@with_source
@click.option("-o", "--output", metavar="FILE", help="Write the table as CSV, instead of printing it.")
@json_option
def command(saved: str, source: Source, output: str | None, as_json: bool) -> None:
    """Apply a SAVED fit, posterior, clustering or map to each row of DATA. Items are matched by name."""
    import rankmix
    from rankmix.data.covariates import judge_columns
    from rankmix.io.csv_output import csv_text, write_csv

    check_outputs(source, output)
    check_outputs(saved, output)
    result = rankmix.load(saved)
    result = getattr(result, "best", result)
    if not hasattr(result, "predict") and not hasattr(result, "place"):
        kind = type(result).__name__.lower()
        raise click.UsageError(f"{saved} holds a {kind}, which predicts nothing; save a fit or a clustering")
    judges = _judges_without_ranks(result, source)
    if judges is None:
        data = _new_data(result, source)
        table = _predictions(result, data).assign(**judge_columns(data))
    else:
        table = _predictions(result, judges)
    if output is not None:
        write_csv(table, output)
    if as_json:
        echo_json({name: column.to_numpy() for name, column in table.items()})
    elif output is None:
        click.echo(csv_text(table), nl=False)


def _judges_without_ranks(result: Any, source: Source) -> "pd.DataFrame | None":
    """Under `groups_by`, a file may hold only covariates."""
    from rankmix.data.errors import warn
    from rankmix.data.formulas.formula import variables
    from rankmix.io.judge_table import OPTIONS, judges_without_ranks

    formula = getattr(result, "groups_by", None)
    if formula is None or not os.path.isfile(source.name) or not set(source.options) <= set(OPTIONS):
        return None
    items = {item for data in result.rankings.values() for item in data.items}
    judges = judges_without_ranks(source.name, variables(formula, "groups_by"), items, **source.options)
    if judges is not None:
        warn(f"{source.name} ranks none of the items, so the memberships rest on the covariates alone.")
    return judges


def _new_data(result: Any, source: Source) -> Any:
    from rankmix.inference.clustering import stated_partial
    from rankmix.io.reading import read_like

    if not hasattr(result, "rankings"):
        return source.read_with(read_like, fitted={"": result.items}, assumed=result.partial)
    fitted = {name: data.items for name, data in result.rankings.items()}
    stated = set(map(stated_partial, result.rankings.values())) - {None}
    return source.read_with(read_like, fitted=fitted, assumed=stated.pop() if len(stated) == 1 else None)


def _predictions(result: Any, data: Any) -> "pd.DataFrame":
    import pandas as pd

    if hasattr(result, "place"):
        columns = {f"dim_{axis}": values for axis, values in enumerate(result.place(data).T, 1)}
    elif hasattr(result, "predict_proba"):
        membership = result.predict_proba(data)
        columns = {"component" if hasattr(result, "family") else "cluster": membership.argmax(axis=1)}
        columns |= {f"membership_{cluster}": shares for cluster, shares in enumerate(membership.T)}
    else:
        columns = {"cluster": result.predict(data)}
    table = pd.DataFrame(columns)
    table.insert(0, "row", range(1, len(table) + 1))
    return table
