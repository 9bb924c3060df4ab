"""The data argument that commands share, with the options that say how to read it."""

import os
import re
import sys
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from rankmix.data.rankings import Rankings


def _choice(*names: str, text: str) -> dict[str, Any]:
    return {"type": click.Choice(names), "help": text}


def _names(text: str) -> dict[str, Any]:
    return {"multiple": True, "metavar": "NAMES", "help": text}


_OPTIONS: dict[str, dict[str, Any]] = {
    "--columns": _names("A question, or its columns: A,B,C or A..C or 'Q1_*'."),
    "--layout": _choice(
        "ranks", "orderings", "scores", "long", "transposed", "pairs", "choices", text="What the table holds."
    ),
    "--counts": {"metavar": "NAME", "help": "The column that counts the judges of each row."},
    "--no-counts": {"is_flag": True, "help": "No column counts judges."},
    "--judges": {"metavar": "NAME", "help": "The column that says who gave each row."},
    "--no-judges": {"is_flag": True, "help": "Each row has a judge of its own."},
    "--sample-weight": {"metavar": "NAME", "help": "The column of the judges' survey weights."},
    "--no-sample-weight": {"is_flag": True, "help": "No column holds survey weights."},
    "--item-covariates": {
        "type": click.Path(exists=True, dir_okay=False),
        "metavar": "FILE",
        "help": "A table of what is known about the items, with a column that names them.",
    },
    "--codes": {"metavar": "A,B", "help": "The cells for: first won, second won, draw; or best, worst."},
    "--partial": _choice("top", "subset", text="What an unranked item means."),
    "--items": _names("All the items, in order."),
    "--missing": _names("More cell values that mean unranked."),
    "--higher-is-better/--lower-is-better": {"default": None, "help": "The values are scores."},
    "--repeated": _choice("first", "stop", "error", text="For a name that a ballot repeats."),
    "--skipped": _choice("close", "keep", "stop", "stop_at_two", "error", text="For a skipped place."),
    "--overvote": _choice("stop", "skip", "tie", "error", text="For a place given to several items."),
    "--sheet": {"metavar": "NAME", "help": "The sheet of a workbook."},
    "--header/--no-header": {"default": None, "help": "Whether the table starts with column names."},
    "--skip-rows": {"type": click.IntRange(0), "metavar": "N", "help": "The rows above the table."},
    "--delimiter": {"metavar": "CHAR", "help": "The field separator; 'tab' for a tab."},
    "--encoding": {"metavar": "NAME", "help": "The character encoding, such as cp1250."},
}
_PARAMETERS = [flag.partition("/")[0][2:].replace("-", "_") for flag in _OPTIONS]
_FLAGS = {
    "counts=False": "--no-counts",
    "judges=False": "--no-judges",
    "sample_weight=False": "--no-sample-weight",
    "in judges or sample_weight": "in --judges or --sample-weight",
    "header=True": "--header",
    "header=False": "--no-header",
    "higher_is_better=True": "--higher-is-better",
    "higher_is_better=False": "--lower-is-better",
    "pass higher_is_better to": "pass --higher-is-better or --lower-is-better to",
    ", or read them all with rankmix.read_questions": "",
    ", which reads them as Rankings.from_scores does": "",
}


def in_flags(message: str) -> str:
    """A message of the reader, with its options spelled as on the command line."""
    for keyword, flag in _FLAGS.items():
        message = message.replace(keyword, flag)
    names = "|".join(_PARAMETERS)
    message = re.sub(rf'\b({names})="(\w+)"', r"--\1 \2", message)
    message = re.sub(rf'\b({names})="', r'--\1 "', message)
    message = message.replace("--sample_weight", "--sample-weight")
    message = message.replace("name in columns the", "name in --columns the")
    return re.sub(
        r"\b(in|use|it to|or to) (columns|missing|items|counts|codes)(?=[,;.]|$| if)", r"\1 --\2", message
    )


@dataclass(frozen=True)
class Source:
    """A file, a bundled name or ``-`` for standard input, and how to read it."""

    name: str
    options: dict[str, Any]

    def load(self) -> "Rankings":
        """The one ranking question that the source holds."""
        from rankmix.io.reading import read

        return self.read_with(read)

    def load_questions(self) -> "Rankings | dict[str, Rankings]":
        """Like `load`, but a table with ``question:item`` columns gives a Rankings per question."""
        from rankmix.io.reading import read_joint

        return self.read_with(read_joint)

    def read_with(self, reader: Callable[..., Any], **defaults: Any) -> Any:
        """What a function with the options of `rankmix.read` makes of the source."""
        from rankmix.data import datasets
        from rankmix.data.errors import DataError

        origin: Any = sys.stdin.buffer if self.name == "-" else self.name
        if not os.path.isfile(self.name) and self.name in datasets.names():
            if not self.options and not defaults:
                return datasets.load(self.name)
            bundled = datasets.load(self.name)
            origin = bundled.to_frame().assign(count=bundled.counts)
        elif self.name != "-" and self.name.isidentifier() and not os.path.exists(self.name):
            raise DataError(
                f"there is no file {self.name!r}; the bundled names are {', '.join(datasets.names())}"
            )
        try:
            with warnings.catch_warnings(record=True) as caught:
                data = reader(origin, **(defaults | self.options))
        except DataError as error:
            raise DataError(
                in_flags(error.cause), file=error.file, row=error.row, column=error.column
            ) from None
        for warning in caught:
            warnings.warn(in_flags(str(warning.message)), warning.category, stacklevel=1)
        return data


def _reading_options(given: dict[str, Any]) -> dict[str, Any]:
    for name in ("counts", "judges", "sample_weight"):
        if given.pop(f"no_{name}"):
            if given[name] is not None:
                flag = name.replace("_", "-")
                raise click.UsageError(f"--{flag} and --no-{flag} contradict each other")
            given[name] = False
    # One value is a list with commas. Repeating the option lets a name hold a comma.
    for name in ("items", "missing"):
        if len(given[name]) == 1:
            given[name] = [part.strip() for part in given[name][0].split(",")]
    if given["delimiter"] in ("tab", r"\t"):
        given["delimiter"] = "\t"
    return {name: value for name, value in given.items() if value not in (None, ())}


def with_source(command: Callable[..., None]) -> Callable[..., None]:
    """Add the DATA argument and the reading options, and pass them on as `source`."""

    @wraps(command)
    def wrapper(data: str, **arguments: Any) -> None:
        options = _reading_options({name: arguments.pop(name) for name in _PARAMETERS})
        command(source=Source(data, options), **arguments)

    # Click lists the last one added first, and the command's own options belong above these.
    own = list(getattr(wrapper, "__click_params__", ()))
    wrapper.__click_params__ = []  # type: ignore[attr-defined]
    for flag, settings in reversed(_OPTIONS.items()):
        click.option(flag, **settings)(wrapper)
    wrapper.__click_params__ += own  # type: ignore[attr-defined]
    return click.argument("data")(wrapper)
