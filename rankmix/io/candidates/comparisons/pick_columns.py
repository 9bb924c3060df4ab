"""Find the columns that name the best and the worst of each row, and those that hold the items shown."""

import re
from collections.abc import Sequence
from string import ascii_lowercase

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.evidence.outcomes import keys_of, name_numbers
from rankmix.io.evidence.picks import listed_names, read_picks, shown_items
from rankmix.io.notation import cells, outcomes, sides
from rankmix.io.notation.headings import heading_place
from rankmix.io.notation.outcomes import BEST, WORST
from rankmix.io.values.comparisons import Picks
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_CHOSEN = sides.word_set("choice chosen pick winner selection")
_LISTS_SHOWN = sides.word_set(
    "shown options items alternatives offered displayed presented choices set candidates"
)
_VERSUS = re.compile(r"(?:.*(?:[:?\[]| - ) ?)?(.+?)[ _](?:vs?\.?|versus|or)[ _](.+?)[?\]]?", re.IGNORECASE)
_FEW_ROWS = 5  # In fewer, the best may always stand first by chance.
_MIN_DISTINCT = 0.9  # The share of the rows that must show no item twice.
_MAX_UNREAD = 0.2  # The share of the picks that may be none of the items shown.
_MAX_SAME_PICK = 0.2  # The share of the rows whose best and worst may be one item.

COLUMNS_ADVICE = (
    'pass layout="choices", and name in columns the items shown, the best and the worst; or for long form '
    "the judge, the task, the item and its mark"
)


def pick_questions(table: Table, among: Sequence[int], options: Options) -> list[Question]:
    """Picks among different items are the tasks of one question, and among the same items several."""
    sample = table.sample
    if tasks := _versus(sample, among):
        return [_question("pairs", tasks)]
    families = _families(sample, among)
    tasks_by_name: dict[str, Picks] = {}
    unread: dict[str, Picks] = {}
    for stem, task in _ends(sample, among, families):
        name = " ".join(stem) or "choices"
        if name in tasks_by_name:
            name += f" ({len(tasks_by_name) + 1})"
        tried = [task._replace(shown=family) for family in _likeliest_first(sample, families, stem)]
        tried = [other for other in tried if not _could_be_ballot(sample, other)]
        if fitting := [other for other in tried if _unread_share(sample, other, options) <= _MAX_UNREAD]:
            tasks_by_name[name] = fitting[0]
        elif tried and _is_misread(sample, tried[0], options):
            unread[name] = tried[0]
        elif _stand_alone(sample, task, among, options):
            if tried and _are_the_others(sample, tried[0]):
                assert task.best is not None
                assert task.worst is not None
                task = task._replace(shown=(task.best, task.worst, *tried[0].shown))
            tasks_by_name[name] = task
    if not tasks_by_name:
        return [_question(name, [task], sure=False) for name, task in unread.items()][:1]
    tasks = list(tasks_by_name.values())
    tasks = [task for task in tasks if task.shown] or tasks
    tasks = [task for task in tasks if task.best is not None] or tasks
    offers = {task.shown or frozenset(_picked_names(sample, task)) for task in tasks}
    if len(offers) > 1:
        return [_question("choices", tasks)]
    return [_question(name, [task]) for name, task in tasks_by_name.items() if task in tasks]


def picks_in_order(table: Table, chosen: Sequence[int], options: Options) -> Question:
    """Picks in columns whose parts only their order shows: any items shown, the best, and any worst."""
    if len(chosen) == 1:
        return _question("choices", [Picks(chosen[0])])
    readings = [
        Picks(chosen[-2], chosen[-1], tuple(chosen[:-2])),
        Picks(chosen[-1], None, tuple(chosen[:-1])),
    ]
    readings = [task for task in readings if task.shown]
    task = min(readings, key=lambda task: _unread_share(table.sample, task, options))
    if len(chosen) == 2 and _unread_share(table.sample, task, options) > _MAX_UNREAD:
        task = Picks(chosen[0], chosen[1])
    elif _unread_share(table.sample, task, options) == 1:
        raise DataError(f"the last of the columns picks none of the items in the first; {COLUMNS_ADVICE}")
    return _question("choices", [task])


def _question(name: str, tasks: list[Picks], sure: bool = True) -> Question:
    columns = (j for task in tasks for j in (*task.shown, task.best, task.worst) if j is not None)
    return Question(name, "picks", tuple(dict.fromkeys(columns)), sure=sure, parts=tuple(tasks))


def _unread_share(table: Table, task: Picks, options: Options) -> float:
    return read_picks(table, task, shown_items(table, task), options).unread_share


