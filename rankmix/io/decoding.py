"""Stage 1 of reading: a file's bytes, unpacked, and if they are text, as UTF-8 with one kind of line end."""

import codecs
import gzip
import io
import os
import re
import zipfile
from pathlib import Path
from typing import IO, Any, NamedTuple

from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.paths import FilePath
from rankmix.io.files import ZIP_FAULTS
from rankmix.io.values.account import listed
from rankmix.io.values.content import Content
from rankmix.io.values.options import Options

_GZIP_START = b"\x1f\x8b"
_ZIP_START = b"PK\x03\x04"
_PIECE_BYTES = 2**24  # Unpacked at a time while a file's size is measured.
_SNIFFED_BYTES = 400  # Searched for the zero bytes of UTF-16 that has no byte-order mark.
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


class _File(NamedTuple):
    raw: bytes
    name: str


def decode(source: FilePath | IO[Any], options: Options) -> Content:
    """The content of a path or an open file."""
    raw, name = _unpacked(_opened(source))
    suffix = Path(name).suffix.lower()
    if raw.startswith(_ZIP_START):
        return Content(raw, suffix, is_workbook=True)
    if suffix in (".xlsx", ".xlsm") and raw.startswith(b"PK"):
        raise DataError("the workbook is damaged")
    options.refuse("a text file", "sheet")
    _refuse_other_formats(raw)
    text, guessed = _as_utf8(raw, options.encoding or _marked_encoding(raw))
    return Content(_tidied(text), suffix, encoding_guessed=guessed)


def _opened(source: FilePath | IO[Any]) -> _File:
    if hasattr(source, "read"):
        raw = source.read()
        if isinstance(raw, str):
            raw = raw.encode("utf-8", "replace")
        return _File(raw, str(getattr(source, "name", "")))
    path = Path(source).expanduser()
    if not path.exists():
        raise FileNotFoundError(f"there is no file {os.fspath(source)!r}")
    if path.is_dir():
        raise DataError("this is a folder, not a file")
    limits.check_bytes(path.stat().st_size)
    return _File(path.read_bytes(), path.name)


def _unpacked(file: _File) -> _File:
    """Taken out of gzip or zip. A workbook is a zip archive too, and stays as it is."""
    try:
        if file.raw.startswith(_GZIP_START):
            return _gunzip(file)
        if file.raw.startswith(_ZIP_START):
            return _unzip(file)
    except DataError:
        raise
    except ZIP_FAULTS as error:
        raise DataError(f"the file is damaged or cut short ({error})") from None
    return file


def _gunzip(file: _File) -> _File:
    # The size that gzip declares wraps at 4 GiB, so measure it first.
    n_bytes = 0
    with gzip.open(io.BytesIO(file.raw)) as stream:
        while piece := stream.read(_PIECE_BYTES):
            n_bytes += len(piece)
            limits.check_bytes(n_bytes)
    return _File(gzip.decompress(file.raw), file.name.removesuffix(".gz"))


def _unzip(file: _File) -> _File:
    with zipfile.ZipFile(io.BytesIO(file.raw)) as archive:
        _check_unpacked_size(archive)
        names = [n for n in archive.namelist() if not n.endswith("/") and not n.startswith("__MACOSX")]
        if "[Content_Types].xml" in names:
            return file
        if "mimetype" in names:
            raise DataError("this is an OpenDocument file; save it as xlsx or CSV")
        if len(names) != 1:
            raise DataError(f"the archive holds {listed(names) or 'nothing'}; unpack it and name one file")
        inner = _File(archive.read(names[0]), names[0])
    if inner.raw.startswith(_ZIP_START):
        with zipfile.ZipFile(io.BytesIO(inner.raw)) as archive:
            _check_unpacked_size(archive)
    return inner


def _check_unpacked_size(archive: zipfile.ZipFile) -> None:
    limits.check_bytes(sum(member.file_size for member in archive.infolist()))


def _refuse_other_formats(raw: bytes) -> None:
    for start, kind in _OTHER_FORMATS.items():
        if raw.startswith(start):
            raise DataError(
                f"this is {kind}; save it as CSV or xlsx, or load it with pandas and pass the frame"
            )


def _marked_encoding(raw: bytes) -> str | None:
    """The encoding that a byte-order mark shows, or that zeros in every second byte do."""
    for mark, name in _MARKS:
        if raw.startswith(mark):
            return name
    head = raw[:_SNIFFED_BYTES]
    even_zeros = head[0::2].count(0)
    odd_zeros = head[1::2].count(0)
    fewer, more = sorted((even_zeros, odd_zeros))
    if more > len(head) / 4 and fewer < more / 8:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return None


def _as_utf8(raw: bytes, encoding: str | None) -> tuple[bytes, bool]:
    """The text, and whether its code page had to be guessed."""
    if encoding is None and raw.isascii():
        return raw, False
    guessed = False
    try:
        text = raw.decode(encoding or "utf-8")
    except (UnicodeError, LookupError) as error:
        if encoding is not None:
            raise DataError(f"the file is not valid {encoding} text ({error})") from None
        text = _legacy_text(raw.removeprefix(codecs.BOM_UTF8))
        guessed = True
    return text.replace("\ufeff", "").encode("utf-8", "replace"), guessed


def _legacy_text(raw: bytes) -> str:
    """Windows-1252, but what is valid UTF-8 stays so, as in files joined from several sources."""
    # Windows leaves five bytes undefined; they keep their Latin-1 value.
    windows = {
        0xDC00 + code: bytes([code]).decode("cp1252", "ignore") or chr(code) for code in range(0x80, 0x100)
    }
    text = raw.decode("utf-8", "surrogateescape")
    return text.translate(windows)


def _tidied(text: bytes) -> bytes:
    """With one kind of line end, and without the end mark of DOS or the fence of Markdown."""
    if b"\0" in text:
        raise DataError("this is not a text file or an xlsx workbook, or it is damaged: it holds zero bytes")
    if b"\r" in text:
        text = text.replace(b"\r\r\n", b"\n").replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    text = text.rstrip(b"\x1a")
    if fenced := re.fullmatch(rb"```\w*(\n.*\n)```\s*", text, re.DOTALL):
        text = fenced[1]
    if not re.search(rb"\S", text):
        raise DataError("the file is empty")
    return text
