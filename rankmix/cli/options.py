"""Options that several commands share."""

import json
import re
from typing import Any

import click

# At most four digits, so that a slip cannot ask for millions of fits.
_SPAN = re.compile(r"\s*(?P<first>\d{1,4})\s*(?:-\s*(?P<last>\d{1,4})\s*)?")


def _parse_k(_context: click.Context, _parameter: click.Parameter, text: str) -> list[int]:
    values: set[int] = set()
    for part in text.split(","):
        span = _span(part)
        if not span:
            raise click.BadParameter(f"{text!r} is not a number of groups such as 3, 1-5 or 2,4")
        values.update(span)
    return sorted(values)


def _span(text: str) -> range:
    """The positive numbers that a text such as 3 or 1-5 stands for, and none for any other text."""
    match = _SPAN.fullmatch(text)
    if not match:
        return range(0)
    first = int(match["first"])
    last = int(match["last"] or first)
    return range(first, last + 1) if first >= 1 else range(0)


def _parse_models(_context: click.Context, _parameter: click.Parameter, texts: tuple[str, ...]) -> list[str]:
    return [name.strip().lower() for text in texts for name in text.split(",") if name.strip()]


def models_option(help_text: str) -> Any:
    flags = ("-m", "--model", "--models", "models")
    return click.option(*flags, multiple=True, metavar="NAME", callback=_parse_models, help=help_text)


def k_option(default: str) -> Any:
    help_text = "The number of groups, or several to compare: 3, 1-5 or 2,4."
    return click.option("-k", "k", default=default, show_default=True, callback=_parse_k, help=help_text)


seed_option = click.option(
    "--seed", type=click.IntRange(0), default=0, help="The same seed, the same result."
)
json_option = click.option("--json", "as_json", is_flag=True, help="Print JSON, for programs.")


def given(options: dict[str, Any]) -> dict[str, Any]:
    """Without the options that were left out, so that the library's defaults apply."""
    return {name: value for name, value in options.items() if value is not None}


def echo_result(result: Any, as_json: bool) -> None:
    if as_json:
        echo_json(result.to_dict())
    else:
        click.echo(result.summary())


def echo_json(content: Any) -> None:
    from rankmix.data.display import plain

    click.echo(json.dumps(plain(content), allow_nan=False))