def _is_misread(table: Table, task: Picks, options: Options) -> bool:
    """Whether a best and a worst plainly belong to these items, though many are none of them."""
    if task.best is None or task.worst is None or not _are_called_items(table, task.shown):
        return False
    return _unread_share(table, task, options) < 1 or holds_numbers([table.columns[task.best]])


def _are_the_others(table: Table, task: Picks) -> bool:
    """Whether columns that never hold a pick have the items that were shown beside the best and the worst."""
    if task.best is None or task.worst is None or len(task.shown) < 2:
        return False
    could_be_places = len(_picked_names(table, task)) <= len(task.shown)
    return _are_called_items(table, task.shown) and not could_be_places


def _picked_names(table: Table, task: Picks) -> set[str]:
    columns = (table.columns[j] for j in (task.best, task.worst) if j is not None)
    return {key for column in columns for key in keys_of(column)} - cells.BLANKS


def _versus(table: Table, among: Sequence[int]) -> list[Picks]:
    """Columns such as ``tea vs coffee``, whose cells name one of the two."""
    tasks = []
    for j in among:
        if match := _VERSUS.fullmatch(table.columns[j].name):
            task = Picks(j, items=(match[1].strip(), match[2].strip()))
            named = {key for key in _picked_names(table, task) if np.isinf(outcomes.without_side(key))}
            if named and named <= set(map(outcomes.key, task.items)):
                tasks.append(task)
    items = [outcomes.key(item) for task in tasks for item in task.items]
    return tasks if len(set(items)) < len(items) else []


def _families(table: Table, among: Sequence[int]) -> list[tuple[int, ...]]:
    """Columns such as ``item_a, item_b, item_c`` that show different items, and cells that list such."""
    by_stem: dict[tuple[tuple[str, ...], str], dict[int, int]] = {}
    families: list[tuple[int, ...]] = []
    for j in among:
        column = table.columns[j]
        *stem, mark = sides.tokens(column.name) or ("",)
        if mark in outcomes.POSITIONS:
            by_stem.setdefault((tuple(stem), "side"), {})[outcomes.POSITIONS[mark]] = j
        elif mark.isdecimal() or (len(mark) == 1 and mark in ascii_lowercase):
            place = int(mark) if mark.isdecimal() else ascii_lowercase.index(mark)
            if outcomes.end_of_scale(" ".join(stem)) == 0:
                by_stem.setdefault((tuple(stem), "number" if mark.isdecimal() else "letter"), {})[place] = j
        if _LISTS_SHOWN.intersection((*stem, mark)) and column.holds_text:
            lengths = np.array(list(map(len, listed_names(column.texts))))
            if (lengths[column.codes] > 1).mean() > 0.5:
                families.append((j,))
    for places in by_stem.values():
        if len(places) > 1 and min(places) <= 1 and max(places) - min(places) == len(places) - 1:
            family = tuple(places[place] for place in sorted(places))
            names = np.sort(name_numbers([table.columns[j] for j in family]), axis=0)
            repeats = ((names[1:] == names[:-1]) & (names[1:] >= 0)).any(axis=0)
            is_numeric = holds_numbers([table.columns[j] for j in family])
            if 1 - repeats.mean() >= _MIN_DISTINCT and (not is_numeric or _are_called_items(table, family)):
                families.append(family)
    return families


def _are_called_items(table: Table, family: Sequence[int]) -> bool:
    said = sides.tokens(table.columns[family[0]].name)
    return bool((sides.COMPETITOR | _LISTS_SHOWN | {"alt", "opt"}).intersection(said))


def _likeliest_first(
    table: Table, families: list[tuple[int, ...]], stem: tuple[str, ...]
) -> list[tuple[int, ...]]:
    """``set2_item1`` belongs to ``set2_best``. Else names go before numbers."""
    numbers = {word for word in stem if word.isdecimal()}

    def unlikeliness(family: tuple[int, ...]) -> tuple[bool, bool, bool]:
        said = sides.tokens(table.columns[family[0]].name)
        own = set(said[:-1] if len(family) > 1 else said)
        return (
            not numbers <= own,
            not _are_called_items(table, family),
            holds_numbers([table.columns[j] for j in family]),
        )

    return sorted(families, key=unlikeliness)


def _could_be_ballot(table: Table, task: Picks) -> bool:
    """Whether the picks only repeat the ends of the columns, or these are called ``Rank 1`` and so on."""
    shown = shown_items(table, task)
    picked = read_picks(table, task, shown, Options())
    best, worst = picked.places
    at_ends = (best <= 0) & ((worst < 0) | (worst == (shown.codes >= 0).sum(axis=1) - 1))
    if picked.by_name and picked.unread_share == 0 and len(table) >= _FEW_ROWS and at_ends.all():
        return True
    heading = table.columns[task.shown[0]].name
    place = heading_place(heading)
    return bool(place and place.called_place) and not ("choice" in heading.lower() and task.worst is not None)


