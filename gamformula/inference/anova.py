"""The analysis of deviance of a sequence of nested models."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import chdtrc, fdtrc

from gamformula._core.arrays import Array

_SAME_DF = 1e-8


def analysis_of_deviance(
    residual_df: Array, deviance: Array, scale: float, scale_df: float | None, test: str
) -> pd.DataFrame:
    """Test each model against the one before it, in either direction.

    `scale` is the largest model's, and `scale_df` its residual degrees of freedom, or None if it
    is known. No test is made where the model with more degrees of freedom fits worse.
    """
    df, drop = -np.diff(residual_df, prepend=np.nan), -np.diff(deviance, prepend=np.nan)
    with np.errstate(all="ignore"):
        statistic = np.sign(df) * drop / scale
        statistic = np.where((np.abs(df) > _SAME_DF) & (statistic >= 0), statistic, np.nan)
        p_value = chdtrc(np.abs(df), statistic)
        if test == "F":
            statistic = statistic / np.abs(df)
            p_value = p_value if scale_df is None else fdtrc(np.abs(df), scale_df, statistic)
    columns = {
        "resid_df": residual_df,
        "resid_deviance": deviance,
        "df": df,
        "deviance": drop,
        "statistic": statistic,
        "p_value": p_value,
    }
    return pd.DataFrame(columns, index=pd.RangeIndex(1, len(df) + 1))
