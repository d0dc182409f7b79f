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
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from gamformula.errors import GAMError

#: What a foreign or damaged file can make the standard library, NumPy and pandas raise.
_MALFORMED = (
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
_SAMPLE_BYTES = 2**16


@dataclass
class Document:
    """A file's contents before they become objects. `codec` describes the values."""

    version: int  # of the format
    release: str  # of gamformula, which wrote the file
    root: dict[str, Any]
    objects: list[dict[str, Any]]  # {"type": name, "fields": {...}}, referring only to earlier ones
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


def write_stream(document: Document, stream: IO[bytes]) -> None:
    """Write by way of memory: zipfile seeks, and a compressed stream only says that it can."""
    write(document, buffer := io.BytesIO())
    rest = buffer.getvalue()
    while rest:
        written = stream.write(rest)  # an unbuffered stream may take only a part
        rest = rest[written:] if isinstance(stream, io.RawIOBase) else b""


def write(document: Document, stream: IO[bytes]) -> None:
    """Write the zip. The same document always gives the same bytes."""
    layouts = [_layout(array) for array in document.arrays]
    contents = {"format": _FORMAT, **vars(document), "arrays": layouts}
    text = json.dumps(contents, allow_nan=False, separators=(",", ":")).encode()
    checksum = hashlib.sha256(text)
    with zipfile.ZipFile(stream, "w") as archive:
        _add(archive, _CONTENTS, text)
        for number, (array, layout) in enumerate(zip(document.arrays, layouts, strict=True)):
            data = array.astype(_DTYPES[layout["dtype"]], copy=False).tobytes(layout["order"])
            checksum.update(data)
            _add(archive, f"arrays/{number}", data)
        _add(archive, _CHECKSUM, checksum.hexdigest().encode())


def read(stream: IO[bytes], subject: str, newest: int) -> Document:
    """Read a zip whose format is at most of version `newest`; `subject` names it in errors."""
    with reading(subject):
        if can_seek := hasattr(stream, "seekable") and stream.seekable():
            stream.seek(0)
        if not (can_seek and isinstance(stream, io.BufferedReader)):  # as an ordinary file is
            stream = io.BytesIO(stream.read())
        if not (start := stream.read(4)):
            raise GAMError(f"{subject} is empty. Save the model again.")
        if not b"PK\x03\x04".startswith(start):
            raise _foreign(subject, _LOOKS.get(start[0], ""))
        with zipfile.ZipFile(stream) as archive:
            return _document(archive, subject, newest)


@contextmanager
def reading(subject: str) -> Iterator[None]:
    """Turn what a malformed file raises into the error for one that was a saved model once."""
    try:
        yield
    except GAMError:
        raise
    except _MALFORMED as error:
        message = f"{subject} is truncated or damaged ({error}). Copy it or save it again."
        raise GAMError(message) from error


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
        raise ValueError(f"its format version is {version!r}")
    if version > newest:
        raise GAMError(
            f"{subject} was saved by a newer gamformula ({release}), in format version {version}; "
            f"this one reads up to version {newest}. Upgrade: pip install --upgrade gamformula"
        )
    checksum, arrays = hashlib.sha256(text), []
    for number, layout in enumerate(contents["arrays"]):
        dtype, shape, name = _DTYPES[layout["dtype"]], layout["shape"], f"arrays/{number}"
        if archive.getinfo(name).file_size != dtype.itemsize * math.prod(map(int, shape)):
            raise ValueError(f"{name} has the wrong size")
        data = _member(archive, name)
        checksum.update(data)
        native = np.frombuffer(data, dtype).astype(dtype.name)  # a copy: aligned and writable
        arrays.append(native.reshape(shape, order=layout["order"]))
    if _member(archive, _CHECKSUM) != checksum.hexdigest().encode():
        raise ValueError("its contents do not match their checksum")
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
