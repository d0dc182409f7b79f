"""`bam`: `gam` under the names and defaults of mgcv's function for large data."""

from __future__ import annotations

import inspect
from dataclasses import replace
from typing import Any

import numpy as np

from gamformula._core.keywords import FITTING, refusing_unknown
from gamformula.api.ordinary import gam
from gamformula.errors import GAMError, require_whole
from gamformula.fit.arguments import resolve_control
from gamformula.fit.method import KFold
from gamformula.model.gam import GAM
from gamformula.model.refit import repeatable

_gam = refusing_unknown(FITTING, "bam")(inspect.unwrap(gam))


@repeatable
@refusing_unknown()
def bam(
    formula: str,
    data: Any,
    family: Any = "gaussian",
    *,
    method: str | KFold = "fREML",
    discrete: Any = False,
    nthreads: int | None = None,
    **options: Any,
) -> GAM:
    """Fit a generalized additive model with the defaults of mgcv's ``bam``.

    `gam` takes any number of rows, so this is the same fit, with REML as the default.

    Parameters
    ----------
    formula, data, family
        As for `gam`.
    method : str or KFold
        As for `gam`. ``"fREML"`` is REML.
    discrete : bool, int or list of int
        In mgcv, permits rounding the covariates for speed. Here they are never rounded, and the
        exact fit is returned either way.
    nthreads : int, optional
        Threads for large fits. By default, as many as BLAS is allowed.
    **options
        Any other argument of `gam`.

    Returns
    -------
    GAM
        The fitted model.

    Examples
    --------
    >>> from gamformula import bam, load_dataset
    >>> bam("accel ~ s(times)", load_dataset("mcycle"), discrete=True).method
    'fREML'
    """
    bins = np.asarray(discrete)
    if bins.dtype.kind not in "biuf" or not (bins >= 0).all():
        raise GAMError(f"discrete={discrete!r:.60} must be True, False or numbers of values.")
    if nthreads is not None:
        control = resolve_control(options.get("control"))
        if control.threads not in (None, nthreads):
            raise GAMError("nthreads= and control's threads= differ. Give only one of them.")
        options["control"] = replace(control, threads=require_whole("nthreads", nthreads, 1))
    return _gam(formula, data, family, method=method, **options)
