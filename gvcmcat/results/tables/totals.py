"""The exposure and the observed response in each level."""

from dataclasses import dataclass

import numpy as np

from gvcmcat._typing import Floats
from gvcmcat.formula.dataset import Dataset


@dataclass(frozen=True, eq=False)
class Totals:
    """Sums over the rows of each dummy; for a numeric column, over all rows.

    Let w be a row's prior weight (weights × freq_weights × trials), and e its exposure:
    ``exposure=``, or else exp(offset) under the log link, or else 1.

    Attributes
    ----------
    exposure
        Σ e × freq_weights if the model has an exposure, and otherwise Σ w.
    weight, response
        Σ w e and Σ w y, whose ratio is the observed mean per unit of exposure.
    """

    exposure: Floats
    weight: Floats
    response: Floats


def totals(dataset: Dataset) -> Totals:
    return Totals(*dataset.reduce(_of_block))


def _of_block(dataset: Dataset) -> tuple[Floats, Floats, Floats]:
    sample, log_exposure = dataset.sample, dataset.sample.log_exposure
    if log_exposure is None and dataset.family.link_name.lower() == "log":
        log_exposure = sample.offset

    def sums(values: Floats) -> Floats:
        return np.concatenate(
            [
                np.full(column.width, values.sum())
                if column.codes is None or column.width == 1
                else np.bincount(column.codes, values, column.width)
                for column in dataset.flat
            ]
        )

    with np.errstate(over="ignore"):
        each = np.ones(len(sample)) if log_exposure is None else np.exp(log_exposure)
    exposure = weight = sums(sample.weigh(each))
    if log_exposure is not None and sample.weights is not sample.freq_weights:
        repeats = 1.0 if sample.freq_weights is None else sample.freq_weights
        exposure = sums(each * repeats)
    return exposure, weight, sums(sample.weigh(sample.y))
