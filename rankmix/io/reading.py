"""Read rankings from files and frames as people have them."""

import io
import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from inspect import signature
from typing import IO, Any, TypeAlias

import pandas as pd

from rankmix.data import cleaning
from rankmix.data.errors import DataError, warn
from rankmix.data.frames import to_pandas
from rankmix.data.rankings import Rankings, meaning_of_unranked
from rankmix.io.candidates.search import survey_of
from rankmix.io.decoding import as_utf8, content
from rankmix.io.files import FilePath
from rankmix.io.formats.delimited import delimited_table
from rankmix.io.formats.frame import frame_table
from rankmix.io.formats.parsing import format_of, read_ballot_file
from rankmix.io.formats.workbook import read_sheets, sheet_table
from rankmix.io.layouts.answers import read_question
from rankmix.io.values.account import listed, short
from rankmix.io.values.answers import Reading
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question, Survey

# The last stands for the frames of other libraries, which share no type.
Readable: TypeAlias = FilePath | IO[Any] | pd.DataFrame | Any
_Choice: TypeAlias = Callable[[list[Question]], list[Question]]


def read(
    path: Readable,
    *,
    columns: str | Iterable[Any] | None = None,
    layout: str | None = None,
    counts: str | bool | None = None,
    partial: str | None = None,
    items: Iterable[Any] | None = None,
    missing: Any = None,
    higher_is_better: bool | None = None,
    repeated: str | None = None,
    skipped: str | None = None,
    overvote: str | None = None,
    sheet: str | None = None,
    header: bool | None = None,
    skip_rows: int | None = None,
    delimiter: str | None = None,
    encoding: str | None = None,
) -> Rankings:
    """Read a ranking question from a table, a survey export or a ballot file.

    Most files need no option. The other columns become covariates, and ``describe()`` of the result
    says how the file was read. Where a file leaves something open, the error or warning names the
    option that settles it.

    Parameters
    ----------
    path : path, open file or DataFrame
        CSV, TSV, xlsx, PrefLib or BLT, also in gzip or zip. A frame may be of pandas, Polars or Arrow.
    columns : str or list of str, optional
        The name of a question, or its columns. ``"A..D"`` is a range, and ``"Q1_*"`` a pattern. For
        long form: the judge, the item, and the rank or score.
    layout : {"ranks", "orderings", "scores", "long", "transposed"}, optional
        ``"ranks"`` and ``"scores"`` have a column per item. ``"orderings"`` has a column per place, or
        a whole ordering in one cell. ``"long"`` has a row per judge and item, and ``"transposed"`` a
        row per item and a column per judge.
    counts : str or False, optional
        The column that says how many judges gave each row, or False for none.
    partial : {"top", "subset"}, optional
        What an unranked item means; see `Rankings`.
    items : list of str, optional
        All the items in their order, including any that nobody ranks.
    missing : value or list, optional
        More cell values that mean unranked, beside blanks, ``NA``, ``-`` and ``-99``.
    higher_is_better : bool, optional
        Says that the values are scores, and which way they run.
    repeated : {"first", "stop", "error"}, optional
        For a name that a ballot repeats. By default it counts where it first stands.
    skipped : {"close", "keep", "stop", "stop_at_two", "error"}, optional
        For a place that a ballot skips. By default the later places close up.
    overvote : {"stop", "skip", "tie", "error"}, optional
        For a place given to several items. By default the ballot ends there.
    sheet : str, optional
        The sheet of a workbook.
    header : bool, optional
        Whether the table starts with column names.
    skip_rows : int, optional
        The number of rows above the table.
    delimiter, encoding : str, optional
        The field separator and the character encoding of a text file.

    Raises
    ------
    DataError
        For a file that is damaged or ambiguous. It names the file, row, column and cause.

    Examples
    --------
    >>> read(pd.DataFrame({"ranking": ["c > a > b", "a > b = c"]})).ranks
    array([[2, 3, 1],
           [1, 2, 2]])
    """
    options = Options(**{name: value for name, value in locals().items() if name != "path"})
    (data,) = _read(path, options, _only).values()
    return data


def read_questions(path: Readable, **options: Any) -> dict[str, Rankings]:
    """Read every ranking question of a file, for the same judges, as `rankmix.fit` takes them.

    The options are those of `read`, and `columns` may list the names of the questions wanted.

    Examples
    --------
    >>> frame = pd.DataFrame({"tea:green": [1], "tea:black": [2], "cake:plum": [2], "cake:lemon": [1]})
    >>> read_questions(frame)["cake"].orderings()
    ['lemon > plum']
    """
    return _read(path, Options(**options), list)


# So that help and editors list the options.
read_questions.__signature__ = signature(read).replace(  # type: ignore[attr-defined]
    return_annotation=dict[str, Rankings]
)


def read_joint(path: Readable, **options: Any) -> Rankings | dict[str, Rankings]:
    """Several questions where the table or `columns` names them as belonging together, and else one."""
    found = _read(
        path, Options(**options), lambda found: found if all(q.joint for q in found) else _only(found)
    )
    return found if len(found) > 1 else next(iter(found.values()))


