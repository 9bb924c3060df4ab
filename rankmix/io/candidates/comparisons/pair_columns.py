"""Find two sides, and the columns that decide between them."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import numpy as np

from rankmix.data.errors import DataError
from rankmix.io.evidence.labels import is_called
from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.evidence.outcomes import keys_of, name_numbers, read_outcomes
from rankmix.io.notation import outcomes, sides
from rankmix.io.notation.headings import COUNT, JUDGE, heading_place
from rankmix.io.notation.sides import Couple
from rankmix.io.values.account import listed
from rankmix.io.values.comparisons import Pairs
from rankmix.io.values.options import TALLIES, Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_MAX_AGAINST_ITSELF = 0.3  # Two columns that agree in a larger share of the rows are no opponents.
_MAX_TRIED = 12  # The couples that are tried as sides, and the columns that are tried under any heading.
_MAX_CODES = 9  # A column with more distinct cells holds no codes of outcomes.
_OUTCOME_WORDS = (sides.NAMES_WINNER, sides.NEUTRAL_OUTCOME | sides.LOSSES, sides.VAGUE_OUTCOME)
# Such a column is about something else than this match, or than all of it.
_NOT_THE_OUTCOME = sides.word_set(
    "toss half ht predicted prediction expected prob probability odds rate pct elo rating rank seed streak "
    "previous last time margin method"
)
# Sides under these words are never the first and second choices of a ballot.
_SURELY_OPPONENTS = sides.word_set("home left white red opponent team player model fighter")

COLUMNS_ADVICE = (
    'pass layout="pairs", and name in columns the winner and the loser, or the two sides and then '
    "the outcome, their two scores, or the wins of each and any draws"
)


def pair_question(table: Table, among: Sequence[int], options: Options) -> Question | None:
    """The pairs among these columns. They are not sure where the table does not show who won."""
    search = _Search(table.sample, list(among), options)
    unsure = None
    for pairs, is_sure in search.readings():
        if is_sure:
            return _question(table, pairs, search.doubts(pairs))
        unsure = unsure or pairs
    return unsure and Question("pairs", "pairs", unsure.columns, sure=False, parts=unsure)


def _question(table: Table, pairs: Pairs, doubts: tuple[str, ...] = ()) -> Question:
    return Question("pairs", "pairs", pairs.columns, doubts=doubts, parts=pairs)


def lone_sides(table: Table, among: Sequence[int], options: Options) -> list[str]:
    """The names of two columns that plainly hold opponents, for a table that has no outcome."""
    for couple in _Search(table.sample, list(among), options).opponents:
        if _SURELY_OPPONENTS & (couple.stem | set(couple.marks)) and couple.stem <= sides.COMPETITOR:
            return table.names(couple.columns)
    return []


def pairs_in_order(table: Table, chosen: Sequence[int], options: Options) -> Question:
    """Pairs in columns whose parts only their order shows."""
    if len(chosen) < 2:
        raise DataError(f"a pair takes two columns or more; {COLUMNS_ADVICE}")
    first, second, *rest = chosen
    found = sides.couples({j: table.columns[j].name for j in (first, second)}, sides.SIDES)
    if len(rest) == 1 and found:
        return _question(table, Pairs(found[0].columns, found[0].marks, outcome=rest[0]))
    if len(rest) <= 1:
        return _question(table, Pairs((first, second), outcome=rest[0] if rest else None))
    said = [set(sides.tokens(name)) for name in table.names(rest)]
    if (
        len(rest) > 2
        or options.codes == TALLIES
        or all(words & (sides.WINS | sides.LOSSES) for words in said)
    ):
        return _question(table, Pairs((first, second), wins=tuple(rest[:2]), draws=tuple(rest[2:])))
    if options.higher_is_better is not None or all(words & sides.SCORES for words in said):
        return _question(table, Pairs((first, second), scores=(rest[0], rest[1])))
    raise DataError(
        f"{listed(table.names(rest))} could be the scores of one match or the wins in several; for scores "
        'pass higher_is_better=True or higher_is_better=False, and for wins pass codes="tallies"'
    )


@dataclass
class _Search:
    table: Table  # A sample.
    among: list[int]
    options: Options

    @cached_property
    def _said(self) -> dict[int, frozenset[str]]:
        return {j: frozenset(sides.tokens(self.table.columns[j].name)) for j in self.among}

    @cached_property
    def _headings(self) -> dict[int, str]:
        return {j: self.table.columns[j].name for j in self.among}

    @cached_property
    def _couples(self) -> list[Couple]:
        return sides.couples(self._headings, sides.SIDES)

    @cached_property
    def opponents(self) -> list[Couple]:
        return self._holding_items(self._couples)

    def readings(self) -> Iterator[tuple[Pairs, bool]]:
        """Each way to read pairs, the best first, and whether it shows who won."""
        for couple in self.opponents:
            yield from self._decided(couple)
        decided = sides.couples(self._headings, sides.WINNER_AND_LOSER)
        for couple in self._holding_items(decided):
            scores = self._scores(couple, decided)
            yield Pairs(couple.columns, couple.marks, scores=scores, draws=self._draw_flags(couple)), True
        yield from self._under_any_headings()

    def doubts(self, pairs: Pairs) -> tuple[str, ...]:
        if pairs.outcome is None or self.options.columns is not None:
            return ()
        if not any(words & self._said[pairs.outcome] for words in _OUTCOME_WORDS):
            name = self._headings[pairs.outcome]
            return (
                f"Guessed that {name!r} names the winner; to confirm, name it after the sides in columns.",
            )
        standing = self._standing(pairs.outcome)
        chosen = read_outcomes(self.table, pairs, self.options).values
        for j in self._outcome_columns(pairs.columns):
            other = read_outcomes(self.table, pairs._replace(outcome=j), self.options)
            if (
                self._standing(j) == standing
                and other.are_shown
                and (other.values == 1 - chosen)[chosen != 0.5].any()
            ):
                names = self._headings[pairs.outcome], self._headings[j]
                return (
                    f"The outcome was read from {names[0]!r}, though {names[1]!r} holds another; to choose, "
                    "name the two sides and the outcome in columns.",
                )
        return ()

    def _holding_items(self, couples: list[Couple]) -> list[Couple]:
        """Those that could be opponents, with names before numbers."""
        fitting = [couple for couple in couples if self._could_be_opponents(couple)]
        fitting.sort(
            key=lambda couple: (
                not couple.stem <= sides.COMPETITOR,
                self._are_numbers(couple.columns),
                "id" in couple.stem,
            )
        )
        return fitting[:_MAX_TRIED]

    def _are_numbers(self, columns: Sequence[int]) -> bool:
        return all(holds_numbers([self.table.columns[j]]) for j in columns)

    def _could_be_opponents(self, couple: Couple) -> bool:
        columns = [self.table.columns[j] for j in couple.columns]
        place = heading_place(columns[0].name)
        if place and place.called_place and not couple.stem <= sides.COMPETITOR | {"choice"}:
            return False
        called_items = couple.stem <= sides.COMPETITOR
        if all(not np.isinf(column.numbers).any() and "1st" not in column.texts for column in columns):
            numbers = np.concatenate([column.numbers for column in columns])
            numbers = set(numbers[~np.isnan(numbers)].tolist())
            are_ranks = numbers <= {1, 2} or (
                numbers <= {0, 1, 2} and not couple.stem and "i" not in couple.marks
            )
            is_spelled = any(text[:1].isalpha() and text[-1:].isdigit() for text in columns[0].texts)
            if not is_spelled and (are_ranks or not called_items or any(number % 1 for number in numbers)):
                return False
        first, second = name_numbers(columns)
        both = (first >= 0) & (second >= 0)
        if not both.any() or (first == second)[both].mean() > _MAX_AGAINST_ITSELF:
            return False
        return called_items or bool(np.intersect1d(first[both], second[both]).size)

    def _decided(self, couple: Couple) -> Iterator[tuple[Pairs, bool]]:
        bare = Pairs(couple.columns, couple.marks)
        tallies = self._tallies(couple)
        scores = self._scores(couple, self._couples)
        taken = (*couple.columns, *(tallies.columns if tallies else ()), *(scores or ()))
        flagged = bare._replace(scores=scores, draws=self._draw_flags(couple))
        could_be_ballot = "choice" in couple.stem or "first" in couple.marks
        unshown = []
        for j in self._outcome_columns(taken):
            if j in flagged.draws or self.options.higher_is_better is not None:
                continue
            pairs = flagged._replace(outcome=j)
            is_vague = self._standing(j)[0] == len(_OUTCOME_WORDS) - 1
            if is_vague and could_be_ballot:
                continue
            could_be_codes = not is_vague or len(self.table.columns[j].labels) <= _MAX_CODES
            if read_outcomes(self.table, pairs, self.options).are_shown:
                yield pairs, True
            elif couple.stem <= sides.COMPETITOR and could_be_codes:
                unshown.append(pairs)
        are_flags = tallies and all(
            np.nanmax(self.table.columns[j].numbers, initial=0) <= 1 for j in tallies.wins
        )
        if scores and not (are_flags and self.options.higher_is_better is None):
            yield bare._replace(scores=scores), True
        # Beside a winner that cannot be read, wins are more likely each side's record.
        if tallies and (are_flags or not unshown):
            yield tallies, True
        yield from ((pairs, False) for pairs in unshown)
        if not could_be_ballot and not unshown and not self._are_numbers(couple.columns):
            for j in [j for j in self.among if j not in taken and not self._said[j] & _NOT_THE_OUTCOME][
                :_MAX_TRIED
            ]:
                found = read_outcomes(self.table, bare._replace(outcome=j), self.options)
                is_varied = {0.0, 1.0} <= set(found.values.tolist())
                if is_varied and not found.n_unread and _SURELY_OPPONENTS & (couple.stem | set(couple.marks)):
                    yield bare._replace(outcome=j), True

    def _standing(self, j: int) -> tuple[int, bool]:
        """How plainly a heading names the outcome: lower is plainer."""
        level = next(i for i, words in enumerate(_OUTCOME_WORDS) if words & self._said[j])
        return level, len(self._said[j] - sides.FILLERS) > 1

    def _outcome_columns(self, taken: Sequence[int]) -> list[int]:
        called = [
            j
            for j, said in self._said.items()
            if j not in taken
            and not said & _NOT_THE_OUTCOME
            and any(said & words for words in _OUTCOME_WORDS)
        ]
        # One of a couple, such as `response_a`, belongs to its side.
        coupled = {j for couple in self._couples for j in couple.columns}
        return sorted((j for j in called if j not in coupled), key=self._standing)[:_MAX_TRIED]

    def _beside(self, couple: Couple, others: list[Couple], words: frozenset[str]) -> tuple[int, int] | None:
        """The two columns under these words that belong to the sides, in the order of the sides."""
        fitting = [
            other
            for other in others
            if other.stem & words
            and other.stem <= words | sides.FILLERS | couple.stem
            and not set(other.columns) & set(couple.columns)
            and all(self._holds_quantities(j) for j in other.columns)
        ]
        if not fitting:
            return None
        other = min(fitting, key=lambda other: (other.marks != couple.marks, len(other.stem)))
        same_order = (other.first < other.second) == (couple.first < couple.second)
        same_marks = other.marks[0][0] == couple.marks[0][0]
        return other.columns if same_marks or same_order else (other.second, other.first)

    def _holds_quantities(self, j: int) -> bool:
        column = self.table.columns[j]
        return holds_numbers([column]) or set(keys_of(column)) <= outcomes.YES | outcomes.NO | {""}

    def _scores(self, couple: Couple, others: list[Couple]) -> tuple[int, int] | None:
        words = sides.SCORES
        if self.options.higher_is_better is not None:
            words |= sides.word_set("time strokes rating rank place position errors")
        return self._beside(couple, others, words)

    def _tallies(self, couple: Couple) -> Pairs | None:
        bare = Pairs(couple.columns, couple.marks)
        if wins := self._beside(couple, self._couples, sides.WINS):
            return bare._replace(wins=wins, draws=self._called(sides.DRAWS, sides.WINS, wins))
        own = frozenset(couple.marks[:1])
        won = self._called(sides.word_set("wins won win w"), own, couple.columns)[:1]
        lost = self._called(sides.LOSSES | {"l"}, own, couple.columns)[:1]
        draws = self._called(sides.DRAWS, frozenset(), couple.columns)
        if won and lost:
            return bare._replace(wins=won + lost, draws=draws)
        total = self._called(sides.TOTALS, frozenset(), (*couple.columns, *won, *draws))
        if won and total and "wins" in self._said[won[0]]:
            return bare._replace(wins=won, total=total[0], draws=draws)
        return None

    def _called(self, words: frozenset[str], beside: frozenset[str], taken: Sequence[int]) -> tuple[int, ...]:
        """The columns of quantities with one of these words, and nothing but fillers and those `beside`."""
        return tuple(
            j
            for j, said in self._said.items()
            if j not in taken
            and said & words
            and said <= words | beside | sides.FILLERS | {"n"}
            and self._holds_quantities(j)
        )

    def _draw_flags(self, couple: Couple) -> tuple[int, ...]:
        """Columns such as ``is_draw``, and beside a winner and a loser a result that is sometimes a draw."""
        flags = self._called(sides.DRAWS - {"t"}, sides.WINS, couple.columns)
        flags = tuple(
            j for j in flags if set(keys_of(self.table.columns[j])) <= outcomes.YES | outcomes.NO | {""}
        )
        if flags or couple.marks not in sides.WINNER_AND_LOSER:
            return flags
        return tuple(
            j
            for j, said in self._said.items()
            if j not in couple.columns
            and said <= sides.NEUTRAL_OUTCOME
            and not self._are_numbers([j])
            and said
        )

    def _under_any_headings(self) -> Iterator[tuple[Pairs, bool]]:
        """Two columns of names, one of which stands again under a heading such as ``winner``."""
        winners = [j for j in self.among if self._said[j] in ({"winner"}, {"chosen"})]
        texts = [
            j
            for j in self.among
            if j not in winners
            and not self._are_numbers([j])
            and not is_called(self.table.columns[j], JUDGE, COUNT)
            and not heading_place(self._headings[j])
        ]
        for j in winners[:1]:
            winner, *others = name_numbers([self.table.columns[i] for i in (j, *texts[:_MAX_TRIED])])
            holding = [
                i
                for i, names in zip(texts, others, strict=False)
                if ((names == winner) & (winner >= 0)).any()
            ]
            for first, second in combinations(holding, 2) if len(holding) == 2 else ():
                pairs = Pairs((first, second), outcome=j)
                found = read_outcomes(self.table, pairs, self.options)
                if found.by == "name" and found.are_shown:
                    yield pairs, True
