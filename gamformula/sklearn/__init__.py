"""scikit-learn estimators. They need the extra ``gamformula[sklearn]``."""

from gamformula._core.keywords import guard_classes

try:  # the second name is new in 1.6
    from sklearn.base import BaseEstimator  # noqa: F401
    from sklearn.utils.validation import validate_data  # noqa: F401
except ImportError as error:
    raise ImportError(
        "gamformula.sklearn needs scikit-learn 1.6 or later. Install it with: "
        "pip install 'gamformula[sklearn]'"
    ) from error

from gamformula.sklearn.classifier import GAMClassifier
from gamformula.sklearn.quantile import QuantileGAMRegressor
from gamformula.sklearn.regressor import GAMRegressor

__all__ = ["GAMClassifier", "GAMRegressor", "QuantileGAMRegressor"]

guard_classes([GAMRegressor, GAMClassifier, QuantileGAMRegressor])
