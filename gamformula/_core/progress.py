"""A progress bar that appears only once a fit has proved slow."""

from __future__ import annotations

import sys
import time
import warnings
from typing import Any

from gamformula.errors import GAMError

_PATIENCE_SECONDS = 2.0


class Progress:
    """Shows the iteration and score on standard error, or in the notebook."""

    def __init__(self, progress: bool | str) -> None:
        if not (isinstance(progress, bool) or (isinstance(progress, str) and progress == "auto")):
            raise GAMError(f"progress={progress!r} is not one of 'auto', True, False.")
        delay = float("inf") if not progress else 0.0 if progress is True else _PATIENCE_SECONDS
        self._only_interactive = progress == "auto"
        self._due = time.monotonic() + delay
        self._bar: Any = None
        self._iteration, self._score = 0, float("nan")

    def __enter__(self) -> Progress:
        return self

    def __exit__(self, *exception: object) -> None:
        if self._bar is not None:
            self._bar.refresh()
            self._bar.close()

    def report(self, score: float) -> None:
        """Count an iteration."""
        self._iteration, self._score = self._iteration + 1, score
        self.tick()

    def tick(self, done: int = 1, total: int = 1) -> None:
        """Show how far the present pass over the rows has come."""
        if time.monotonic() < self._due:
            return
        if self._bar is None:
            self._bar = self._open()
        state = f"iteration {self._iteration}, score {self._score:.8g}"
        self._bar.set_description_str(state if self._iteration else "starting", refresh=False)
        self._bar.total, self._bar.n = total, done
        self._bar.update(0)

    def _open(self) -> Any:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # without ipywidgets a notebook gets the text bar
            from tqdm.auto import tqdm

        watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
        return tqdm(
            total=1,
            miniters=0,
            bar_format="Fitting: {desc} |{bar}| {elapsed}",
            disable=self._only_interactive and not watched,
        )
