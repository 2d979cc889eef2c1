"""The only module that uses statsmodels' private names."""

from statsmodels.base._prediction_inference import (
    PredictionResultsBase,
    PredictionResultsMean,
    PredictionResultsMonotonic,
)

__all__ = [
    "PredictionResultsBase",
    "PredictionResultsMean",
    "PredictionResultsMonotonic",
]
