"""Tell a file's format, and hand it to the module for that format."""

from collections.abc import Callable

import pandas as pd

from rankmix.io.formats.blt import looks_like_blt, looks_like_blt_csv, read_blt, read_blt_csv
from rankmix.io.formats.delimited import delimited_table
from rankmix.io.formats.frame import frame_table
from rankmix.io.formats.order import looks_like_order, read_order
from rankmix.io.formats.preflib import (
    PREFLIB_TYPES,
    looks_like_legacy_preflib,
    looks_like_preflib,
    read_legacy_preflib,
    read_preflib,
    starts_with_item_count,
)
from rankmix.io.formats.workbook import read_workbook
from rankmix.io.values.answers import Reading
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options
from rankmix.io.values.table import Table, Workbook

_HEAD_BYTES = 20_000  # A format is told from this much of a file's start.
_TABLE_OPTIONS = ("columns", "layout", "counts", "codes", "items", "missing", "higher_is_better")
_FILE_OPTIONS = ("sheet", "header", "skip_rows", "delimiter")


def parse(content: Content | pd.DataFrame, options: Options) -> Reading | Table | Workbook:
    """A ballot file says what it holds, and gives its answers. Any other gives tables to be searched."""
    if isinstance(content, pd.DataFrame):
        return frame_table(content, options)
    if content.is_workbook:
        return read_workbook(content.data, options)
    read_ballots = _ballot_reader(content)
    if read_ballots is None:
        return delimited_table(content.data, options)
    options.refuse("a ballot file, which is no table", *_TABLE_OPTIONS, *_FILE_OPTIONS)
    for name in ("judges", "sample_weight"):
        if getattr(options, name):
            options.refuse("a ballot file, which has no column to name", name)
    return read_ballots(content, options)


def _ballot_reader(content: Content) -> Callable[[Content, Options], Reading] | None:
    """The reader of a ballot file, or None for a table. The content counts for more than the name."""
    head = content.data[:_HEAD_BYTES].decode("utf-8", "ignore")
    if looks_like_preflib(head):
        return read_preflib
    if content.suffix.removeprefix(".") in PREFLIB_TYPES:
        return read_legacy_preflib if starts_with_item_count(head) else read_preflib
    if looks_like_order(head):
        return read_order
    if looks_like_blt_csv(head, content.data):
        return read_blt_csv
    if content.suffix == ".blt" or looks_like_blt(head, content.data):
        return read_blt
    if looks_like_legacy_preflib(head):
        return read_legacy_preflib
    return None
