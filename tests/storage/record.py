"""Keep sample files of the current format, with what their models say, and its schema.

    python -m tests.storage.record

Run it from the repository's root, before a release that has a new format or stores anything new.
It adds the cases that have no file yet and leaves the others as they are. ``--overwrite`` starts
the current format's folder afresh, which is right only as long as no release has written it.
"""

import argparse
import json
import shutil
import warnings
from pathlib import Path

from gamformula.model import saving
from gamformula.storage.files import format_version
from gamformula.storage.records import RECORDS, record_of
from tests.storage.cases import CASES, answers, fitted, registered

KEPT = Path(__file__).parent / "kept"
# The others are kept without their rows, to be small. A bootstrap has to be: with the rows it is
# run again, and a later NumPy may draw differently.
WITH_ROWS = ("parametric", "ncv", "poisson", "binomial", "probit", "robust", "backfit-surface")


def schema():
    """Return the keys that each record reads."""
    records = [*map(record_of, RECORDS), *saving.RECORDS.values()]
    return dict(sorted((r.name, sorted([*r.attributes, *r.retired.split()])) for r in records))


def record(folder):
    folder.mkdir(parents=True, exist_ok=True)
    listing = folder / "expected.json"
    expected = json.loads(listing.read_text()) if listing.exists() else {}
    for name in [name for name in CASES if name not in expected]:
        with registered(), warnings.catch_warnings():
            warnings.filterwarnings("ignore", "A smoother of your own")
            fitted(name).save(folder / f"{name}.gam", data=name in WITH_ROWS)
        said = answers(fitted(name), name in WITH_ROWS)
        expected[name] = {key: [float(f"{x:.12g}") for x in said[key]] for key in said}
    write_lines(listing, expected)
    write_lines(folder / "schema.json", schema())


def write_lines(path, entries):
    lines = [f"{json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items()]
    path.write_text("{\n" + ",\n".join(lines) + "\n}\n")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--overwrite", action="store_true")
    folder = KEPT / f"v{format_version()}"
    if parser.parse_args().overwrite:
        shutil.rmtree(folder, ignore_errors=True)
    record(folder)


if __name__ == "__main__":
    main()
