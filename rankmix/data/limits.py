"""The sizes past which data are refused, before memory is allocated for them."""

from rankmix.data.errors import DataError

MAX_FILE_BYTES = 4 * 2**30  # After unpacking. It also keeps the number of ranked entries within int32.
MAX_ITEMS = 1_000_000
MAX_COLUMNS = 100_000
MAX_CELLS = 1_000_000_000
MAX_WORKBOOK_CELLS = 50_000_000
MAX_SAVED_BYTES = 16 * 2**30  # After unpacking.


def check_bytes(size: int) -> None:
    if size > MAX_FILE_BYTES:
        raise DataError(
            f"the file holds {size / 2**30:,.1f} GiB, and the limit is {MAX_FILE_BYTES / 2**30:g} GiB; "
            "merge equal rows under a count column, or read a sample"
        )


def check_items(count: int) -> None:
    if count > MAX_ITEMS:
        raise DataError(
            f"the file declares {count:,} items, and the limit is {MAX_ITEMS:,}; "
            "correct its header, or keep only the items that somebody ranks"
        )


def check_table(rows: int, columns: int) -> None:
    if columns > MAX_COLUMNS or rows * columns > MAX_CELLS:
        raise DataError(
            f"a table of {rows:,} rows by {columns:,} columns is past the limit of {MAX_COLUMNS:,} columns "
            f"and {MAX_CELLS:,} cells; use long form or PrefLib, which list only the ranked items"
        )


def check_dense(rows: int, items: int) -> None:
    if rows * items > MAX_CELLS:
        raise DataError(
            f"{rows:,} rows by {items:,} items are past the limit of {MAX_CELLS:,} cells for a dense table; "
            "take some rows, as with data[:1000], or use orderings(), long form or PrefLib"
        )


def check_saved_bytes(size: int) -> None:
    if size > MAX_SAVED_BYTES:
        raise DataError(
            f"the result takes {size / 2**30:,.1f} GiB, and the limit is {MAX_SAVED_BYTES / 2**30:g} GiB; "
            "merge equal rows under counts, or keep fewer draws"
        )
