"""scikit-learn estimators: a regressor, a classifier and a transformer."""

try:
    from sklearn.utils.validation import validate_data as _  # noqa: F401
except ImportError as error:
    raise ImportError(
        "gvcmcat.sklearn needs scikit-learn 1.6 or later. Install it with "
        '`pip install "scikit-learn>=1.6"`, or with gvcmcat\'s extra "sklearn".'
    ) from error

from gvcmcat.sklearn._fuser import LevelFuser
from gvcmcat.sklearn._predictors import GVCMClassifier, GVCMRegressor

__all__ = ["GVCMClassifier", "GVCMRegressor", "LevelFuser"]
