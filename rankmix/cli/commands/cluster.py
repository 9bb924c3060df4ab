"""rankmix cluster"""

from typing import Any

import click

from rankmix.cli.covariates import with_judges
from rankmix.cli.options import echo_result, given, json_option, k_option, seed_option
from rankmix.cli.output import check_outputs
from rankmix.cli.source import Source, with_source

# Besides --seed, which every method accepts.
_OPTIONS_OF_METHOD = {
    "cca": ("ties", "adjust_sizes", "starts"),
    "ebc": ("starts", "max_iter"),
    "tmse": ("starts", "max_iter"),
    "average": (),
}


@click.command("cluster")
@with_source
@k_option("2")
@click.option(
    "--method",
    type=click.Choice(list(_OPTIONS_OF_METHOD)),
    default="cca",
    show_default=True,
    help="Fuzzy clusters by CCA, or crisp ones by k-o'-means or group average.",
)
@click.option(
    "--ties/--no-ties", default=None, help="CCA: whether centres may tie items. They may by default."
)
@click.option("--adjust-sizes", is_flag=True, help="CCA: let larger clusters reach further.")
@click.option("--starts", type=click.IntRange(1), help="The number of random starts.")
@click.option("--max-iter", type=click.IntRange(1), help="k-o'-means: the most iterations of one start.")
@seed_option
@click.option("--membership", metavar="FILE", help="Write each row's cluster as CSV.")
@click.option("--save", metavar="FILE", help="Save the clustering, for rankmix.load.")
@json_option
def command(
    source: Source,
    k: list[int],
    method: str,
    membership: str | None,
    save: str | None,
    as_json: bool,
    **options: Any,
) -> None:
    """Find groups of judges in DATA, without a model."""
    import rankmix
    from rankmix.io.csv_output import write_csv

    options["adjust_sizes"] = options["adjust_sizes"] or None
    options = given(options)
    _check_options(method, k, options)
    check_outputs(source, membership, save)
    data = source.load()
    result: Any
    chosen: Any
    if len(k) > 1:
        result = rankmix.select_cca(data, k=k, **options)
        chosen = result.best
    elif method == "cca":
        result = chosen = rankmix.cca(data, k=k[0], **options)
    else:
        result = chosen = rankmix.komeans(data, k=k[0], method=method, **options)
    if membership is not None:
        write_csv(with_judges(chosen.to_frame(), data), membership)
    if save is not None:
        chosen.save(save)
    echo_result(result, as_json)


def _check_options(method: str, k: list[int], options: dict[str, Any]) -> None:
    allowed = _OPTIONS_OF_METHOD[method]
    for name in options:
        if name != "seed" and name not in allowed:
            raise click.UsageError(f"--{name.replace('_', '-')} does not apply to --method {method}")
    if len(k) > 1 and method != "cca":
        raise click.UsageError(f"--method {method} takes one k; only cca compares several")
