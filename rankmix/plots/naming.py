"""Long names made short enough for a figure, and still distinct."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

WIDTH = 34  # characters, so that names leave room for the figure
_MAX_KEPT_PREFIX = 8  # Dropping a shared start this short would save too little.
_DOTS = "…"


def one_line(text: str) -> str:
    """Without line breaks and control characters, which a font lacks and SVG forbids."""
    return " ".join("".join(c if c.isprintable() else " " for c in str(text)).split())


def cut_end(text: str, width: int) -> str:
    return text if len(text) <= width else text[: width - 1].rstrip() + _DOTS


def cut_middle(text: str, width: int) -> str:
    head = width // 2
    return text if len(text) <= width else text[:head].rstrip() + _DOTS + text[head + 1 - width :].lstrip()


def short_names(names: Sequence[str], width: int = WIDTH) -> list[str]:
    """Names of at most `width` characters. The words with which all begin are the first to go."""
    whole = [one_line(name) for name in names]
    if len(whole) > 1 and max(map(len, whole)) > width:
        prefix_length = len(_shared_words(whole))
        if prefix_length > _MAX_KEPT_PREFIX:
            whole = [_DOTS + name[prefix_length:] for name in whole]
    for cut in (cut_end, cut_middle):
        short = [cut(name, width) for name in whole]
        if len(set(short)) == len(short):
            return short
    times = Counter(short)
    return [
        name if times[name] == 1 else cut_middle(whole[j], width - len(f" #{j + 1}")) + f" #{j + 1}"
        for j, name in enumerate(short)
    ]


def _shared_words(names: list[str]) -> str:
    """The whole words with which all the names begin, and the space after them."""
    agreeing = takewhile(lambda letters: len(set(letters)) == 1, zip(*names, strict=False))
    shared = "".join(letters[0] for letters in agreeing)
    return shared[: shared.rfind(" ") + 1]


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"
