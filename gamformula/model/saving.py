"""Writing a model to a file."""

from __future__ import annotations

import os
from typing import IO

from gamformula._core.keywords import refusing_unknown
from gamformula.model.outlined import Outlined


class Saving(Outlined):
    """Writing a model to a file."""

    @refusing_unknown()
    def save(self, path: str | os.PathLike[str] | IO[bytes], *, data: bool = True) -> None:
        """Write the model to one file, which `load_model` reads in this and every later release.

        The file is a zip of JSON and arrays, without pickle. It replaces an existing one only
        once it is complete.

        Parameters
        ----------
        path : str, path or binary file
            Where to write. The name is used as it is; ``.gam`` is the customary ending.
        data : bool
            Whether to keep the training rows. Without them the model still predicts and has its
            summary, effects and plots, but no fitted values, residuals or rugs. The rows of a
            Dask frame are never kept.
        """
        from gamformula.storage import save_model  # it imports every class of model

        save_model(self, path, data)
