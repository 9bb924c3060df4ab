"""CSV and its relatives."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import pandas as pd

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.notation.headings import WRITTEN_WEIGHT
from rankmix.io.tables.building import columns_of, file_table
from rankmix.io.tables.headers import HEAD_RECORDS, find_header
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Record, Table

_SNIFFED_RECORDS = 60  # The delimiter is told from this many.
_NO_DELIMITER = "\x1e"  # No text holds it, so a file of one column is not split.
_DECLARED_DELIMITER = re.compile(rb'"?sep=([ -~\t])"?[^\w\n]*\n', re.IGNORECASE)  # Excel's first line.
_PLAIN_NUMBER = re.compile(r"(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:e[+-]?\d+)?)?")
# A text column is parsed as categories if its first rows hold fewer distinct cells than both of these.
_CATEGORY_SHARE = 0.9
_MAX_CATEGORIES = 300


def delimited_table(text: bytes, options: Options) -> Table:
    delimiter = options.delimiter
    if declared := _DECLARED_DELIMITER.match(text):
        delimiter = delimiter or declared[1].decode()
        text = text[declared.end() :]
    delimiter = delimiter or _sniff(text)
    if delimiter == " ":
        text = re.sub(rb"(?m) +$", b"", text)

    stream = io.BytesIO(text)
    records = _records(stream, delimiter)
    head = []
    offsets = [0]  # Where each record of the head starts, and where the last one ends.
    for record in islice(records, HEAD_RECORDS + (options.skip_rows or 0)):
        head.append(record)
        offsets.append(stream.tell())
    limits.check_table(text.count(b"\n"), max(map(len, head), default=0))
    account = Account()
    header = find_header(head, options, account)

    # A file that goes on past its head is left to the faster parser of pandas.
    body = head[header.body_start :]
    columns = None
    if body and offsets[-1] < len(text):
        columns = _fast_columns(memoryview(text)[offsets[header.body_start] :], delimiter, body, header.cells)
    if columns is None:
        body += records
        _check_quotes(text, delimiter, head + body)
        columns = columns_of(body)
    empty_is_record = b"\n" + delimiter.encode() * (len(columns) - 1) + b"\n" in text and len(columns) > 1
    return file_table(header, columns, options, account, empty_is_record)


def _records(stream: io.BytesIO, delimiter: str, strict: bool = False) -> Iterator[Record]:
    row = 0
    try:
        for record in csv.reader(
            map(bytes.decode, stream), delimiter=delimiter, skipinitialspace=True, strict=strict
        ):
            row += 1
            yield record
    except csv.Error as error:
        raise DataError(
            f"a quotation mark is not closed, or the file is damaged ({error})", row=row + 1
        ) from None


def _check_quotes(text: bytes, delimiter: str, records: list[Record]) -> None:
    """A stray quote swallows the lines after it. Within one line it is harmless."""
    if b'"' in text and any("\n" in cell for record in records for cell in record):
        tidy = re.sub(rb'" +(?=' + re.escape(delimiter.encode()) + rb"|\n)", b'"', text)
        for _ in _records(io.BytesIO(text if delimiter == " " else tidy), delimiter, strict=True):
            pass


def _sniff(text: bytes) -> str:
    """The delimiter that splits the most records, and most evenly."""
    fits = {}
    for delimiter in "\t;,|":
        if fit := _fit(_first_records(text, delimiter)):
            fits[delimiter] = fit
    if fits:
        return max(fits, key=lambda delimiter: fits[delimiter])
    # Names hold spaces too, so a space is a delimiter only between numbers.
    after_spaces = [cell for record in _first_records(text, " ")[1:] for cell in record[1:]]
    n_numeric = sum(cells.cell_number(cell) != cells.NOT_A_NUMBER for cell in after_spaces)
    return " " if 2 * n_numeric > len(after_spaces) and ">" not in after_spaces else _NO_DELIMITER


def _first_records(text: bytes, delimiter: str) -> list[Record]:
    try:
        return list(islice(filter(any, _records(io.BytesIO(text), delimiter)), _SNIFFED_RECORDS))
    except DataError:
        return []


class _Fit(NamedTuple):
    """How well a delimiter splits the records. The width decides between equal scores."""

    score: float
    width: int


def _fit(records: list[Record]) -> _Fit | None:
    """None for a delimiter that splits under a third of the records, or only parts their orderings."""
    widths = Counter(len(record) for record in records if len(record) > 1)
    n_split = widths.total()
    n_inside_orderings = sum(len(record) > 1 and all(">" in cell for cell in record) for record in records)
    if not widths or 3 * n_split < len(records) or 2 * n_inside_orderings >= len(records):
        return None
    ((width, n_even),) = widths.most_common(1)
    # A wrong delimiter breaks quoted cells open, and leaves their quotes in the text.
    n_broken = sum(any(cell.count('"') % 2 or '","' in cell for cell in record) for record in records)
    return _Fit((n_split + n_even - n_broken) / len(records), width)


def _fast_columns(
    body: memoryview, delimiter: str, sample: list[Record], names: Record
) -> list[Column] | None:
    """The columns as pandas parses them, or None where only the slower parser can say what is wrong."""
    width = max(map(len, sample))
    types: dict[int, str] = {}
    for j in range(width):
        seen = {record[j] for record in sample if j < len(record)}
        # Written weights are left to Python, since pandas can miss a number's last digit.
        if names[j : j + 1] == [WRITTEN_WEIGHT] or not all(map(_PLAIN_NUMBER.fullmatch, seen)):
            types[j] = (
                "category" if len(seen) < min(_CATEGORY_SHARE * len(sample), _MAX_CATEGORIES) else "object"
            )
    # The first line sets the width. Its spare column shows up a long row, which pandas can cut silently.
    first_line = delimiter.join(map(str, range(width + 1))).encode() + b"\n"
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", pd.errors.DtypeWarning)
            frame = pd.read_csv(
                io.BytesIO(first_line + body),
                sep=delimiter,
                dtype={str(j): kind for j, kind in types.items()},
                keep_default_na=False,
                na_values={str(j): [""] for j in range(width + 1) if j not in types},
                skip_blank_lines=False,
                skipinitialspace=True,
            )
    except (ValueError, OverflowError):
        return None
    if frame.pop(str(width)).notna().any():
        return None
    return [Column.of(frame.pop(str(j))) for j in range(width)]
