"""Find the columns that hold a whole ordering in each cell."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rankmix.data.text import folded
from rankmix.io.candidates.place_columns import guess
from rankmix.io.notation import cells
from rankmix.io.notation.headings import ASKS_FOR_RANKING
from rankmix.io.notation.orderings import _ORDER_SIGNS, _bare_separator, _separator, _unnumbered, _unwrapped
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table


def cell_question(table: Table, j: int) -> Question | None:
    """A column of orderings, unless it looks like the ticks of a multiple choice or like free text."""
    column = table.sample.columns[j]
    if column.labels.dtype != object:
        return None
    texts = [
        text for text in (column.texts[code] for code in column.codes) if folded(text) not in cells.BLANKS
    ]
    sign = _separator(texts)
    if all(cells.plain_number(text) is not None for text in texts):
        return None
    if sign is None:
        asked = ASKS_FOR_RANKING.search(column.words) and not any(map(str.isdigit, "".join(texts)))
        lists = [text.split() if " " in "".join(texts) else list(text) for text in texts]
        if asked and _is_varied(lists) and _bare_separator(column) is not None:
            return Question(column.name, "cell", (j,), sure=False, doubts=(guess(table, [j]),))
        return None
    texts = _unnumbered(texts, sign)
    split = [re.split(f"{re.escape(sign)}|=", _unwrapped(text)) for text in texts]
    lists = [[key for key in map(folded, parts) if key and key != "?"] for parts in split]
    several = [keys for keys in lists if len(keys) > 1]
    times = Counter(key for keys in lists for key in keys)
    asked = bool(ASKS_FOR_RANKING.search(column.words)) or len(table.columns) == 1
    signed = sign in _ORDER_SIGNS or sign == cells.LIST_SEPARATOR
    recurring = sum(count for count in times.values() if count > 1) >= times.total() / 2
    if (
        5 * len(several) < len(lists)
        or not several
        or not (recurring or ((asked or signed) and sign not in ",\n"))
    ):
        return None
    if np.mean([len(set(keys)) == len(keys) for keys in several]) < 0.5:
        return None
    varied = _is_varied(several)
    complete = np.mean([len(set(keys)) == len(times) for keys in lists]) >= 0.8
    if not (signed or varied or asked or (complete and texts[0].endswith(";"))):
        return None
    sure = (signed and (recurring or asked)) or (varied and (complete or asked))
    doubts = () if sure or (asked and complete) else (guess(table, [j]),)
    numeric = sign not in _ORDER_SIGNS and all(cells.plain_number(key) is not None for key in times)
    return Question(column.name, "numbers" if numeric else "cell", (j,), sure=bool(sure), doubts=doubts)


def _is_varied(lists: Sequence[Sequence[str]]) -> bool:
    """Whether two names come in both orders, as the ticks of a multiple choice do not."""
    pairs = {pair for keys in lists for pair in combinations(keys[:30], 2)}
    return any((b, a) in pairs for a, b in pairs)
