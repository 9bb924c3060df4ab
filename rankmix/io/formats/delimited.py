"""CSV and its relatives."""

import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterator
from itertools import islice

import pandas as pd

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.io.notation import cells
from rankmix.io.tables.building import columns_of, file_table
from rankmix.io.tables.first_rows import Row
from rankmix.io.tables.headers import find_header
from rankmix.io.values.account import Account
from rankmix.io.values.options import Options
from rankmix.io.values.table import Column, Table

HEAD_RECORDS = 1000  # Longer files go through the parser of pandas.
_SNIFFED_RECORDS = 60
_NO_DELIMITER = "\x1e"
_PLAIN_NUMBER = re.compile(r"(?:-?(?:0|[1-9]\d{0,14})(?:\.\d+)?(?:e[+-]?\d+)?)?")


def delimited_table(text: bytes, options: Options) -> Table:
    delimiter = options.delimiter
    if declared := re.match(rb'"?sep=([ -~\t])"?[^\w\n]*\n', text, re.IGNORECASE):  # Excel's first line
        delimiter, text = delimiter or declared[1].decode(), text[declared.end() :]
    delimiter = delimiter or _sniff(text)
    if delimiter == " ":
        text = re.sub(rb"(?m) +$", b"", text)
    account, stream = Account(), io.BytesIO(text)
    records = _records(stream, delimiter)
    head, ends = [], [0]
    for record in islice(records, HEAD_RECORDS + (options.skip_rows or 0)):
        head.append(record)
        ends.append(stream.tell())
    limits.check_table(text.count(b"\n"), max(map(len, head), default=0))
    header = find_header(head, options, account)
    body, columns = head[header.body_start :], None
    if body and ends[-1] < len(text):
        columns = _fast_columns(memoryview(text)[ends[header.body_start] :], delimiter, body)
    if columns is None:
        body += records
        _check_quotes(text, delimiter, head + body)
        columns = columns_of(body)
    empty_is_record = b"\n" + delimiter.encode() * (len(columns) - 1) + b"\n" in text and len(columns) > 1
    return file_table(header, columns, options, account, empty_is_record)


def _records(stream: io.BytesIO, delimiter: str, strict: bool = False) -> Iterator[Row]:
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


def _check_quotes(text: bytes, delimiter: str, records: list[Row]) -> None:
    """A stray quote swallows the lines after it. Within one line it is harmless."""
    if b'"' in text and any("\n" in cell for record in records for cell in record):
        tidy = re.sub(rb'" +(?=' + re.escape(delimiter.encode()) + rb"|\n)", b'"', text)
        for _ in _records(io.BytesIO(text if delimiter == " " else tidy), delimiter, strict=True):
            pass


def _sniff(text: bytes) -> str:
    """The delimiter that splits the most records, and most evenly."""

    def first_records(delimiter: str) -> list[Row]:
        try:
            return list(islice(filter(any, _records(io.BytesIO(text), delimiter)), _SNIFFED_RECORDS))
        except DataError:
            return []

    scores = {}
    for delimiter in "\t;,|":
        records = first_records(delimiter)
        widths = Counter(len(record) for record in records if len(record) > 1)
        inside_orderings = sum(len(record) > 1 and all(">" in cell for cell in record) for record in records)
        if 3 * widths.total() >= len(records) > 2 * inside_orderings and widths:
            width, times = widths.most_common(1)[0]
            # A wrong delimiter breaks quoted cells open, and leaves their quotes in the text.
            broken = sum(any(cell.count('"') % 2 or '","' in cell for cell in record) for record in records)
            scores[delimiter] = ((widths.total() + times - broken) / len(records), width)
    if scores:
        return max(scores, key=lambda delimiter: scores[delimiter])
    spaced = [cell for record in first_records(" ")[1:] for cell in record[1:]]
    numeric = sum(cells.cell_number(cell) != cells.NOT_A_NUMBER for cell in spaced)
    return " " if 2 * numeric > len(spaced) and ">" not in spaced else _NO_DELIMITER


def _fast_columns(body: memoryview, delimiter: str, sample: list[Row]) -> list[Column] | None:
    """The columns as pandas parses them, or None where only the slower parser can say what is wrong."""
    width = max(map(len, sample))
    types: dict[int, str] = {}
    for j in range(width):
        seen = {record[j] for record in sample if j < len(record)}
        if not all(map(_PLAIN_NUMBER.fullmatch, seen)):
            types[j] = "category" if len(seen) < min(0.9 * len(sample), 300) else "object"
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
