"""The covariates that a command is asked to use."""

from typing import TYPE_CHECKING

import click

if TYPE_CHECKING:
    import pandas as pd

    from rankmix.data.rankings import Rankings


def chosen_covariates(data: "Rankings", names: str | None, categorical: str | None) -> "pd.DataFrame":
    """The columns in a comma-separated list, or else all but the weights and those that identify a judge."""
    from rankmix.data.covariates import covariate_table, identifiers, without_roles
    from rankmix.data.errors import warn

    if data.covariates is None or data.covariates.empty:
        raise click.UsageError("the data have no covariates: no columns beside the rankings")
    table = covariate_table(data.covariates)
    table = table.astype(dict.fromkeys(_named(table, categorical), "category"))
    if names is not None:
        return table[_named(table, names)]
    table = without_roles(table, data.judges, data.sample_weight)
    if table.empty:
        raise click.UsageError("the data have no covariates: no columns beside the judges and their weights")
    if unique := identifiers(table, data.internal_judges):
        warn(f"left out {', '.join(unique)}, in which most rows have a value of their own")
    return table.drop(columns=unique)


def with_judges(table: "pd.DataFrame", data: "Rankings") -> "pd.DataFrame":
    """A table whose last rows are those of the data, with any judges and survey weights of theirs."""
    import pandas as pd

    from rankmix.data.covariates import judge_columns

    rows = table.index[-len(data) :]
    columns = {name: pd.Series(values, rows, object) for name, values in judge_columns(data).items()}
    return table.assign(**columns)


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
