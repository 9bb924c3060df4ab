"""rankmix standings"""

from pathlib import Path
from typing import TYPE_CHECKING, Any

import click
from click.core import ParameterSource

from rankmix.cli.modelling import fitted, model_options
from rankmix.cli.options import echo_json, json_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source

if TYPE_CHECKING:
    import pandas as pd

_PICTURES = ("png", "svg", "pdf", "jpg", "jpeg")
_DOTS_PER_INCH = 130
_ELO_WIDTH = 7
_QUASI = "Each se is a quasi standard error: that of a difference is about sqrt(se_a^2 + se_b^2)."
_OF_ANY_RESULT = (
    *("data", "component", "level", "simultaneous", "scale", "elo", "robust"),
    *("output", "as_csv", "plot", "as_json"),
)


@click.command("standings")
@with_source
@click.option("--component", type=click.IntRange(0), help="One group, from 0. By default, all the judges.")
@click.option(
    "--level",
    type=click.FloatRange(0, 1, min_open=True, max_open=True),
    default=0.95,
    show_default=True,
    help="Of the intervals.",
)
@click.option("--simultaneous", is_flag=True, help="Make the intervals of all the ranks hold together.")
@click.option("--scale", type=click.Choice(["log_worth", "elo"]), help="Log-worths by default.")
@click.option("--elo", is_flag=True, help="Short for --scale elo: mean 1000, and 400 points are odds of 10.")
@click.option(
    "--robust/--no-robust",
    default=None,
    help="Sandwich errors. By default, where judges give several rows or have weights.",
)
@click.option("-o", "--output", metavar="FILE", help="Write the table as CSV, instead of printing it.")
@click.option("--csv", "as_csv", is_flag=True, help="Print CSV, with the notes on standard error.")
@json_option
@click.option("--plot", metavar="FILE", help="Also draw the standings, as PNG, SVG, PDF or JPEG.")
@model_options
def command(
    source: Source,
    output: str | None,
    as_csv: bool,
    as_json: bool,
    plot: str | None,
    elo: bool,
    **options: Any,
) -> None:
    """A leaderboard of the items in DATA, with intervals for their worths and ranks.

    The default model is bradley_terry for pairs, maxdiff for best-worst answers, and else plackett_luce.
    DATA may also be a fit or a posterior that rankmix fit saved.
    """
    from rankmix.data.display import table_text
    from rankmix.io.csv_output import csv_text, write_csv

    if output == "-":
        output, as_csv = None, True
    if as_csv and as_json:
        raise click.UsageError("--csv and --json both print; choose one, or write the CSV with -o FILE")
    if elo and options["scale"] == "log_worth":
        raise click.UsageError("--elo and --scale log_worth contradict each other")
    if plot is not None and Path(plot).suffix[1:].lower() not in _PICTURES:
        raise click.UsageError(f"the file of --plot must end in .{', .'.join(_PICTURES)}")
    check_outputs(source, output, plot)
    view = {name: options.pop(name) for name in ("component", "level", "simultaneous", "scale", "robust")}
    view["scale"] = "elo" if elo else view["scale"] or "log_worth"

    result, chosen = _result(source, options)
    if plot is not None and len(result.rankings) > 1:
        raise click.UsageError(
            "--plot draws one question; choose it with --columns, or use rm.plots.standings"
        )
    table = _one_table(result.standings(**view))
    uncertainty = result.internal_uncertainty(view["robust"])
    heading = _heading(result, chosen, view)
    notes = uncertainty.notes()
    if "se" in table:
        notes = [*notes, _QUASI]

    if output is not None:
        write_csv(table, output)
    if plot is not None:
        _draw(result, view, plot)
    if as_json:
        about = {
            "model": result.model,
            "k": result.k,
            "n_judges": result.n_judges,
            "error_kind": uncertainty.kind,
        }
        shown = {name: value for name, value in view.items() if name != "robust"}
        figures = {"standings": table, "coefficients": _effects(result, view)}
        echo_json(about | shown | figures | {"notes": notes, "warnings": list(result.warnings)})
    elif as_csv or output is not None:
        if as_csv:
            click.echo(csv_text(table), nl=False)
        click.echo("\n".join([heading, *notes]), err=as_csv)
    else:
        tables = [table_text(each) for each in (_for_reading(table), _effects(result, view)) if len(each)]
        click.echo("\n\n".join([heading, *tables, "\n".join(notes)]))


