"""Excel workbooks."""

from __future__ import annotations

import io
import re
import warnings
import zipfile
from itertools import zip_longest
from typing import TYPE_CHECKING

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.notation import cells
from rankmix.io.tables.building import columns_of, file_table
from rankmix.io.tables.headers import HEAD_RECORDS, find_header
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import Options
from rankmix.io.values.table import Record, Table, Workbook

if TYPE_CHECKING:
    from openpyxl.worksheet._read_only import ReadOnlyWorksheet

_LAST_ROW = 1_048_576  # Of a sheet in Excel.
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_workbook(raw: bytes, options: Options) -> Workbook:
    """The tables on the chosen sheet, or on every visible sheet that holds anything."""
    options.refuse("a workbook", "delimiter", "encoding")
    records = _filled_sheets(raw, options.sheet)
    sheets: dict[str, Table | DataError] = {}
    for name in sorted(records, key=lambda name: -len(records[name])):
        try:
            sheets[name] = _sheet_table(name, records[name], options)
        except DataError as error:
            sheets[name] = error.with_traceback(None)  # The traceback would keep all the records alive.
    return Workbook(sheets)


def _filled_sheets(raw: bytes, wanted: str | None) -> dict[str, list[Record]]:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions.
            sheets = _read(raw, wanted, values=True)
            if _has_uncalculated(raw):
                # Such a formula has no value, and must not pass for an unranked item.
                for name, formulas in _read(raw, wanted, values=False).items():
                    sheets[name] = _filled_in(sheets[name], formulas)
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise DataError(f"this is not an xlsx workbook, or it is damaged ({error})") from None
    sheets = {name: records for name, records in sheets.items() if any(records)}
    if not sheets:
        raise DataError("the workbook is empty" if wanted is None else "the sheet is empty")
    return sheets


def _sheet_table(name: str, records: list[Record], options: Options) -> Table:
    account = Account([f"Read the sheet {name!r}."])
    header = find_header(records[: HEAD_RECORDS + (options.skip_rows or 0)], options, account)
    columns = columns_of(records[header.body_start :])
    return file_table(header, columns, options, account, empty_is_record=False)


def _read(raw: bytes, wanted: str | None, values: bool) -> dict[str, list[Record]]:
    import openpyxl

    book = openpyxl.load_workbook(io.BytesIO(raw), read_only=True, data_only=values)
    try:
        chosen = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        if wanted is not None:
            chosen = [s for s in book.worksheets if folded(s.title) == folded(str(wanted))]
            if not chosen:
                raise DataError(f"there is no sheet {wanted!r}; the sheets are {listed(book.sheetnames)}")
        return {sheet.title: _records(sheet) for sheet in chosen}
    finally:
        book.close()


def _records(sheet: ReadOnlyWorksheet) -> list[Record]:
    """The cells as text, without the empty rows and columns at the end."""
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    records: list[Record] = []
    width = 0
    for row in sheet.iter_rows(values_only=True):
        record = [cells.as_text(value) for value in row]
        while record and not record[-1]:
            record.pop()
        records.append(record)
        width = max(width, len(record))
        if len(records) > _LAST_ROW or (record and len(records) * width > limits.MAX_WORKBOOK_CELLS):
            raise DataError(
                f"the sheet {sheet.title!r} is past the limit of {_LAST_ROW:,} rows and "
                f"{limits.MAX_WORKBOOK_CELLS:,} cells; save the table as CSV"
            )
    while records and not records[-1]:
        records.pop()
    return [record + [""] * (width - len(record)) if record else record for record in records]


def _has_uncalculated(raw: bytes) -> bool:
    """Whether any formula was saved without its value."""
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "/worksheets/" in name)
        return any(_UNCALCULATED.search(re.sub(rb'<c [^>]*t="str".*?</c>', b"", part)) for part in parts)


def _filled_in(values: list[Record], formulas: list[Record]) -> list[Record]:
    """Each cell's value, or its formula where it has none."""
    no_cells: Record = []
    return [
        [value or formula for value, formula in zip_longest(value_row, formula_row, fillvalue="")]
        for value_row, formula_row in zip_longest(values, formulas, fillvalue=no_cells)
    ]
