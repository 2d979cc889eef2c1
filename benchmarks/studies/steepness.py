"""The automatic gamma of the L0 penalty: this many over a difference's standard error.

Each figure at another steepness is given as its change from that at the package's own,
on the same samples. The seed is not that of the other studies.
"""

from collections.abc import Iterator
from functools import partial
from unittest import mock

import numpy as np

from benchmarks.studies import factors_2010, l0_2015, many_levels
from benchmarks.studies.common import Figures, Setting, report
from gvcmcat.penalties import weights

SETTINGS = {
    "G3": l0_2015.G3,
    "P8": l0_2015.P8,
    "factors": factors_2010.SETTING,
    "levels": many_levels.SETTING,
}


def trial(setting: Setting, rng: np.random.Generator) -> Iterator[tuple[str, Figures]]:
    model, test = setting.model(rng), setting.draw(rng, 1000)

    def judge(steepness: float) -> Figures:
        with mock.patch.object(weights, "_STEEPNESS", steepness):
            return setting.judge(model.fit(penalty="l0", n_lambdas=40), test)

    own = judge(weights._STEEPNESS)
    yield f"at {weights._STEEPNESS:g}", own
    for steepness in (0.75, 1.5, 6):
        figures = judge(steepness)
        yield f"change at {steepness:g}", {k: figures[k] - own[k] for k in own}


if __name__ == "__main__":
    trials = {name: partial(trial, setting) for name, setting in SETTINGS.items()}
    report(trials, runs=20, seed=1)
