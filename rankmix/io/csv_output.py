"""CSV in which text stays text when a spreadsheet opens it."""

import csv
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

from rankmix.data.paths import FilePath
from rankmix.io.files import write_text

_FORMULA_STARTS = tuple("=+-@\uff1d\uff0b\uff0d\uff20")


def tidied(text: str) -> str:
    """Without outer spaces, and with accents and spaces in their usual Unicode form."""
    return (text if text.isascii() else unicodedata.normalize("NFC", text).replace("\xa0", " ")).strip()


def _needs_guard(text: str) -> bool:
    bare = text.lstrip("'")
    return bare.startswith(_FORMULA_STARTS) or bare != tidied(bare)


def guarded(text: str) -> str:
    """Put an apostrophe before text that would become a formula, or be changed by `tidied`."""
    return "'" + text if _needs_guard(text) else text


def unguarded(text: str) -> str:
    """Undo `guarded`, and tidy any other text."""
    if text.startswith("'") and _needs_guard(text):
        return text[1:]
    return tidied(text)


def _guarded_cell(cell: Any) -> Any:
    return guarded(cell) if isinstance(cell, str) else cell


def csv_text(frame: pd.DataFrame) -> str:
    """A table as CSV, without its index."""
    header = [guarded(str(name)) for name in frame.columns]
    columns = {}
    texts = list(header)
    for j in range(frame.shape[1]):
        column = frame.iloc[:, j].reset_index(drop=True)
        if column.dtype.kind == "O":
            column = pd.Series(np.fromiter(map(_guarded_cell, column), object, len(column)), dtype=object)
            texts.extend(cell for cell in column if isinstance(cell, str))
        columns[j] = column
    # A spreadsheet that splits at semicolons or tabs would find a formula inside unquoted text.
    splittable = any(";" in text or "\t" in text or "\r" in text for text in texts)
    quoting = csv.QUOTE_NONNUMERIC if splittable else csv.QUOTE_MINIMAL
    return pd.DataFrame(columns).to_csv(index=False, header=header, lineterminator="\n", quoting=quoting)


def write_csv(frame: pd.DataFrame, path: FilePath) -> None:
    write_csv_text(csv_text(frame), path)


def write_csv_text(text: str, path: FilePath) -> None:
    """Write in UTF-8. Text beyond ASCII gets the byte-order mark that Excel needs."""
    write_text(text if text.isascii() else "\ufeff" + text, path)
