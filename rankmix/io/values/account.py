"""What the reader says back about a file."""

from collections.abc import Iterable
from dataclasses import dataclass, field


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
    """A text on one line, cut to `length` characters for a message."""
    text = " ".join(text.split())
    return text if len(text) <= length else text[: length - 3] + "..."


def listed(names: Iterable[str], limit: int = 8) -> str:
    """A few quoted names, for a message."""
    names = list(names)
    rest = f" and {len(names) - limit:,} more" if len(names) > limit else ""
    return ", ".join(repr(short(name)) for name in names[:limit]) + rest
