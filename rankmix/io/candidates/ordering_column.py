"""Find the columns that hold a whole ordering in each cell."""

import re
from collections import Counter
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from rankmix.data.text import folded
from rankmix.io.candidates.place_columns import guessed_orderings
from rankmix.io.notation import cells
from rankmix.io.notation.headings import ASKS_FOR_RANKING
from rankmix.io.notation.orderings import ORDER_SIGNS, bare_separator, separator, unnumbered, unwrapped
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_CELLS_PER_LIST = 5  # At least one cell in this many must hold several names.
_MIN_DISTINCT_SHARE = 0.5  # Of those cells, the share that must repeat no name.
_COMPLETE_SHARE = 0.8  # A column is complete if this share of its cells list every name.
_COMPARED_NAMES = 30  # Of a long list, only the first are compared in pairs.


def cell_question(table: Table, j: int) -> Question | None:
    """A column of orderings, unless it looks like the ticks of a multiple choice or like free text."""
    column = table.sample.columns[j]
    if not column.holds_text:
        return None
    texts = [column.texts[code] for code in column.codes]
    texts = [text for text in texts if folded(text) not in cells.BLANKS]
    if all(cells.plain_number(text) is not None for text in texts):
        return None
    sign = separator(texts)
    if sign is None:
        return _bare_question(table, j, texts)
    return _separated_question(table, j, unnumbered(texts, sign), sign)


def _bare_question(table: Table, j: int, texts: list[str]) -> Question | None:
    """Cells such as ``B A C`` or ``BAC`` are orderings only under a heading that asks for one."""
    column = table.sample.columns[j]
    joined = "".join(texts)
    if not ASKS_FOR_RANKING.search(column.words) or any(map(str.isdigit, joined)):
        return None
    lists = [text.split() if " " in joined else list(text) for text in texts]
    if not _is_varied(lists) or bare_separator(column.texts) is None:
        return None
    return Question(column.name, "cell", (j,), sure=False, doubts=(guessed_orderings(table, [j]),))


def _separated_question(table: Table, j: int, texts: list[str], sign: str) -> Question | None:
    column = table.sample.columns[j]
    split = [re.split(f"{re.escape(sign)}|=", unwrapped(text)) for text in texts]
    lists = [[key for key in map(folded, parts) if key and key != "?"] for parts in split]
    longer = [keys for keys in lists if len(keys) > 1]
    if not longer or _CELLS_PER_LIST * len(longer) < len(lists):
        return None

    times = Counter(key for keys in lists for key in keys)
    asked = bool(ASKS_FOR_RANKING.search(column.words)) or len(table.columns) == 1
    signed = sign in ORDER_SIGNS or sign == cells.LIST_SEPARATOR
    recurring = sum(count for count in times.values() if count > 1) >= times.total() / 2
    could_be_prose = sign in ",\n" or not (asked or signed)
    if could_be_prose and not recurring:
        return None
    if np.mean([len(set(keys)) == len(keys) for keys in longer]) < _MIN_DISTINCT_SHARE:
        return None

    varied = _is_varied(longer)
    complete = np.mean([len(set(keys)) == len(times) for keys in lists]) >= _COMPLETE_SHARE
    if not (signed or varied or asked or (complete and texts[0].endswith(";"))):
        return None
    sure = (signed and (recurring or asked)) or (varied and (complete or asked))
    doubts = () if sure or (asked and complete) else (guessed_orderings(table, [j]),)
    numeric = sign not in ORDER_SIGNS and all(cells.plain_number(key) is not None for key in times)
    return Question(column.name, "numbers" if numeric else "cell", (j,), sure=bool(sure), doubts=doubts)


def _is_varied(lists: Sequence[Sequence[str]]) -> bool:
    """Whether two names come in both orders, as the ticks of a multiple choice do not."""
    pairs = {pair for keys in lists for pair in combinations(keys[:_COMPARED_NAMES], 2)}
    return any((second, first) in pairs for first, second in pairs)
