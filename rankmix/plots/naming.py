"""Long names made short enough for a figure, and still distinct."""

from collections import Counter
from collections.abc import Sequence
from itertools import takewhile

WIDTH = 34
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
        alike = sum(1 for _ in takewhile(lambda letters: len(set(letters)) == 1, zip(*whole, strict=False)))
        shared = whole[0].rfind(" ", 0, alike) + 1
        if shared > 8:
            whole = [_DOTS + name[shared:] for name in whole]
    for cut in (cut_end, cut_middle):
        short = [cut(name, width) for name in whole]
        if len(set(short)) == len(short):
            return short
    times = Counter(short)
    return [
        name if times[name] == 1 else cut_middle(whole[j], width - len(f" #{j + 1}")) + f" #{j + 1}"
        for j, name in enumerate(short)
    ]


def percent(share: float) -> str:
    return "<1%" if 0 < share < 0.005 else f"{share:.0%}"
