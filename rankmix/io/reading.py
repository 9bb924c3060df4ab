"""Read rankings from files and frames as people have them.

A file's way in is a line, which `_readings` and `_read` follow from top to bottom:

1. `decoding` unpacks and decodes the bytes, and gives a `Content`.
2. `formats` gives a `Table` or a `Workbook`, with the help of `tables`. A ballot file says what it holds,
   so it gives its `Reading` at once.
3. `candidates` lists the questions that a table could hold, each with its doubts: `Candidates`.
4. `choice` makes one `Choice` among them.
5. `layouts` reads the answers to each chosen question: a `Reading`.
6. Each reading, with any `item_table` beside it, becomes `Rankings`, and its doubts become warnings.

No stage imports another. They share the `values` that they hand on, the `notation` of cells and headings,
the `evidence` about a table's columns, and the `ballot_rules`.
"""

import io
import os
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from inspect import signature
from typing import IO, Any, TypeAlias

import pandas as pd

from rankmix.data.errors import warn
from rankmix.data.frames import to_pandas
from rankmix.data.paths import FilePath
from rankmix.data.rankings import ASSUMING_TOP, Rankings
from rankmix.io.candidates.search import find_candidates
from rankmix.io.choice import Selector, choose, only_question
from rankmix.io.decoding import decode
from rankmix.io.files import naming_file
from rankmix.io.formats.parsing import parse
from rankmix.io.item_table import with_item_table
from rankmix.io.layouts.answers import read_choice
from rankmix.io.values.account import listed
from rankmix.io.values.answers import Reading
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options
from rankmix.io.values.question import Question

# The last stands for the frames of other libraries, which share no type.
Readable: TypeAlias = FilePath | IO[Any] | pd.DataFrame | Any


