"""rankmix impute"""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

import click

from rankmix.cli.modelling import fitted, model_options
from rankmix.cli.options import echo_json, json_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source

if TYPE_CHECKING:
    from rankmix.data.rankings import Rankings


@click.command("impute")
@with_source
@model_options
@click.option("-o", "--output", metavar="FILE", help="Write the CSV here, and not to standard output.")
@click.option("--leave-blank", is_flag=True, help="Do not fill in the rows that rank nothing.")
@json_option
def command(source: Source, output: str | None, leave_blank: bool, as_json: bool, **options: Any) -> None:
    """Fill in the missing ranks of DATA with each row's most probable completion."""
    from rankmix.data.covariates import judge_columns

    check_outputs(source, output)
    best, _ = fitted(source.load_questions, imputing=True, **options)
    completed = best.impute(leave_blank=leave_blank)
    if output is not None or not as_json:
        _write(completed, output)
    if as_json:
        if isinstance(completed, dict):
            ranks = {name: data.ranks for name, data in completed.items()}
        else:
            ranks = completed.ranks
        echo_json(best.to_dict() | {"ranks": ranks} | judge_columns(completed))
    else:
        click.echo(best.summary(), err=output is None)


def _write(completed: "Rankings | dict[str, Rankings]", output: str | None) -> None:
    """A row for each input row: its ranks, its count unless all are 1, its judge, weight and covariates."""
    import pandas as pd

    from rankmix.data.covariates import judge_columns
    from rankmix.io.csv_output import csv_text, write_csv

    questions = (
        {f"{name}:": data for name, data in completed.items()}
        if isinstance(completed, dict)
        else {"": completed}
    )
    parts = [
        data.to_frame().astype("Int64").replace(0, pd.NA).add_prefix(prefix)
        for prefix, data in questions.items()
    ]
    first = next(iter(questions.values()))
    if (first.counts != 1).any():
        parts.append(pd.DataFrame({"count": first.counts}))
    table = pd.concat([*parts, pd.DataFrame(judge_columns(first)), first.covariates], axis=1)
    table.columns = _distinct(map(str, table.columns))
    if output is None:
        click.echo(csv_text(table), nl=False)
    else:
        write_csv(table, output)


def _distinct(names: Iterable[str]) -> list[str]:
    """The names, with underscores after any that came before."""
    distinct: list[str] = []
    for name in names:
        while name in distinct:
            name += "_"
        distinct.append(name)
    return distinct
