"""Excel workbooks."""

import io
import re
import warnings
import zipfile
from itertools import zip_longest
from typing import Any

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.text import folded
from rankmix.io.notation import cells
from rankmix.io.tables.building import columns_of, file_table
from rankmix.io.tables.first_rows import Row
from rankmix.io.tables.headers import find_header
from rankmix.io.values.account import Account, listed
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table

_LAST_ROW = 1_048_576
_UNCALCULATED = re.compile(rb"</f>(?:<v ?/>|<v></v>)?</c>")


def read_sheets(raw: bytes, options: Options) -> dict[str, list[Row]]:
    """The records of the chosen sheet, or of every visible sheet that holds anything."""
    options.refuse("a workbook", "delimiter", "encoding")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # They concern styles and extensions.
            found = _read(raw, options.sheet, values=True)
            if _has_uncalculated(raw):
                # Such a formula has no value, and must not pass for an unranked item.
                for name, formulas in _read(raw, options.sheet, values=False).items():
                    rows: Any = zip_longest(found[name], formulas, fillvalue=[])
                    found[name] = [_fill_in(values, texts) for values, texts in rows]
    except (DataError, MemoryError):
        raise
    except Exception as error:  # openpyxl lets through whatever its parsers raise.
        raise DataError(f"this is not an xlsx workbook, or it is damaged ({error})") from None
    found = {name: records for name, records in found.items() if any(records)}
    if not found:
        raise DataError("the workbook is empty" if options.sheet is None else "the sheet is empty")
    return found


def sheet_table(name: str, records: list[Row], options: Options) -> Table:
    account = Account([f"Read the sheet {name!r}."])
    header = find_header(records[: 1000 + (options.skip_rows or 0)], options, account)
    columns = columns_of(records[header.body_start :])
    return file_table(header, columns, options, account, empty_is_record=False)


def _read(raw: bytes, wanted: str | None, values: bool) -> dict[str, list[Row]]:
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


def _records(sheet: Any) -> list[Row]:
    sheet.reset_dimensions()  # The size that a sheet declares is often wrong.
    records: list[Row] = []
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
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        parts = (archive.read(name) for name in archive.namelist() if "/worksheets/" in name)
        return any(_UNCALCULATED.search(re.sub(rb'<c [^>]*t="str".*?</c>', b"", part)) for part in parts)


def _fill_in(values: Row, formulas: Row) -> Row:
    return [value or formula for value, formula in zip_longest(values, formulas, fillvalue="")]
