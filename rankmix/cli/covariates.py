"""The covariates that a command is asked to use."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

    from rankmix.data.rankings import Rankings


def chosen_covariates(data: "Rankings", names: str | None, categorical: str | None) -> "pd.DataFrame":
    """The columns in a comma-separated list, or else all but those that identify a row."""
    from rankmix.data.covariates import covariate_table, identifiers
    from rankmix.data.errors import warn

    if data.covariates is None or data.covariates.empty:
        raise click.UsageError("the data have no covariates: no columns beside the rankings")
    table = covariate_table(data.covariates)
    table = table.astype(dict.fromkeys(_named(table, categorical), "category"))
    if names is not None:
        return table[_named(table, names)]
    if unique := identifiers(table):
        warn(f"left out {', '.join(unique)}, in which most rows have a value of their own")
    return table.drop(columns=unique)


def _named(table: "pd.DataFrame", text: str | None) -> list[str]:
    if text is None:
        return []
    names = [text] if text in table.columns else [name.strip() for name in text.split(",")]
    for name in names:
        if name not in table.columns:
            raise click.UsageError(f"there is no covariate {name!r}; choose from {', '.join(table.columns)}")
    return list(dict.fromkeys(names))


categorical_option = click.option(
    "--categorical", metavar="A,B", help="Covariates whose numbers are codes for categories."
)
