"""The questions that `columns` asks for: by their names, or by columns, ranges and patterns."""

import fnmatch
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.candidates.known_columns import question_in
from rankmix.io.candidates.long_columns import by_contest
from rankmix.io.candidates.recognition import recognised_questions
from rankmix.io.evidence.labels import labelled_groups
from rankmix.io.evidence.people import named_columns
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question
from rankmix.io.values.table import Table

_MIN_PREFIX = 8  # The start of a question's name stands for it from this many characters.


def requested_questions(
    table: Table, usable: list[int], counts: int | None, options: Options
) -> list[Question]:
    """`counts` is the column of counts, which must not be asked for as well."""
    names = options.columns
    known = _KnownQuestions(table, usable, options)
    if len(names) == 1 and table.find(names[0]) is None and "," in names[0]:
        if question := known.named(names[0]):
            return [question]
        names = [name.strip() for name in names[0].split(",")]

    columns: list[int] = []
    questions: list[Question] = []
    for name in names:
        if (j := table.find(name)) is not None:
            columns.append(j)
        elif question := known.named(name):
            questions.append(question)
            columns += question.columns
        else:
            columns += _matching(table, name)
    if len(questions) == len(names):
        return [replace(question, joint=True) for question in questions]
    if len(set(columns)) < len(columns) or counts in columns:
        raise DataError("columns and counts name one column twice")
    question = question_in(table, columns, options)
    answers = question.columns[1:] if question.form == "long" else question.columns
    if taken := set(answers).intersection(named_columns(table, options)):
        raise DataError(
            "this column holds answers, so it cannot be named in judges or sample_weight too",
            column=table.columns[min(taken)].name,
        )
    return by_contest(table, question, options) if question.form == "long" else [question]


@dataclass
class _KnownQuestions:
    """The table's questions by name. It is searched once, and only if some name is no column."""

    table: Table
    usable: list[int]
    options: Options

    @cached_property
    def _recognised(self) -> dict[str, Question]:
        questions = recognised_questions(self.table, self.usable, self.options)
        return {question.name: question for question in questions}

    @cached_property
    def _groups(self) -> dict[str, list[int]]:
        return labelled_groups(self.table, self.usable)

    def named(self, name: str) -> Question | None:
        """A question by its name, or by a start of it that no other has."""
        labels = list(dict.fromkeys([*self._recognised, *self._groups]))
        key = folded(name)
        matches = [label for label in labels if folded(label) == key]
        if not matches and len(key) >= _MIN_PREFIX:
            matches = [label for label in labels if folded(label).startswith(key.removesuffix("..."))]
        if len(matches) != 1:
            return None
        (label,) = matches
        if label in self._recognised:
            return self._recognised[label]
        return replace(question_in(self.table, self._groups[label], self.options), name=label)


def requested_columns(table: Table, names: Sequence[str]) -> list[int] | None:
    """The columns of these names, ranges, patterns and shared headings, or None if one is none of those."""
    if len(names) == 1 and table.find(names[0]) is None and "," in names[0]:
        names = [name.strip() for name in names[0].split(",")]
    columns: list[int] = []
    for name in names:
        if (j := table.find(name)) is not None:
            columns.append(j)
        elif group := [j for j, column in enumerate(table.columns) if column.heading.question == name]:
            columns += group
        else:
            try:
                columns += _matching(table, name)
            except DataError:
                return None
    return columns


def _matching(table: Table, pattern: str) -> list[int]:
    """The columns of a range such as ``A..D``, or of a pattern such as ``Q1_*``."""
    first_name, _, last_name = pattern.partition("..")
    first, last = table.find(first_name), table.find(last_name)
    if first is not None and last is not None and first <= last:
        matches = list(range(first, last + 1))
    else:
        glob = pattern.replace("[", "[[]")
        matches = [j for j, column in enumerate(table.columns) if fnmatch.fnmatchcase(column.name, glob)]
    if not matches:
        raise DataError(
            f"there is no single column or question {pattern!r}; the columns are {table.listed_columns()}"
        )
    return [j for j in matches if not table.columns[j].heading.auxiliary] or matches
