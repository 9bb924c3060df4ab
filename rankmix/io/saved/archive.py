"""Results in files: a zip archive of one JSON document and NumPy arrays. See docs/saving.md.

A file names the kind of each result and the name of each model family, and never a class. What those names
stand for is known only above `io`, so the caller passes functions that say it.
"""

import dataclasses
import json
import math
import os
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from rankmix import __version__
from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.data.paths import FilePath
from rankmix.io.files import ZIP_FAULTS, replacing
from rankmix.io.saved.serial import Decoder, Encoder, Node

FORMAT_VERSION = 1
_DOCUMENT = "rankmix.json"
_ZIP64_BYTES = 2**30  # A larger member gets 64-bit sizes, which must be asked for before it is written.
_UPGRADE = "upgrade rankmix to open it"


def write_archive(
    result: object,
    path: FilePath,
    *,
    kind_of: Callable[[object], str | None],
    family_name_of: Callable[[object], str | None],
) -> None:
    """Save a dataclass. Each function gives None for a value that is no result, or no family."""
    encoder = _ResultEncoder(kind_of, family_name_of)
    content = encoder.encode(result)
    document = {"format": "rankmix", "version": FORMAT_VERSION, "written_by": __version__, "result": content}
    text = json.dumps(document, allow_nan=False)
    limits.check_saved_bytes(len(text) + sum(array.nbytes for array in encoder.arrays))
    # Members opened by name carry a fixed date, so equal results give equal files.
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_DOCUMENT, "w", force_zip64=len(text) > _ZIP64_BYTES) as member:
            member.write(text.encode())
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > _ZIP64_BYTES) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def is_archive(path: FilePath) -> bool:
    """Whether a file holds a saved result, and not data. A workbook is a zip archive too."""
    file = Path(path).expanduser()
    try:
        if not file.is_file():  # Looking into a pipe would use it up.
            return False
        with zipfile.ZipFile(file) as archive:
            return _DOCUMENT in archive.namelist()
    except (*ZIP_FAULTS, OSError):
        return file.suffix == ".rankmix"  # Loading it will say what is wrong.


def read_archive(
    path: FilePath, *, class_of: Callable[[str], type | None], family_named: Callable[[str], object]
) -> object:
    """What a file holds. `class_of` gives None for a kind that it does not know."""
    name = os.fspath(path)
    with Path(name).expanduser().open("rb") as file:
        try:
            if file.read(2) != b"PK":
                raise DataError("this is not a result saved by rankmix; for data, use rankmix.read")
            with zipfile.ZipFile(file) as archive:
                return _ResultDecoder(archive, class_of, family_named).decode(_document(archive)["result"])
        except DataError as error:
            raise DataError(error.cause, file=name) from None
        except (*ZIP_FAULTS, LookupError, TypeError, AttributeError) as error:
            raise DataError(f"the file is damaged or cut short ({error})", file=name) from None


def _document(archive: zipfile.ZipFile) -> dict[str, Any]:
    """The JSON document, if it is rankmix's and of a format that this release reads."""
    if _DOCUMENT not in archive.namelist():
        raise DataError("this is not a result saved by rankmix, or it is damaged; for data, use rankmix.read")
    limits.check_saved_bytes(sum(member.file_size for member in archive.infolist()))
    document = json.loads(archive.read(_DOCUMENT))
    if document["format"] != "rankmix" or document["version"] < 1:
        raise DataError("this is not a result saved by rankmix")
    if document["version"] > FORMAT_VERSION:
        raise DataError(
            f"the file has format {document['version']}, from rankmix {document.get('written_by')}, and this "
            f"release reads up to format {FORMAT_VERSION}; {_UPGRADE}"
        )
    return document


def _field_names(result_class: type) -> list[str]:
    return [field.name for field in dataclasses.fields(result_class) if field.init]


class _ResultEncoder(Encoder):
    def __init__(
        self, kind_of: Callable[[object], str | None], family_name_of: Callable[[object], str | None]
    ) -> None:
        super().__init__()
        self.kind_of = kind_of
        self.family_name_of = family_name_of

    def other(self, value: object) -> Node:
        if (family_name := self.family_name_of(value)) is not None:
            return {"type": "family", "name": family_name}
        if (kind := self.kind_of(value)) is not None:
            fields = {name: self.encode(getattr(value, name)) for name in _field_names(type(value))}
            return {"type": "record", "kind": kind, "fields": fields}
        class_name = f"{type(value).__module__}.{type(value).__qualname__}"
        raise TypeError(f"a {class_name} cannot be saved: it is not one of the kinds that files hold")


@dataclass
class _ResultDecoder(Decoder):
    archive: zipfile.ZipFile
    class_of: Callable[[str], type | None]
    family_named: Callable[[str], object]

    def array(self, number: int) -> np.ndarray:
        info = self.archive.getinfo(f"{number}.npy")
        with self.archive.open(info) as member:
            # NumPy allocates what the header declares, so that must be what the member holds.
            if np.lib.format.read_magic(member) == (1, 0):
                read_header = np.lib.format.read_array_header_1_0
            else:
                read_header = np.lib.format.read_array_header_2_0
            try:
                shape, _, dtype = read_header(member)
            except Exception as error:  # NumPy lets through whatever Python's own parser raises.
                raise ValueError(error) from None
            if math.prod(shape) * dtype.itemsize != info.file_size - member.tell():
                raise ValueError(f"{info.filename} does not hold the array that it declares")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)

    def other(self, node: Node) -> object:
        if node["type"] == "family":
            return self.family_named(node["name"])
        kind: Any = node.get("kind", node["type"])  # A damaged file can hold anything here.
        result_class = self.class_of(kind) if node["type"] == "record" else None
        if result_class is None:
            raise DataError(f"the file holds a {kind!r}, which this release does not know; {_UPGRADE}")
        if unknown := set(node["fields"]) - set(_field_names(result_class)):
            raise DataError(
                f"the {kind} has a field {min(unknown)!r}, which this release does not know; {_UPGRADE}"
            )
        return result_class(**{field: self.decode(value) for field, value in node["fields"].items()})
