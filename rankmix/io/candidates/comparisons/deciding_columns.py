"""The columns beside two sides that could decide between them: outcomes, scores, tallies and draws."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from rankmix.io.evidence.numbers import holds_numbers
from rankmix.io.evidence.outcomes import keys_of
from rankmix.io.notation import outcomes, sides
from rankmix.io.notation.headings import heading_place
from rankmix.io.notation.sides import Couple, word_set
from rankmix.io.values.comparisons import Pairs
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

_OUTCOME_WORDS = (sides.NAMES_WINNER, sides.NEUTRAL_OUTCOME | sides.LOSSES, sides.VAGUE_OUTCOME)
# Such a column is about something else than this match, or than all of it.
_NOT_THE_OUTCOME = word_set(
    "toss half ht predicted prediction expected prob probability odds rate pct elo rating rank seed streak "
    "previous last time method"
)
_OTHER_SCORES = word_set(
    "time strokes rating rank place position errors"
)  # Which way these run is not known.
_HIGHEST_CODE = 3
_FLAGS = outcomes.YES | outcomes.NO | {""}


class Standing(NamedTuple):
    """How plainly a heading names the outcome. Lower is plainer."""

    level: int
    is_qualified: bool

    @property
    def is_vague(self) -> bool:
        return self.level == len(_OUTCOME_WORDS) - 1


@dataclass
class Headed:
    """Some columns of a table's sample, known by the words of their headings."""

    table: Table
    among: Sequence[int]
    options: Options

    @cached_property
    def headings(self) -> dict[int, str]:
        return {j: self.table.columns[j].name for j in self.among}

    @cached_property
    def said(self) -> dict[int, frozenset[str]]:
        return {j: frozenset(sides.tokens(heading)) for j, heading in self.headings.items()}

    @cached_property
    def couples(self) -> list[Couple]:
        return sides.couples(self.headings, sides.SIDES)

    def are_numbers(self, columns: Sequence[int]) -> bool:
        return all(holds_numbers([self.table.columns[j]]) for j in columns)

    def are_flags(self, columns: Sequence[int]) -> bool:
        return all(_FLAGS.issuperset(keys_of(self.table.columns[j])) for j in columns)

    def standing(self, j: int) -> Standing | None:
        level = next((i for i, words in enumerate(_OUTCOME_WORDS) if words & self.said[j]), None)
        return None if level is None else Standing(level, len(self.said[j] - sides.FILLERS) > 1)

    def possible_outcomes(self, taken: Sequence[int]) -> list[int]:
        """Under any heading, but for one of a couple such as ``response_a``, which belongs to its side."""
        excluded = {*taken, *(j for couple in self.couples for j in couple.columns)}
        excluded |= {
            j for j in self.among if (place := heading_place(self.headings[j])) and place.called_place
        }
        return [j for j, said in self.said.items() if j not in excluded and not said & _NOT_THE_OUTCOME]

    def called_outcomes(self, taken: Sequence[int]) -> dict[int, Standing]:
        """The plainest first."""
        called = [(standing, j) for j in self.possible_outcomes(taken) if (standing := self.standing(j))]
        return {j: standing for standing, j in sorted(called)}

    def scores(self, couple: Couple, others: list[Couple]) -> tuple[int, int] | None:
        words = sides.SCORES if self.options.higher_is_better is None else sides.SCORES | _OTHER_SCORES
        if scores := self._of_sides(couple, others, words):
            return scores
        # Each side may be followed by its score under one heading, which pandas numbers.
        first, second = (j + 1 for j in couple.columns)
        names = {re.sub(r"\.\d+$", "", self.headings.get(j, "")) for j in (first, second)}
        if (
            len(names) == 1
            and self.said.get(first, frozenset()) & words
            and self.are_numbers([first, second])
        ):
            return first, second
        return None

    def tallies(self, couple: Couple) -> Pairs | None:
        bare = Pairs(couple.columns, couple.marks)
        if wins := self._of_sides(couple, self.couples, sides.WINS):
            return bare._replace(wins=wins, draws=self._called(sides.DRAWS, wins, beside=sides.WINS))
        own = frozenset(couple.marks[:1])
        won = self._called(word_set("wins won win w"), couple.columns, beside=own)[:1]
        lost = self._called(sides.LOSSES | {"l"}, couple.columns, beside=own)[:1]
        draws = self._called(sides.DRAWS, couple.columns)
        if won and lost:
            return bare._replace(wins=won + lost, draws=draws)
        total = self._called(sides.TOTALS, (*couple.columns, *won, *draws))
        if won and total and "wins" in self.said[won[0]]:
            return bare._replace(wins=won, total=total[0], draws=draws)
        return None

    def is_another_tally(self, j: int) -> bool:
        """Such as ``win.adj``, the wins and half the draws."""
        numbers = self.table.columns[j].numbers
        is_called_so = bool(self.said[j] & (sides.LOSSES | {"win", "wins"}))
        return is_called_so and self.are_numbers([j]) and bool((numbers > _HIGHEST_CODE).any())

    def times_won(self, couple: Couple) -> tuple[int, ...]:
        """Beside a winner and a loser, a column that says how often."""
        return self._called(word_set("wins times"), couple.columns)[:1]

    def draw_flags(self, couple: Couple) -> tuple[int, ...]:
        """Columns such as ``is_draw``, and beside a winner and a loser a result that is sometimes a draw."""
        called = self._called(sides.DRAWS - {"t"}, couple.columns, beside=sides.WINS)
        flags = tuple(j for j in called if self.are_flags([j]))
        if flags or couple.marks not in sides.WINNER_AND_LOSER:
            return flags
        results = (j for j, said in self.said.items() if said and said <= sides.NEUTRAL_OUTCOME)
        return tuple(j for j in results if j not in couple.columns and not self.are_numbers([j]))

    def _of_sides(
        self, couple: Couple, others: list[Couple], words: frozenset[str]
    ) -> tuple[int, int] | None:
        """The two columns under these words that belong to the sides, in the order of the sides."""
        fitting = [
            other
            for other in others
            if other.stem & words
            and other.stem <= words | sides.FILLERS | couple.stem
            and not set(other.columns) & set(couple.columns)
            and all(map(self._holds_quantities, other.columns))
        ]
        if not fitting:
            return None
        other = min(fitting, key=lambda other: (other.marks != couple.marks, len(other.stem)))
        same_order = (other.first < other.second) == (couple.first < couple.second)
        same_marks = other.marks[0][0] == couple.marks[0][0]
        return other.columns if same_marks or same_order else (other.second, other.first)

    def _holds_quantities(self, j: int) -> bool:
        return self.are_numbers([j]) or self.are_flags([j])

    def _called(
        self, words: frozenset[str], taken: Sequence[int], beside: frozenset[str] = frozenset()
    ) -> tuple[int, ...]:
        """The columns of quantities with one of these words, and nothing but fillers and those `beside`."""
        allowed = words | beside | sides.FILLERS | {"n", "count"}
        return tuple(
            j
            for j, said in self.said.items()
            if j not in taken and said & words and said <= allowed and self._holds_quantities(j)
        )