def _ends(
    table: Table, among: Sequence[int], families: list[tuple[int, ...]]
) -> list[tuple[tuple[str, ...], Picks]]:
    """Each best with its worst, under the words that their headings share."""
    shown = {j for family in families for j in family}
    found: dict[tuple[str, ...], dict[int, list[int]]] = {}
    for couple in abbreviated_ends(table, among):
        stem = tuple(word for word in sides.tokens(table.columns[couple.first].name) if word != "b")
        found[stem] = {BEST: [couple.first], WORST: [couple.second]}
    for j in among:
        name = re.sub(r"\]\.\d+$", "]", table.columns[j].name)  # As pandas numbers a repeated heading.
        said = set(sides.tokens(name))
        end = outcomes.end_of_scale(table.columns[j].heading.item or name.rpartition("[")[2])
        if not end and said & _CHOSEN and len(said - sides.COMPETITOR) <= 3:
            end = BEST
        if end and j not in shown:
            stem = tuple(word for word in outcomes.without_end(name) if word not in _CHOSEN)
            found.setdefault(stem, {BEST: [], WORST: []})[end].append(j)
    # Two questions may be worded quite differently.
    lone = {
        end: [stem for stem in found if found[stem][end] and not found[stem][-end]] for end in (BEST, WORST)
    }
    if len(lone[BEST]) == len(lone[WORST]) == 1:
        found[lone[BEST][0]][WORST] = found.pop(lone[WORST][0])[WORST]
    tasks = []
    for stem, ends in found.items():
        if len(ends[BEST]) == len(ends[WORST]):
            tasks += [(stem, Picks(*both)) for both in zip(ends[BEST], ends[WORST], strict=True)]
        elif not ends[WORST]:
            tasks += [(stem, Picks(best)) for best in ends[BEST]]
        elif not ends[BEST]:
            tasks += [(stem, Picks(None, worst)) for worst in ends[WORST]]
    return tasks


def abbreviated_ends(table: Table, among: Sequence[int]) -> list[sides.Couple]:
    """Numbered tasks such as ``b1, w1`` or ``MXD_1_b, MXD_1_w``, each with its two columns side by side."""
    found = sides.couples({j: table.columns[j].name for j in among}, [("b", "w")])
    found = [own for own in found if abs(own.first - own.second) == 1 and any(map(str.isdecimal, own.stem))]
    return found if len(found) > 1 else []


def picks_without_design(table: Table, among: Sequence[int]) -> list[int]:
    """The columns of several tasks whose picks are numbers, which mean nothing without the items shown."""
    columns = []
    for _, task in _ends(table.sample, among, []):
        if task.best is not None and task.worst is not None:
            ends = (table.sample.columns[j] for j in (task.best, task.worst))
            best, worst = (column.numbers[column.codes] for column in ends)
            both = np.isfinite(best) & np.isfinite(worst)
            are_whole = both.any() and not (best[both] % 1).any() and not (worst[both] % 1).any()
            if are_whole and (best == worst)[both].mean() <= _MAX_SAME_PICK:
                columns += [task.best, task.worst]
    return columns if len(columns) > 2 else []


def _stand_alone(table: Table, task: Picks, among: Sequence[int], options: Options) -> bool:
    """Whether a best and a worst pick from the same items, and are not the ends of a longer ordering."""
    if task.best is None or task.worst is None:
        return options.layout == "choices"
    between = [j for j in among if min(task.best, task.worst) < j < max(task.best, task.worst)]
    best, worst, *others = name_numbers([table.columns[j] for j in (task.best, task.worst, *between)])
    both = (best >= 0) & (worst >= 0)
    if not both.any() or (best == worst)[both].mean() > _MAX_SAME_PICK:
        return False
    if options.layout == "choices":
        return True
    picked = np.union1d(best[both], worst[both])
    if any(np.isin(names, picked).mean() > 0.5 for names in others):
        return False
    is_plain = all(not outcomes.without_end(name) for name in table.names((task.best, task.worst)))
    if holds_numbers([table.columns[task.best], table.columns[task.worst]]):
        numbers = [table.columns[j].numbers[table.columns[j].codes] for j in (task.best, task.worst)]
        either_way = (numbers[0] > numbers[1]).any() and (numbers[0] < numbers[1]).any()
        return is_plain and either_way and len(picked) > 2 and not np.nansum(np.concatenate(numbers) % 1)
    return is_plain or bool(np.intersect1d(best[both], worst[both]).size)