def read_like(
    path: Readable, *, fitted: dict[str, tuple[str, ...]], assumed: str | None, **options: Any
) -> Rankings | dict[str, Rankings]:
    """Read the questions that were fitted. `assumed` is `partial` where neither file nor option says it."""
    given = Options(**options)
    if len(fitted) > 1:
        return _read(path, given, lambda found: [q for q in found if q.name in fitted] or found, assumed)
    (items,) = fitted.values()
    path = to_pandas(path)
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        path = io.BytesIO(path.read())
    if given.columns is None and given.layout in (None, "ranks", "scores"):
        # Columns named after the items settle what a few rows could not.
        with suppress(ValueError):
            return next(iter(_read(path, replace(given, columns=items), _only, assumed).values()))
    if isinstance(path, io.BytesIO):
        path.seek(0)

    def matching(questions: list[Question]) -> list[Question]:
        named = [question for question in questions if set(question.items) == set(items)]
        return _only(named or questions)

    return next(iter(_read(path, given, matching, assumed).values()))


def _only(questions: list[Question]) -> list[Question]:
    if len(questions) > 1:
        names = [question.name for question in questions]
        raise DataError(
            f"there are {len(names)} ranking questions, {listed(names, 12)}; choose one, as with "
            f'columns="{short(names[0])}", or read them all with rankmix.read_questions'
        )
    return questions


def _read(
    source: Readable, options: Options, choose: _Choice, assumed: str | None = None
) -> dict[str, Rankings]:
    source = to_pandas(source)
    if not isinstance(source, str | os.PathLike | pd.DataFrame) and not hasattr(source, "read"):
        raise TypeError(f"expected a path, an open file or a DataFrame, not {type(source).__name__}")
    file = os.fspath(source) if isinstance(source, str | os.PathLike) else None
    try:
        readings = _readings(source, options, choose)
        for name, reading in readings.items():
            answers = reading.answers._replace(partial=reading.answers.partial or assumed)
            readings[name] = reading._replace(answers=answers)
        # Questions that are read together share one warning about their unranked items.
        unsaid = [reading.answers.rows for reading in readings.values() if reading.answers.partial is None]
        data = {name: _rankings(reading, options) for name, reading in readings.items()}
    except DataError as error:
        raise DataError(error.cause, file=file, row=error.row, column=error.column) from None
    for doubt in dict.fromkeys(doubt for reading in readings.values() for doubt in reading.account.doubts):
        warn(doubt)
    for rows in [rows for rows in unsaid if rows.short.any()][:1]:
        meaning_of_unranked(rows, options.partial)
    return data


def _rankings(reading: Reading, options: Options) -> Rankings:
    rows, items, stated = reading.answers
    if len(items) >= 2 and not len(rows.items):
        raise DataError("no row ranks anything")
    partial, notes = options.partial or stated or "top", reading.account.notes
    if partial == "subset" and rows.gapped.any():
        rows = cleaning.close_up(rows)
    if rows.short.any():
        meaning = "could stand anywhere" if partial == "subset" else "fill the free places"
        source = "given" if options.partial else "from the format" if stated else "assumed"
        notes = [*notes, f'Unranked items {meaning} (partial="{partial}", {source}).']
    return Rankings.internal_from_rows(rows, items, reading.counts, partial, reading.covariates, notes)


def _readings(source: Readable, options: Options, choose: _Choice) -> dict[str, Reading]:
    if isinstance(source, pd.DataFrame):
        return _answered(survey_of(frame_table(source, options), options), choose)
    raw, suffix = content(source)
    if raw.startswith(b"PK\x03\x04"):
        return _answered(_survey_in_workbook(raw, options), choose)
    if suffix in (".xlsx", ".xlsm") and raw.startswith(b"PK"):
        raise DataError("the workbook is damaged")
    options.refuse("a text file", "sheet")
    text, guessed = as_utf8(raw, options.encoding)
    del raw
    if kind := format_of(text, suffix):
        readings = {"ranking": read_ballot_file(text.decode(), kind, suffix, options)}
    else:
        table = delimited_table(text, options)
        del text
        readings = _answered(survey_of(table, options), choose)
    for reading in readings.values() if guessed else ():
        affected = [item for item in reading.answers.items if not item.isascii()]
        sentence = "The file is not UTF-8, and was read as Windows-1252"
        if affected:
            reading.account.doubt(f"{sentence}; if {listed(affected, 3)} is misspelled, name the encoding.")
        else:
            reading.account.note(f"{sentence}.")
    return readings


def _answered(survey: Survey, choose: _Choice) -> dict[str, Reading]:
    questions = choose(survey.questions)
    readings: dict[str, Reading] = {}
    for question in questions:
        name = question.name if question.name not in readings else f"{question.name} ({len(readings) + 1})"
        readings[name] = read_question(survey, question, questions)
    return readings


def _survey_in_workbook(raw: bytes, options: Options) -> Survey:
    """The one sheet that holds rankings."""
    surveys, errors = {}, []
    sheets = read_sheets(raw, options)
    for name in sorted(sheets, key=lambda name: -len(sheets[name])):
        try:
            surveys[name] = survey_of(sheet_table(name, sheets[name], options), options)
        except DataError as error:
            errors.append(DataError(f"sheet {name!r}: {error.cause}", row=error.row, column=error.column))
    recognised = [name for name, survey in surveys.items() if survey.questions[0].form != "unlike ranks"]
    if len(recognised) > 1:
        raise DataError(
            f'the sheets {listed(recognised)} hold rankings; choose one, as with sheet="{recognised[0]}"'
        )
    if not surveys:
        raise errors[0]
    name = (recognised or list(surveys))[0]
    if len(sheets) > 1:
        surveys[name].table.account.note(f"No ranking was found on {listed(set(sheets) - {name})}.")
    return surveys[name]
