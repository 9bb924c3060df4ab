"""Find two sides, and choose what decides between them."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from rankmix.data.comparisons import A_WON, B_WON, DRAW
from rankmix.data.errors import DataError
from rankmix.io.candidates.comparisons.deciding_columns import Headed
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.outcomes import Outcomes, name_numbers, read_outcomes
from rankmix.io.notation import sides
from rankmix.io.notation.headings import COUNT, JUDGE, PERSON, heading_place
from rankmix.io.notation.sides import Couple
from rankmix.io.values.account import listed
from rankmix.io.values.comparisons import Pairs
from rankmix.io.values.options import TALLIES, Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_MAX_AGAINST_ITSELF = 0.3  # Two columns that agree in a larger share of the rows are no opponents.
_MAX_TRIED = 12  # Of the couples as sides, and of the columns as the outcome.
_MAX_CODES = 12  # Under a vague heading, a column with more distinct cells holds no codes.
_MANY_ROWS = 20
_N_OUTCOMES = 3
_MIN_AGREEMENT = 0.9  # The share of the rows in which codes must follow the scores to be explained by them.
# Sides under these words are never the first and second choices of a ballot.
_SURELY_OPPONENTS = sides.word_set("home left white red opponent team player model fighter stim stimulus")
_COULD_COUNT = (("won", "lost"), ("win", "loss"), ("w", "l"))
_WORDING = sides.word_set("text title label description statement idea")

COLUMNS_ADVICE = (
    'pass layout="pairs", and name in columns the winner and the loser, or the two sides and then '
    "the outcome, their two scores, or the wins of each and any draws"
)


def pair_question(table: Table, among: Sequence[int], options: Options) -> Question | None:
    """The pairs among these columns. They are not sure where the table does not show who won."""
    headed = Headed(table.sample, among, options)
    unsure = None
    for pairs, is_sure in _readings(headed):
        if is_sure:
            return _question(_with_texts(table, headed, pairs), _doubts(headed, pairs))
        unsure = unsure or pairs
    return None if unsure is None else Question("pairs", "pairs", unsure.columns, sure=False, parts=unsure)


def _question(pairs: Pairs, doubts: tuple[str, ...] = ()) -> Question:
    return Question("pairs", "pairs", pairs.columns, doubts=doubts, parts=pairs)


def _with_texts(table: Table, headed: Headed, pairs: Pairs) -> Pairs:
    """``Winner Text`` takes the place of ``Winner ID``, if texts and identifiers match one to one."""
    options = headed.options
    if pairs.marks is None or "id" not in headed.said[pairs.sides[0]] or options.columns is not None:
        return pairs
    if pairs.outcome is not None and read_outcomes(headed.table, pairs, options).by == "name":
        return pairs
    for couple in sides.couples(headed.headings, [pairs.marks]):
        if couple.stem & _WORDING and couple.stem <= _WORDING | sides.COMPETITOR:
            columns = [table.columns[j] for j in couple.columns]
            texts = np.concatenate(name_numbers(columns))
            ids = np.concatenate(name_numbers([table.columns[j] for j in pairs.sides]))
            matches = pd.DataFrame({"id": ids, "text": texts})[ids >= 0].drop_duplicates()
            is_wanted = options.items is None or not set(options.items).isdisjoint(columns[0].texts)
            if is_wanted and matches.id.is_unique and matches.text.is_unique and matches.text.min() >= 0:
                return pairs._replace(sides=couple.columns)
    return pairs


def lone_sides(table: Table, among: Sequence[int], options: Options) -> tuple[int, ...]:
    """Two columns that plainly hold opponents, for a table that has no outcome."""
    headed = Headed(table.sample, among, options)
    for couple in _opponents(headed, headed.couples):
        if _is_surely_opposed(couple) and couple.stem <= sides.COMPETITOR:
            return couple.columns
    return ()


def lone_tallies(table: Table, among: Sequence[int], options: Options) -> tuple[int, ...]:
    """Two columns that could count wins and losses, for a table in which no sides were found."""
    headed = Headed(table.sample, among, options)
    ordered = _opponents(headed, sides.couples(headed.headings, sides.WINNER_AND_LOSER))
    return next((couple.columns for couple in ordered if _could_be_tallies(headed, couple)), ())


def _could_be_tallies(headed: Headed, couple: Couple) -> bool:
    """Numbers under ``won`` and ``lost`` may be a record, unless no other column could say whose."""
    if couple.stem or couple.marks not in _COULD_COUNT or not headed.are_numbers(couple.columns):
        return False
    others = (headed.table.columns[j] for j in headed.among if j not in couple.columns)
    return not all(is_called(column, JUDGE, PERSON, COUNT) for column in others)


def pairs_in_order(table: Table, chosen: Sequence[int], options: Options) -> Question:
    """Pairs in columns whose parts only their order shows."""
    if len(chosen) < 2:
        raise DataError(f"a pair takes two columns or more; {COLUMNS_ADVICE}")
    first, second, *rest = chosen
    found = sides.couples({j: table.columns[j].name for j in (first, second)}, sides.SIDES)
    if len(rest) == 1 and found:
        return _question(Pairs(found[0].columns, found[0].marks, outcome=rest[0]))
    if len(rest) <= 1:
        return _question(Pairs((first, second), outcome=rest[0] if rest else None))
    said = [set(sides.tokens(name)) for name in table.names(rest)]
    if (
        len(rest) > 2
        or options.codes == TALLIES
        or all(words & (sides.WINS | sides.LOSSES) for words in said)
    ):
        return _question(Pairs((first, second), wins=tuple(rest[:2]), draws=tuple(rest[2:])))
    if options.higher_is_better is not None or all(words & sides.SCORES for words in said):
        return _question(Pairs((first, second), scores=(rest[0], rest[1])))
    raise DataError(
        f"{listed(table.names(rest))} could be the scores of one match or the wins in several; for scores "
        'pass higher_is_better=True or higher_is_better=False, and for wins pass codes="tallies"'
    )


def _readings(headed: Headed) -> Iterator[tuple[Pairs, bool]]:
    """Each way to read pairs, the best first, and whether it shows who won."""
    for couple in _opponents(headed, headed.couples):
        yield from _decided(headed, couple)
    ordered = sides.couples(headed.headings, sides.WINNER_AND_LOSER)
    for couple in _opponents(headed, ordered):
        if _could_be_tallies(headed, couple):
            continue
        pairs = Pairs(couple.columns, couple.marks, draws=headed.draw_flags(couple))
        wins = () if pairs.draws else headed.times_won(couple)
        yield pairs._replace(wins=wins, scores=None if wins else headed.scores(couple, ordered)), True
    if unmarked := _under_any_headings(headed):
        yield unmarked, True


def _is_surely_opposed(couple: Couple) -> bool:
    return bool(_SURELY_OPPONENTS & (couple.stem | set(couple.marks)))


def _opponents(headed: Headed, couples: list[Couple]) -> list[Couple]:
    """Those that could hold opponents, with names before numbers."""

    def unlikeliness(couple: Couple) -> tuple[bool, bool, bool]:
        return not couple.stem <= sides.COMPETITOR, headed.are_numbers(couple.columns), "id" in couple.stem

    fitting = (couple for couple in couples if _could_be_opponents(headed, couple))
    return sorted(fitting, key=unlikeliness)[:_MAX_TRIED]


def _could_be_opponents(headed: Headed, couple: Couple) -> bool:
    columns = [headed.table.columns[j] for j in couple.columns]
    place = heading_place(columns[0].name)
    if place and place.called_place and not couple.stem <= sides.COMPETITOR | {"choice"}:
        return False
    called_items = couple.stem <= sides.COMPETITOR
    numbers = np.concatenate([column.numbers for column in columns])
    has_names = any(text[:1].isalpha() and text[-1:].isdigit() for text in columns[0].texts)  # Such as T1.
    if not np.isinf(numbers).any() and not has_names:
        values = set(numbers[~np.isnan(numbers)].tolist())
        could_count_from_0 = couple.stem or couple.marks in (("i", "j"), ("winner", "loser"))
        are_ranks = values <= ({1, 2} if could_count_from_0 else {0, 1, 2}) and headed.options.layout is None
        if are_ranks or not called_items or any(value % 1 for value in values):
            return False
    first, second = name_numbers(columns)
    both = (first >= 0) & (second >= 0)
    if not both.any() or (first == second)[both].mean() > _MAX_AGAINST_ITSELF:
        return False
    return called_items or bool(np.intersect1d(first[both], second[both]).size)


def _decided(headed: Headed, couple: Couple) -> Iterator[tuple[Pairs, bool]]:
    """A column that shows the winner goes first, then scores, then tallies, then codes."""
    table, options = headed.table, headed.options
    bare = Pairs(couple.columns, couple.marks)
    scores = headed.scores(couple, headed.couples)
    if options.higher_is_better is not None:
        if scores:
            yield bare._replace(scores=scores), True
        return
    tallies = headed.tallies(couple)
    if couple.marks[0] == "row":  # Without tallies, a row and a column are more likely a place in a field.
        if tallies:
            yield tallies, True
        return
    draws = headed.draw_flags(couple)
    taken = (*couple.columns, *(tallies.columns if tallies else ()), *(scores or ()), *draws)
    could_be_ballot = "choice" in couple.stem or "first" in couple.marks

    coded: list[Pairs] = []
    for j, standing in list(headed.called_outcomes(taken).items())[:_MAX_TRIED]:
        pairs = bare._replace(outcome=j, scores=scores, draws=draws)
        is_margin = (table.columns[j].numbers < 0).any()
        could_be_codes = is_margin or len(table.columns[j].labels) <= _MAX_CODES
        if tallies and headed.is_another_tally(j):
            continue
        found = read_outcomes(table, pairs, options)
        if could_be_ballot and (standing.is_vague or (found.by == "name" and B_WON not in found.values)):
            continue
        if found.are_shown:
            yield pairs, True
        elif couple.stem <= sides.COMPETITOR and (
            not standing.is_vague or (could_be_codes and not (scores or tallies))
        ):
            coded.append(pairs)

    # Beside codes that they do not explain, scores and wins are more likely each side's record.
    if tallies and headed.are_flags(tallies.wins):
        yield tallies, True
    if scores and (not coded or _follows_scores(table, coded[0])):
        yield bare._replace(scores=scores), True
    if tallies and not coded:
        yield tallies, True
    for pairs in coded:
        yield pairs, False
    is_opposed = _is_surely_opposed(couple)
    if (is_opposed or not could_be_ballot) and not coded and not headed.are_numbers(couple.columns):
        for j in headed.possible_outcomes(taken)[:_MAX_TRIED]:
            found = read_outcomes(table, bare._replace(outcome=j), options)
            # Whatever the headings say, chance does not name one of two items in row after row.
            is_telling = is_opposed or (found.by == "name" and np.isfinite(found.values).sum() >= _MANY_ROWS)
            if is_telling and _is_flawless(found):
                yield bare._replace(outcome=j), True


def _is_flawless(found: Outcomes) -> bool:
    return {A_WON, B_WON} <= set(found.values.tolist()) and not found.n_unread


def _follows_scores(table: Table, pairs: Pairs) -> bool:
    """Whether each cell of the outcome goes with one result of the scores, or the cells are no codes."""
    assert pairs.outcome is not None
    assert pairs.scores is not None
    first, second = (table.columns[j].numbers[table.columns[j].codes] for j in pairs.scores)
    column = table.columns[pairs.outcome]
    played = np.isfinite(first) & np.isfinite(second)
    together = pd.crosstab(column.codes[played], np.sign(first[played] - second[played])).to_numpy()
    return (
        len(column.labels) > _MAX_CODES
        or together.max(axis=1, initial=0).sum() >= _MIN_AGREEMENT * played.sum()
    )


def _under_any_headings(headed: Headed) -> Pairs | None:
    """Two columns of names, one of which stands again under a heading such as ``winner``."""
    table = headed.table
    winner = next((j for j, said in headed.said.items() if said in ({"winner"}, {"chosen"})), None)
    if winner is None:
        return None
    # Numbers, and headings such as "first" and "second", must fit without a slip and in both ways.
    for couple in headed.couples[:_MAX_TRIED] if len(table.columns[winner].labels) > _N_OUTCOMES else ():
        pairs = Pairs(couple.columns, couple.marks, outcome=winner)
        if winner not in couple.columns:
            found = read_outcomes(table, pairs, headed.options)
            if found.by == "name" and _is_flawless(found):
                return pairs
    texts = [
        j
        for j, heading in headed.headings.items()
        if j != winner
        and not (
            headed.are_numbers([j]) or is_called(table.columns[j], JUDGE, COUNT) or heading_place(heading)
        )
    ]
    won, *others = name_numbers([table.columns[j] for j in (winner, *texts[:_MAX_TRIED])])
    holding = [j for j, names in zip(texts, others, strict=False) if ((names == won) & (won >= 0)).any()]
    if len(holding) != 2:
        return None
    pairs = Pairs((holding[0], holding[1]), outcome=winner)
    found = read_outcomes(table, pairs, headed.options)
    return pairs if found.by == "name" and found.are_shown else None


def _doubts(headed: Headed, pairs: Pairs) -> tuple[str, ...]:
    """About the column of the outcome."""
    if pairs.outcome is None or headed.options.columns is not None:
        return ()
    name = headed.headings[pairs.outcome]
    remedy = "name the two sides and the outcome in columns."
    if headed.standing(pairs.outcome) is None:
        return (f"Guessed that {name!r} says who won; to confirm, {remedy}",)
    chosen = read_outcomes(headed.table, pairs, headed.options).values
    for j, standing in headed.called_outcomes(pairs.columns).items():
        if standing == headed.standing(pairs.outcome):
            other = read_outcomes(headed.table, pairs._replace(outcome=j), headed.options)
            if other.are_shown and ((other.values == 1 - chosen) & (chosen != DRAW)).any():
                rival = headed.headings[j]
                return (f"The outcome is from {name!r}, though {rival!r} holds another; to choose, {remedy}",)
    return ()
