"""The file: a zip of ``model.json``, the raw bytes of each array, and a checksum of them all."""

from __future__ import annotations

import hashlib
import io
import json
import math
import os
import shutil
import uuid
import zipfile
import zlib
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from gamformula.errors import GAMError

#: What a foreign or damaged file can make the standard library, NumPy and pandas raise.
MALFORMED = (
    zipfile.BadZipFile,
    zlib.error,
    EOFError,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    ArithmeticError,
    RuntimeError,
    OSError,
)

_FORMAT = "gamformula model"
_CONTENTS, _CHECKSUM = "model.json", "sha256"
_DTYPES = {
    name: np.dtype(name).newbyteorder("<")
    for name in (
        *("bool", "int8", "int16", "int32", "int64", "uint8", "uint16", "uint32", "uint64"),
        *("float16", "float32", "float64", "complex64", "complex128"),
    )
}
_LOOKS = {0x80: " It looks like a pickle.", 0x1F: " If it is compressed, pass gzip.open(path)."}
_SAMPLE_BYTES, _CHUNK_BYTES = 2**16, 2**20


@dataclass
class Document:
    """A file's contents before they become objects. `codec` describes the values.

    Attributes
    ----------
    version : int
        The version of the format.
    release : str
        The release of gamformula that wrote the file.
    root : dict
        The values at the top, by name.
    objects : list of dict
        Each is ``{"type": tag, "fields": {...}}``, and refers only to those before it.
    arrays : list of ndarray
    """

    version: int
    release: str
    root: dict[str, Any]
    objects: list[dict[str, Any]]
    arrays: list[np.ndarray]


def is_storable(array: np.ndarray) -> bool:
    """Whether an array holds numbers or bools of a portable kind."""
    return array.dtype.name in _DTYPES


def write_file(document: Document, path: str | os.PathLike[str]) -> None:
    """Write beside `path` and then rename, so that it is never seen or left half written."""
    target = Path(os.path.realpath(path))
    if target.exists() and not target.is_file():
        raise GAMError(f"{os.fspath(path)!r} is not an ordinary file. Give the name of one.")
    draft = target.with_name(f".gamformula-{uuid.uuid4().hex}.tmp")
    try:
        with open(draft, "xb") as stream:
            if target.exists():
                shutil.copymode(target, draft)
            write(document, stream)
            stream.flush()
            os.fsync(stream.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror or str(error), os.fspath(path)) from error
    finally:
        if draft.exists():
            draft.unlink()


def write(document: Document, stream: IO[bytes]) -> None:
    """Write the zip. The same document always gives the same bytes."""
    layouts = [_layout(array) for array in document.arrays]
    contents = {
        "format": _FORMAT,
        "version": document.version,
        "release": document.release,
        "root": document.root,
        "objects": document.objects,
        "arrays": layouts,
    }
    text = json.dumps(contents, allow_nan=False, separators=(",", ":")).encode()
    checksum = hashlib.sha256(text)
    buffer = io.BytesIO()  # zipfile seeks, and a compressed stream says that it can but cannot
    with zipfile.ZipFile(buffer, "w") as archive:
        _add(archive, _CONTENTS, text)
        for number, (array, layout) in enumerate(zip(document.arrays, layouts, strict=True)):
            data = array.astype(_DTYPES[layout["dtype"]], copy=False).tobytes(layout["order"])
            checksum.update(data)
            _add(archive, f"arrays/{number}", data)
        _add(archive, _CHECKSUM, checksum.hexdigest().encode())
    buffer.seek(0)
    while chunk := buffer.read(_CHUNK_BYTES):
        written = stream.write(chunk)
        if isinstance(stream, io.RawIOBase):  # unbuffered, it may take only a part
            buffer.seek(written - len(chunk), os.SEEK_CUR)


def read(stream: IO[bytes], subject: str, newest: int) -> Document:
    """Read a zip whose format is at most of version `newest`; `subject` names it in errors."""
    try:
        if hasattr(stream, "seekable") and stream.seekable():
            stream.seek(0)
        data = stream.read()
        if not data:
            raise GAMError(f"{subject} is empty. Save the model again.")
        if not b"PK\x03\x04".startswith(data[:4]):
            raise _foreign(subject, _LOOKS.get(data[0], ""))
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            return _document(archive, subject, newest)
    except GAMError:
        raise
    except MALFORMED as error:
        raise damaged(subject, error) from error


def damaged(subject: str, cause: object) -> GAMError:
    """Return the error for a file that was a saved model once."""
    return GAMError(f"{subject} is truncated or damaged ({cause}). Copy it or save it again.")


def _foreign(subject: str, hint: str = "") -> GAMError:
    return GAMError(f"{subject} is not a model written by gamformula's save().{hint}")


def _document(archive: zipfile.ZipFile, subject: str, newest: int) -> Document:
    if not {_CONTENTS, _CHECKSUM} & set(archive.namelist()):
        raise _foreign(subject)
    text = _member(archive, _CONTENTS)
    contents = json.loads(text)
    if not isinstance(contents, dict) or contents.get("format") != _FORMAT:
        raise _foreign(subject)
    version, release = contents["version"], str(contents.get("release"))[:40]
    if type(version) is not int or version < 1:
        raise damaged(subject, f"its format version is {version!r}")
    if version > newest:
        raise GAMError(
            f"{subject} was saved by a newer gamformula ({release}), in format version {version}; "
            f"this one reads up to version {newest}. Upgrade: pip install --upgrade gamformula"
        )
    checksum, arrays = hashlib.sha256(text), []
    for number, layout in enumerate(contents["arrays"]):
        dtype, shape, name = _DTYPES[layout["dtype"]], layout["shape"], f"arrays/{number}"
        if archive.getinfo(name).file_size != dtype.itemsize * math.prod(map(int, shape)):
            raise damaged(subject, f"{name} has the wrong size")
        data = _member(archive, name)
        checksum.update(data)
        native = np.frombuffer(data, dtype).astype(dtype.name)  # a copy: aligned and writable
        arrays.append(native.reshape(shape, order=layout["order"]))
    if _member(archive, _CHECKSUM) != checksum.hexdigest().encode():
        raise damaged(subject, "its contents do not match their checksum")
    return Document(version, release, contents["root"], contents["objects"], arrays)


def _member(archive: zipfile.ZipFile, name: str) -> bytes:
    if archive.getinfo(name).compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise zipfile.BadZipFile(f"{name} is compressed by an unknown method")
    return archive.read(name)


def _layout(array: np.ndarray) -> dict[str, Any]:
    """Describe an array. Its order in memory is kept, since the rounding of products follows it."""
    by_columns = array.squeeze().ndim > 1 and not array.flags.c_contiguous
    order = "F" if by_columns and abs(array.strides[0]) < abs(array.strides[-1]) else "C"
    return {"dtype": array.dtype.name, "shape": list(array.shape), "order": order}


def _add(archive: zipfile.ZipFile, name: str, data: bytes) -> None:
    """Add a member, compressed only if a sample shrinks: on most floats it would waste time."""
    sample = data[:_SAMPLE_BYTES]
    shrinks = len(zlib.compress(sample, 1)) < 0.8 * len(sample)
    method = zipfile.ZIP_DEFLATED if shrinks else zipfile.ZIP_STORED
    archive.writestr(zipfile.ZipInfo(name), data, method, compresslevel=1)