def read(
    path: Readable,
    *,
    columns: str | Iterable[Any] | None = None,
    layout: str | None = None,
    counts: str | bool | None = None,
    judges: str | bool | None = None,
    sample_weight: str | bool | None = None,
    item_covariates: Any = None,
    codes: str | Iterable[Any] | None = None,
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
    """Read rankings, pairs or choices from a table, a survey export or a ballot file.

    Most files need no option. The other columns become covariates, and ``describe()`` of the result
    says how the file was read. Where a file leaves something open, the error or warning names the
    option that settles it.

    Parameters
    ----------
    path : path, open file or DataFrame
        CSV, TSV, xlsx, PrefLib or BLT, also in gzip or zip. A frame may be of pandas, Polars or Arrow.
    columns : str or list of str, optional
        The name of a question, or its columns. ``"A..D"`` is a range, and ``"Q1_*"`` a pattern. For
        long form: the judge, the item, and the rank or score. For pairs: the winner and the loser, or the
        two sides and what decides. For choices: the items shown, the best and any worst.
    layout : {"ranks", "orderings", "scores", "long", "transposed", "pairs", "choices"}, optional
        ``"ranks"`` and ``"scores"`` have a column per item. ``"orderings"`` has a column per place, or
        a whole ordering in one cell. ``"long"`` has a row per judge and item, and ``"transposed"`` a
        row per item and a column per judge. ``"pairs"`` are matches or votes between two items, and
        ``"choices"`` the best, and perhaps the worst, of the items shown.
    counts : str or False, optional
        The column that says how many judges gave each row, or False for none.
    judges : str or False, optional
        The column that says who gave each row, where one person gave several, or False for none.
        Among pairs and choices, a column such as ``worker`` is found by itself.
    sample_weight : str or False, optional
        The column of the judges' survey weights, or False for none.
    item_covariates : path, DataFrame or dict, optional
        What is known about the items, as `Rankings` takes it, or a file with such a table. It joins those
        that the data hold themselves: in long form, by offer, or for the two sides of a pair.
    codes : str or list, optional
        What the cells mean, where the table does not show it. For pairs, the values for a win of the first
        side, of the second, and for any draw, as in ``"1,2,0"``. For choices, those for the best
        and the worst.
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
    return _single(_read(path, options, only_question))


def read_questions(path: Readable, **options: Any) -> dict[str, Rankings]:
    """Read every ranking question of a file, for the same judges, as `rankmix.fit` takes them.

    The options are those of `read`, and `columns` may list the names of the questions wanted.

    Examples
    --------
    >>> frame = pd.DataFrame({"tea:green": [1], "tea:black": [2], "cake:plum": [2], "cake:lemon": [1]})
    >>> read_questions(frame)["cake"].orderings()
    ['lemon > plum']
    """
    return _read(path, Options(**options), select=list)


# So that help and editors list the options.
read_questions.__signature__ = signature(read).replace(  # type: ignore[attr-defined]
    return_annotation=dict[str, Rankings]
)


def read_joint(path: Readable, **options: Any) -> Rankings | dict[str, Rankings]:
    """Several questions where the table or `columns` names them as belonging together, and else one."""

    def joint_or_only(questions: list[Question]) -> list[Question]:
        return questions if all(question.joint for question in questions) else only_question(questions)

    by_name = _read(path, Options(**options), joint_or_only)
    return by_name if len(by_name) > 1 else _single(by_name)


def read_like(
    path: Readable, *, fitted: dict[str, tuple[str, ...]], assumed: str | None, **options: Any
) -> Rankings | dict[str, Rankings]:
    """Read the questions that were fitted. `assumed` is `partial` where neither file nor option says it."""
    given = Options(**options)

    def with_fitted_names(questions: list[Question]) -> list[Question]:
        return [question for question in questions if question.name in fitted] or questions

    if len(fitted) > 1:
        return _read(path, given, with_fitted_names, assumed)
    (items,) = fitted.values()

    def with_fitted_items(questions: list[Question]) -> list[Question]:
        matching = [question for question in questions if set(question.items) == set(items)]
        return only_question(matching or questions)

    path = to_pandas(path)
    if not isinstance(path, str | os.PathLike | pd.DataFrame):
        path = io.BytesIO(path.read())  # It may have to be read twice.
    if given.columns is None and given.layout in (None, "ranks", "scores"):
        # Columns named after the items settle what a few rows could not.
        with suppress(ValueError):
            return _single(_read(path, replace(given, columns=items), only_question, assumed))
    if isinstance(path, io.BytesIO):
        path.seek(0)
    return _single(_read(path, given, with_fitted_items, assumed))


def _readings(source: Readable, options: Options, select: Selector) -> dict[str, Reading]:
    """Stages 1 to 5."""
    content = source if isinstance(source, pd.DataFrame) else decode(source, options)
    encoding_guessed = isinstance(content, Content) and content.encoding_guessed
    parsed = parse(content, options)
    del content  # A large file's bytes are not kept beside its table.
    if isinstance(parsed, Reading):
        readings = {"ranking": parsed}
    else:
        candidates = find_candidates(parsed, options)
        choice = choose(candidates, select)
        readings = read_choice(choice)
    if encoding_guessed:
        for reading in readings.values():
            _note_guessed_encoding(reading)
    return readings


def _read(
    source: Readable, options: Options, select: Selector, assumed: str | None = None
) -> dict[str, Rankings]:
    """The whole line, with the file's name on its errors."""
    source = to_pandas(source)
    if not isinstance(source, str | os.PathLike | pd.DataFrame) and not hasattr(source, "read"):
        raise TypeError(f"expected a path, an open file or a DataFrame, not {type(source).__name__}")
    with naming_file(source):
        readings = _readings(source, options, select)
    if options.item_covariates is not None:
        readings = with_item_table(readings, options)
    with naming_file(source):
        readings = {name: reading.assuming(assumed) for name, reading in readings.items()}
        by_name = {
            name: Rankings.internal_from_rows(*reading.as_plain(options.partial))
            for name, reading in readings.items()
        }
    _warn_of_doubts(list(readings.values()), options)
    return by_name


def _note_guessed_encoding(reading: Reading) -> None:
    """The guess is a doubt only if an item's name depends on it."""
    affected = [item for item in reading.answers.items if not item.isascii()]
    sentence = "The file is not UTF-8, and was read as Windows-1252"
    if affected:
        reading.account.doubt(f"{sentence}; if {listed(affected, 3)} is misspelled, name the encoding.")
    else:
        reading.account.note(f"{sentence}.")


def _warn_of_doubts(readings: list[Reading], options: Options) -> None:
    """Questions that are read together share their warnings, that about unranked items too."""
    for doubt in dict.fromkeys(doubt for reading in readings for doubt in reading.account.doubts):
        warn(doubt)
    unexplained = (reading.answers.rows for reading in readings if reading.answers.partial is None)
    if options.partial is None and any(rows.short.any() for rows in unexplained):
        warn(ASSUMING_TOP)


def _single(by_name: dict[str, Rankings]) -> Rankings:
    (data,) = by_name.values()
    return data
