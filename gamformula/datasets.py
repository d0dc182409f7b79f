"""The example data sets."""

from __future__ import annotations

from pathlib import Path

import pandas as pd

from gamformula._core.keywords import refusing_unknown
from gamformula.errors import DataError, require_choice

_PACKAGE = Path(__file__).resolve().parent


@refusing_unknown()
def load_dataset(name: str) -> pd.DataFrame:
    """Return one of the example data sets.

    Parameters
    ----------
    name : str
        One of ``"airquality"``, ``"ChickWeight"``, ``"engine"``, ``"horseshoe"``, ``"mcycle"``,
        ``"menarche"``, ``"multi"``, ``"ozone"``, ``"quakes"``, ``"quine"``, ``"series"``,
        ``"sim"`` and ``"trees"``.

    Returns
    -------
    pandas.DataFrame
        A fresh copy of the data.
    """
    # A wheel carries the files inside the package; a checkout keeps them beside it.
    packaged = _PACKAGE / "_datasets"
    folder = packaged if packaged.is_dir() else _PACKAGE.parent / "datasets"
    files = {path.stem: path for path in sorted(folder.glob("*.csv"))}
    if not files:
        raise DataError(
            f"The example data sets are missing: there is no CSV file in {packaged} or "
            f"{_PACKAGE.parent / 'datasets'}. Install gamformula again, from a wheel or a clone."
        )
    require_choice("name", name, files)
    return pd.read_csv(files[name], keep_default_na=False, na_values="")
