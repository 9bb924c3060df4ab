"""What the user says about a file."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from rankmix.data.errors import check_choice, check_whole
from rankmix.data.frames import to_pandas

# cli/source.py repeats these, because it must not import pandas.
CHOICES = {
    "layout": ("ranks", "orderings", "scores", "long", "transposed", "pairs", "choices"),
    "partial": ("top", "subset"),
    "repeated": ("first", "stop", "error"),
    "skipped": ("close", "keep", "stop", "stop_at_two", "error"),
    "overvote": ("stop", "skip", "tie", "error"),
}
RULES = ("repeated", "skipped", "overvote")
# Two words that `codes` takes in place of codes.
BY_NAME = ("names",)
TALLIES = ("tallies",)
COLUMN_OPTIONS = ("counts", "judges", "sample_weight")


@dataclass(frozen=True)
class Options:
    """The options of `rankmix.read`, where None means that the file decides."""

    columns: Any = None  # This, `codes`, `items` and `missing` become tuples of text.
    layout: str | None = None
    counts: Any = None
    judges: Any = None
    sample_weight: Any = None
    item_covariates: Any = None
    codes: Any = None
    partial: str | None = None
    items: Any = None
    missing: Any = None
    higher_is_better: bool | None = None
    repeated: str | None = None
    skipped: str | None = None
    overvote: str | None = None
    sheet: str | None = None
    header: bool | None = None
    skip_rows: int | None = None
    delimiter: str | None = None
    encoding: str | None = None

    def __post_init__(self) -> None:
        for name, choices in CHOICES.items():
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), choices)
        if isinstance(self.codes, str):
            object.__setattr__(self, "codes", [code.strip() for code in self.codes.split(",")])
        for name in ("columns", "codes", "items", "missing"):
            value = to_pandas(getattr(self, name))
            if value is not None:
                several = isinstance(value, Iterable) and not isinstance(value, str)
                object.__setattr__(self, name, tuple(map(str, value if several else [value])))
        for name in ("header", "higher_is_better"):
            if not isinstance(getattr(self, name), bool | None):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.columns == ():
            raise ValueError("columns is empty; leave it out to have the ranking found")
        if self.codes is not None and not 0 < len(self.codes) == len(set(self.codes)):
            raise ValueError(f"codes must list different cell values, not {list(self.codes)}")
        for name in COLUMN_OPTIONS:
            if getattr(self, name) is not False and not isinstance(getattr(self, name), str | None):
                raise ValueError(f"{name} must name a column, or be False for none")
        named = [name for name in COLUMN_OPTIONS if getattr(self, name)]
        if len({getattr(self, name) for name in named}) < len(named):
            raise ValueError(f"{' and '.join(named)} must name different columns")
        if self.skip_rows is not None:
            check_whole("skip_rows", self.skip_rows, 0)
        if self.delimiter is not None and (len(self.delimiter.encode()) != 1 or self.delimiter in '"\r\n'):
            raise ValueError(f"the delimiter must be one ASCII character, not {self.delimiter!r}")
        if self.encoding is not None:
            try:
                codecs.lookup(self.encoding)
            except LookupError:
                raise ValueError(f"unknown encoding {self.encoding!r}; try utf-8 or cp1250") from None

    def given(self, *names: str) -> list[str]:
        """Those of the named options that the user has set."""
        return [name for name in names if getattr(self, name) is not None]

    def refuse(self, subject: str, *names: str) -> None:
        """No option is ignored silently."""
        for name in self.given(*names):
            raise ValueError(f"the option {name} does not apply to {subject}")
