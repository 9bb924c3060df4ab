"""Results in files: a zip archive of one JSON document and NumPy arrays. See docs/saving.md."""

import dataclasses
import json
import math
import os
import sys
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np

from rankmix import __version__
from rankmix.data import limits
from rankmix.data.errors import DataError
from rankmix.inference.result import Result
from rankmix.io.files import ZIP_FAULTS, FilePath, replacing
from rankmix.io.saved.serial import Decoder, Encoder

FORMAT_VERSION = 1
# Files name these kinds and never a class, so a class may move but a kind keeps its name for ever.
KINDS = {
    "cca": "rankmix.inference.cca.fit.CCA",
    "cca_selection": "rankmix.evaluation.cca_selection.CCASelection",
    "consensus": "rankmix.inference.consensus.fit.Consensus",
    "fit": "rankmix.inference.fitting.result.Fit",
    "komeans": "rankmix.inference.komeans.fit.KOMeans",
    "posterior": "rankmix.inference.bayes.posterior.Posterior",
    "profile": "rankmix.evaluation.profiles.Profile",
    "simulation": "rankmix.evaluation.simulate.Simulation",
    "unfolding": "rankmix.inference.unfolding.fit.Unfolding",
}
_DOCUMENT = "rankmix.json"
_UPGRADE = "upgrade rankmix to open it"


def save(result: Result, path: FilePath) -> None:
    encoder = _ResultEncoder()
    content = encoder.encode(result)
    document = {"format": "rankmix", "version": FORMAT_VERSION, "written_by": __version__, "result": content}
    text = json.dumps(document, allow_nan=False)
    limits.check_saved_bytes(len(text) + sum(array.nbytes for array in encoder.arrays))
    # Members opened by name carry a fixed date, so equal results give equal files.
    with (
        replacing(path) as file,
        zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
    ):
        with archive.open(_DOCUMENT, "w", force_zip64=len(text) > 2**30) as member:
            member.write(text.encode())
        for number, array in enumerate(encoder.arrays):
            with archive.open(f"{number}.npy", "w", force_zip64=array.nbytes > 2**30) as member:
                np.lib.format.write_array(member, array, allow_pickle=False)


def load(path: FilePath, *, model: Any = None) -> Any:
    """Open a result that ``save`` wrote. Nothing in the file is run as code.

    Parameters
    ----------
    path : path
    model : Family or list of Family, optional
        Your own family, if the result was fitted with one. The file holds only its name.

    Raises
    ------
    DataError
        For a file that is damaged, is no saved result, or needs a later release.
    """
    name = os.fspath(path)
    if not Path(name).expanduser().is_file():
        raise FileNotFoundError(f"there is no file {name!r}")
    families = _own_families(model)
    with Path(name).expanduser().open("rb") as file:
        try:
            if file.read(2) != b"PK":
                raise DataError("this is not a result saved by rankmix; for data, use rankmix.read")
            with zipfile.ZipFile(file) as archive:
                decoder = _ResultDecoder(archive, families)
                result = decoder.decode(_document(archive)["result"])
            if not isinstance(result, Result):
                raise DataError("the file is damaged: it holds no result")
        except DataError as error:
            raise DataError(error.cause, file=name) from None
        except (*ZIP_FAULTS, LookupError, TypeError, AttributeError) as error:
            raise DataError(f"the file is damaged or cut short ({error})", file=name) from None
    for unused in set(families) - decoder.family_names:
        raise ValueError(f"the result in {name} was not fitted with the model {unused!r}; leave model out")
    return result


def _own_families(model: Any) -> dict[str, Any]:
    if model is None:
        return {}
    from rankmix.models.registry import resolve_family

    families = map(resolve_family, model if isinstance(model, list | tuple) else [model])
    return {family.name: family for family in families}


def _document(archive: zipfile.ZipFile) -> dict[str, Any]:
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


class _ResultEncoder(Encoder):
    def other(self, value: Any) -> Any:
        # No family can exist before its module is loaded, and loading it would import JAX.
        families = sys.modules.get("rankmix.models.family")
        if families and isinstance(value, families.Family):
            return {"type": "family", "name": value.name}
        home = f"{type(value).__module__}.{type(value).__qualname__}"
        for kind, known in KINDS.items():
            if known == home:
                fields = {name: self.encode(getattr(value, name)) for name in _field_names(type(value))}
                return {"type": "record", "kind": kind, "fields": fields}
        raise TypeError(f"a {home} cannot be saved: it is not one of the kinds that files hold")


def _field_names(record: Any) -> list[str]:
    if dataclasses.is_dataclass(record):
        return [field.name for field in dataclasses.fields(record) if field.init]
    return list(record._fields)


class _ResultDecoder(Decoder):
    def __init__(self, archive: zipfile.ZipFile, families: dict[str, Any]) -> None:
        self.archive, self.families = archive, families
        self.family_names: set[str] = set()

    def array(self, number: int) -> np.ndarray:
        info = self.archive.getinfo(f"{number}.npy")
        with self.archive.open(info) as member:
            # NumPy allocates what the header declares, so that must be what the member holds.
            old = np.lib.format.read_magic(member) == (1, 0)
            read_header = np.lib.format.read_array_header_1_0 if old else np.lib.format.read_array_header_2_0
            try:
                shape, _, dtype = read_header(member)
            except Exception as error:  # NumPy lets through whatever Python's own parser raises.
                raise ValueError(error) from None
            if math.prod(shape) * dtype.itemsize != info.file_size - member.tell():
                raise ValueError(f"{info.filename} does not hold the array that it declares")
            member.seek(0)
            return np.lib.format.read_array(member, allow_pickle=False)

    def other(self, node: dict[str, Any]) -> Any:
        if node["type"] == "family":
            return self._family(node["name"])
        kind = node.get("kind", node["type"])
        if node["type"] != "record" or kind not in KINDS:
            raise DataError(f"the file holds a {kind!r}, which this release does not know; {_UPGRADE}")
        module, _, name = KINDS[kind].rpartition(".")
        record = getattr(import_module(module), name)
        for unknown in sorted(set(node["fields"]) - set(_field_names(record))):
            raise DataError(
                f"the {kind} has a field {unknown!r}, which this release does not know; {_UPGRADE}"
            )
        return record(**{field: self.decode(value) for field, value in node["fields"].items()})

    def _family(self, name: str) -> Any:
        from rankmix.models.registry import FAMILIES, resolve_family

        self.family_names.add(name)
        if name not in self.families and name not in FAMILIES:
            raise DataError(
                f"the model {name!r} is not built in, and a file holds only its name; "
                "pass the family that was fitted, as in rankmix.load(path, model=family)"
            )
        return resolve_family(self.families.get(name, name))
