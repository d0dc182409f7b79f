"""Saving and loading the parts of a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Mapping
from contextlib import nullcontext
from typing import IO, Any

from gamformula._core.version import __version__
from gamformula.errors import GAMError, warn
from gamformula.storage import archive, format_1
from gamformula.storage.archive import Document
from gamformula.storage.codec import Decoder, Encoder
from gamformula.storage.probes import Predict, Probe, discrepancy
from gamformula.storage.record import UnknownNameError

Place = str | os.PathLike[str] | IO[bytes]
Build = Callable[[str, dict[str, Any]], Any]

#: Each edits a document of one format, from the first on, into one of the next.
MIGRATIONS: list[Callable[[Document], None]] = [format_1.migrate]
#: What the numbers that stand for times count, in knots, coefficients and rows alike.
UNITS = {"date": "days since 1970-01-01, in UTC if zoned", "duration": "days"}


def format_version() -> int:
    """Return the version that this release writes."""
    return 1 + len(MIGRATIONS)


def save(path: Place, kind: str, parts: dict[str, Any], probes: tuple[Probe, ...]) -> None:
    """Write the parts of some kind of model."""
    _require_place(path, "write")
    encoder = Encoder()
    root = {"kind": kind, "units": UNITS, "parts": encoder.encode(parts, "the model")}
    root["probes"] = encoder.encode(probes, "a probe")
    release = __version__
    document = Document(format_version(), release, root, encoder.objects, encoder.arrays)
    if isinstance(path, str | os.PathLike):
        archive.write_file(document, path)
    else:
        archive.write_stream(document, path)


def load(path: Place, context: Mapping[str, Any], build: Build, predict: Predict) -> Any:
    """Read a file of any format, `build` the model from its kind and parts, and check it."""
    _require_place(path, "read")
    subject = f"The file {os.fspath(path)!r}" if isinstance(path, str | os.PathLike) else "The file"
    with open(path, "rb") if isinstance(path, str | os.PathLike) else nullcontext(path) as stream:
        document = archive.read(stream, subject, format_version())
    with archive.reading(subject):
        try:
            model, probes, has_user_code = _decode(document, context, build, subject)
        except UnknownNameError as error:
            raise GAMError(
                f"{subject} is damaged, or from a newer gamformula ({document.release}): {error}. "
                "Upgrade: pip install --upgrade gamformula"
            ) from error
        if not has_user_code and (change := _change(predict, model, probes)):
            raise GAMError(
                f"{subject} cannot be trusted: its model {change}. Load it with gamformula "
                f"{document.release}, which wrote it, or fit it again, and please report this."
            )
    if has_user_code and (change := discrepancy(predict, model, probes)):
        warn(f"The model {change}. The code supplied is not what it was fitted with.")
    return model


def _decode(
    document: Document, context: Mapping[str, Any], build: Build, subject: str
) -> tuple[Any, tuple[Probe, ...], bool]:
    for migrate in MIGRATIONS[document.version - 1 :]:
        migrate(document)
    decoder, root = Decoder(document, context), document.root
    if root["units"] != UNITS:
        raise UnknownNameError(f"it counts time in other units, {root['units']}")
    parts, probes = decoder.decode(root["parts"]), decoder.decode(root["probes"])
    if decoder.missing:
        listed = "".join(f"\n  - {item}" for item in decoder.missing)
        raise GAMError(f"{subject} names code of your own, which must be supplied again:{listed}")
    return build(root["kind"], parts), probes, decoder.has_user_code


def _change(predict: Predict, model: Any, probes: tuple[Probe, ...]) -> str | None:
    try:
        return discrepancy(predict, model, probes)
    except GAMError as error:
        return f"refuses a row that it predicted when it was saved ({error})"


def _require_place(path: object, method: str) -> None:
    is_binary_file = hasattr(path, method) and not hasattr(path, "encoding")
    if not (isinstance(path, str | os.PathLike) or is_binary_file):
        raise GAMError(
            f"path must be a file's name or a file opened in binary mode, not {type(path)}."
        )