def _result(source: Source, options: dict[str, Any]) -> tuple[Any, Any]:
    """The saved or fitted result, and the comparison if there was one."""
    from rankmix.io.saved.archive import is_archive

    if not is_archive(source.name):
        data = source.load_questions()
        models = [_worth_model(data) if name == "auto" else name for name in options["models"] or ["auto"]]
        options["models"] = models
        return fitted(lambda: data, **options)
    context = click.get_current_context()
    for parameter in context.command.params:
        is_given = context.get_parameter_source(str(parameter.name)) is ParameterSource.COMMANDLINE
        if is_given and parameter.name not in _OF_ANY_RESULT:
            flag = max(parameter.opts[:2], key=len)
            raise click.UsageError(f"{source.name} is fitted already, so {flag} does not apply")

    from rankmix.data.errors import warn
    from rankmix.loading import load

    result = load(source.name)
    if not hasattr(result, "standings"):
        kind = type(result).__name__.lower()
        raise click.UsageError(f"{source.name} holds a {kind}, which has no standings; save a fit")
    for message in result.warnings:
        warn(message)
    return result, None


def _worth_model(data: Any) -> str:
    """The usual model for the data, but one with worths, and with draws as leaderboards count them."""
    from rankmix.models.regression.family import default_worth_model

    usual = default_worth_model(data)
    return "bradley_terry" if usual == "davidson" else usual


def _one_table(standings: "pd.DataFrame | dict[str, pd.DataFrame]") -> "pd.DataFrame":
    """With the item as a column, and before it the question if there are several."""
    import pandas as pd

    return (
        pd.concat(standings, names=["question"]) if isinstance(standings, dict) else standings
    ).reset_index()


def _for_reading(table: "pd.DataFrame") -> "pd.DataFrame":
    """Ratings to one decimal, whichever side of 1,000 they are on."""
    if "elo" not in table:
        return table
    columns = ["elo", "se", "lower", "upper"]
    texts = table[columns].map(lambda value: f"{value:{_ELO_WIDTH}.1f}", na_action="ignore")
    return table.assign(**texts).rename(columns={name: name.rjust(_ELO_WIDTH) for name in columns})


def _heading(result: Any, chosen: Any, view: dict[str, Any]) -> str:
    model = result.model if result.k == 1 else f"{result.model} with {result.k} groups"
    if result.worths_by is not None:
        model += f", adjusted by {result.worths_by}"
    if chosen is not None:
        model += f" (the best of {len(chosen.table)} by {chosen.criterion.upper()})"
    whose = ""
    if len(result.weights) > 1:
        component = view["component"]
        share = "" if component is None else f"{result.weights[component]:.0%}"
        whose = " of all the groups together" if component is None else f" of group {component} ({share})"
    ranks = "hold all together" if view["simultaneous"] else "hold one at a time"
    return (
        f"Standings{whose} under {model}, from {result.n_judges:,} judges.\n"
        f"Intervals are at {100 * view['level']:g}%, and those of the ranks {ranks}."
    )


def _effects(result: Any, view: dict[str, Any]) -> "pd.DataFrame":
    """The coefficients of covariates, such as a home advantage, which the standings allow for."""
    import pandas as pd

    from rankmix.data.formulas.formula import is_item_effect

    if result.groups_by is None and result.worths_by is None:
        return pd.DataFrame()
    table = result.coefficient_table(level=view["level"], robust=view["robust"])
    is_effect = table["part"].isin(["groups", "worths"]) & ~is_item_effect(table["term"])
    return table[is_effect].reset_index(drop=True)


def _draw(result: Any, view: dict[str, Any], path: str) -> None:
    from rankmix.io.files import replacing
    from rankmix.plots import canvas, standings

    if not result.internal_has_worths:
        view = view | {"scale": "rank"}
    with canvas.offscreen():
        ax = standings(result, **view)
    figure: Any = ax.figure
    with replacing(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower(), dpi=_DOTS_PER_INCH)
