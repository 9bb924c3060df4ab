"""What the user says about a file, and what the reader says back."""

import codecs
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from rankmix.data.errors import check_choice, check_whole
from rankmix.data.frames import to_pandas

# cli/source.py repeats these, because it must not import pandas.
CHOICES = {
    "layout": ("ranks", "orderings", "scores", "long", "transposed"),
    "partial": ("top", "subset"),
    "repeated": ("first", "stop", "error"),
    "skipped": ("close", "keep", "stop", "stop_at_two", "error"),
    "overvote": ("stop", "skip", "tie", "error"),
}
RULES = ("repeated", "skipped", "overvote")


@dataclass(frozen=True)
class Options:
    """The options of `rankmix.read`, where None means that the file decides."""

    columns: Any = None
    layout: str | None = None
    counts: Any = None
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
        for name in ("columns", "items", "missing"):
            value = to_pandas(getattr(self, name))
            if value is not None:
                several = isinstance(value, Iterable) and not isinstance(value, str)
                object.__setattr__(self, name, tuple(map(str, value if several else [value])))
        for name in ("header", "higher_is_better"):
            if not isinstance(getattr(self, name), bool | None):
                raise ValueError(f"{name} must be True or False, not {getattr(self, name)!r}")
        if self.columns == ():
            raise ValueError("columns is empty; leave it out to have the ranking found")
        if self.counts is not False and not isinstance(self.counts, str | None):
            raise ValueError("counts must name a column, or be False for none")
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
        return [name for name in names if getattr(self, name) is not None]

    def refuse(self, subject: str, *names: str) -> None:
        """No option is ignored silently."""
        for name in self.given(*names):
            raise ValueError(f"the option {name} does not apply to {subject}")


@dataclass
class Account:
    """Sentences on how a file was read. The doubts among them become warnings once it has been read."""

    notes: list[str] = field(default_factory=list)
    doubts: list[str] = field(default_factory=list)

    def note(self, sentence: str) -> None:
        self.notes.append(sentence)

    def doubt(self, sentence: str) -> None:
        self.notes.append(sentence)
        self.doubts.append(sentence)

    def __add__(self, other: "Account") -> "Account":
        return Account(self.notes + other.notes, self.doubts + other.doubts)


def short(text: str, length: int = 60) -> str:
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 3] + "..."


def listed(names: Iterable[str], limit: int = 8) -> str:
    """A few quoted names, for a message."""
    names = list(names)
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(repr(short(name)) for name in names[:limit]) + rest
