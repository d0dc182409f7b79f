"""Saving and loading the parts of a model."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any

import gamformula
from gamformula.errors import GAMError, warn
from gamformula.storage import archive, format_1
from gamformula.storage.archive import Document
from gamformula.storage.codec import Decoder, Encoder
from gamformula.storage.probes import Predict, Probe, discrepancy
from gamformula.storage.record import UnknownNameError

Place = str | os.PathLike[str] | IO[bytes]

#: Each edits a document of one format, from the first on, into one of the next.
MIGRATIONS: list[Callable[[Document], None]] = [format_1.migrate]
#: What the numbers that stand for times count, in knots, coefficients and rows alike.
UNITS = {"date": "days since 1970-01-01, in UTC if zoned", "duration": "days"}


def format_version() -> int:
    """Return the version that this release writes."""
    return 1 + len(MIGRATIONS)


@dataclass(frozen=True, eq=False)
class Saved:
    """What a file held. `subject` names it in errors, and `release` is the one that wrote it."""

    kind: str
    parts: dict[str, Any]
    probes: tuple[Probe, ...]
    has_user_code: bool
    subject: str
    release: str

    def check(self, predict: Predict) -> None:
        """Refuse a model that does not predict as it did, or warn if the user's code may be why."""
        try:
            change = discrepancy(predict, self.probes)
        except GAMError as error:
            if self.has_user_code:
                raise
            change = f"nothing ({error}) where it predicted a value"
        if change and self.has_user_code:
            warn(
                f"The model predicts {change} when it was saved. The code supplied is not what it "
                "was fitted with."
            )
        elif change:
            raise GAMError(
                f"{self.subject} holds a model that now predicts {change} when it was saved, so "
                f"it cannot be trusted. Load it with gamformula {self.release}, which wrote it, or "
                "fit it again, and please report this."
            )


def save(
    path: Place, kind: str, parts: dict[str, Any], probes: tuple[Probe, ...], private: bool
) -> None:
    """Write a model's parts. If they are meant to be `private`, warn of rows that they hold."""
    _require_place(path, "write")
    encoder = Encoder()
    root = {"kind": kind, "units": UNITS, "parts": encoder.encode(parts, "the model")}
    root["probes"] = encoder.encode(probes, "a probe")
    if private and any(entry["type"] == "backfit.custom" for entry in encoder.objects):
        warn(
            "A smoother of your own is run again for every prediction, so the file holds its "
            "covariate, partial residual and weight for each row, despite data=False."
        )
    release = gamformula.__version__
    document = Document(format_version(), release, root, encoder.objects, encoder.arrays)
    if isinstance(path, str | os.PathLike):
        archive.write_file(document, path)
    else:
        archive.write(document, path)


@contextmanager
def load(path: Place, context: Mapping[str, Any]) -> Iterator[Saved]:
    """Read a file of any format. Parts that fail to fit together in the block count as damage."""
    _require_place(path, "read")
    if isinstance(path, str | os.PathLike):
        subject = f"The file {os.fspath(path)!r}"
        with open(path, "rb") as stream:
            document = archive.read(stream, subject, format_version())
    else:
        subject = "The file"
        document = archive.read(path, subject, format_version())
    try:
        yield _decode(document, context, subject)
    except GAMError:
        raise
    except UnknownNameError as error:
        raise GAMError(
            f"{subject} is damaged, or from a newer gamformula ({document.release}): {error}. "
            "Upgrade: pip install --upgrade gamformula"
        ) from error
    except archive.MALFORMED as error:
        raise archive.damaged(subject, error) from error


def _decode(document: Document, context: Mapping[str, Any], subject: str) -> Saved:
    for migrate in MIGRATIONS[document.version - 1 :]:
        migrate(document)
    decoder, root = Decoder(document, context), document.root
    if root["units"] != UNITS:
        raise UnknownNameError(f"it counts time in other units, {root['units']}")
    parts, probes = decoder.decode(root["parts"]), decoder.decode(root["probes"])
    if decoder.missing:
        listed = "".join(f"\n  - {item}" for item in decoder.missing)
        raise GAMError(f"{subject} names code of your own, which must be supplied again:{listed}")
    return Saved(root["kind"], parts, probes, decoder.has_user_code, subject, document.release)


def _require_place(path: object, method: str) -> None:
    is_binary_file = hasattr(path, method) and not hasattr(path, "encoding")
    if not (isinstance(path, str | os.PathLike) or is_binary_file):
        raise GAMError(
            f"path must be a file's name or a file opened in binary mode, not {type(path)}."
        )
