"""From a file to its content: unpacked, and as UTF-8 with one kind of line end."""

import codecs
import gzip
import io
import os
import re
import zipfile
import zlib
from pathlib import Path
from typing import Any

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.io.values.account import listed

ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError, OverflowError)

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old (.xls) or password-protected Excel file",
    b"$FL2": "an SPSS file",
    b"<stata_dta>": "a Stata file",
    b"PAR1\x15": "a Parquet file",
    b"%PDF-": "a PDF",
    b"<!DOCTYPE": "a web page",
    b"<?xml": "XML",
    b'[{"': "JSON",
    b'{"': "JSON",
}


def content(source: Any) -> tuple[bytes, str]:
    """The bytes of a path or an open file, taken out of gzip or zip, and the suffix of its name."""
    if hasattr(source, "read"):
        raw, name = source.read(), str(getattr(source, "name", ""))
        raw = raw.encode("utf-8", "replace") if isinstance(raw, str) else raw
    else:
        path = Path(source).expanduser()
        if not path.exists():
            raise FileNotFoundError(f"there is no file {os.fspath(source)!r}")
        if path.is_dir():
            raise DataError("this is a folder, not a file")
        limits.check_bytes(path.stat().st_size)
        raw, name = path.read_bytes(), path.name
    try:
        if raw.startswith(b"\x1f\x8b"):
            raw, name = _gunzip(raw), name.removesuffix(".gz")
        elif raw.startswith(b"PK\x03\x04"):
            raw, name = _unzip(raw, name)
    except DataError:
        raise
    except ZIP_FAULTS as error:
        raise DataError(f"the file is damaged or cut short ({error})") from None
    return raw, Path(name).suffix.lower()


def _gunzip(raw: bytes) -> bytes:
    # The size that gzip declares wraps at 4 GiB, so measure it first.
    size = 0
    with gzip.open(io.BytesIO(raw)) as file:
        while piece := file.read(2**24):
            size += len(piece)
            limits.check_bytes(size)
    return gzip.decompress(raw)


def _unzip(raw: bytes, name: str) -> tuple[bytes, str]:
    with zipfile.ZipFile(io.BytesIO(raw)) as archive:
        limits.check_bytes(sum(member.file_size for member in archive.infolist()))
        names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            return raw, name
        if "mimetype" in names:
            raise DataError("this is an OpenDocument file; save it as xlsx or CSV")
        if len(names) != 1:
            raise DataError(f"the archive holds {listed(names) or 'nothing'}; unpack it and name one file")
        inner = archive.read(names[0])
    if inner.startswith(b"PK\x03\x04"):
        with zipfile.ZipFile(io.BytesIO(inner)) as archive:
            limits.check_bytes(sum(member.file_size for member in archive.infolist()))
    return inner, names[0]


def as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text, and whether its code page had to be guessed."""
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise DataError(
                f"this is {kind}; save it as CSV or xlsx, or load it with pandas and pass the frame"
            )
    encoding, guessed = encoding or _marked_encoding(raw), False
    if encoding is not None or not raw.isascii():
        try:
            text = raw.decode(encoding or "utf-8")
        except (UnicodeError, LookupError) as error:
            if encoding is not None:
                raise DataError(f"the file is not valid {encoding} text ({error})") from None
            text, guessed = _legacy_text(raw.removeprefix(codecs.BOM_UTF8)), True
        raw = text.replace("\ufeff", "").encode("utf-8", "replace")
    if b"\0" in raw:
        raise DataError("this is not a text file or an xlsx workbook, or it is damaged: it holds zero bytes")
    if b"\r" in raw:
        raw = raw.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    raw = raw.rstrip(b"\x1a")
    if fenced := re.fullmatch(rb"```\w*(\n.*\n)```\s*", raw, re.DOTALL):  # Pasted from Markdown.
        raw = fenced[1]
    if not re.search(rb"\S", raw):
        raise DataError("the file is empty")
    return raw, guessed


def _marked_encoding(raw: bytes) -> str | None:
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    even, odd = raw[0:400:2].count(0), raw[1:400:2].count(0)
    if max(even, odd) > len(raw[:400]) / 4 and min(even, odd) < max(even, odd) / 8:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def _legacy_text(raw: bytes) -> str:
    """Windows-1252, but what is valid UTF-8 stays so, as in files joined from several sources."""
    # Windows leaves five bytes undefined; they keep their Latin-1 value.
    windows = {
        0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0x100)
    }
    text = raw.decode("utf-8", "surrogateescape")
    return text.translate(windows)
