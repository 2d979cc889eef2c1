"""Write the stored models of a new format version, with what they must predict.

Run ``python -m tests.results.stored.make`` once per version. The files of a released
version are never written again: they stand for those that users have kept.
"""

import datetime as dt
import json
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import patsy
from scipy import special
from statsmodels.genmod import families as sm

import gvcmcat
from gvcmcat.results.storage.file import VERSION
from gvcmcat.results.storage.kinds import CODEC
from tests import simulate
from tests.results.stored.cases import LABELS, labelled

#: What the formulas take from their caller. Only `squash` must be supplied again.
NAMES = {
    "borders": [
        ("a", "b", 2.0),
        ("b", "c", 1),
        ("c", "d", 1),
        ("e", "f", 1),
        ("f", "q", 1),
    ],
    "cap": np.float32(0.7),
    "knots": [-0.5, 0.5],
    "merged": {"u": "one", "v": "one", "w": "two"},
    "score": pd.Series([1.0, 4.0, 2.0, 8.0, 0.0]),
    "cuts": pd.IntervalIndex.from_breaks([0, 1, 3]),
    "chosen": {0, 3},
    "coding": patsy.Treatment("right"),
    "expit": special.expit,
    "special": special,
    "squash": lambda x: x / (1 + abs(x)),
}
MODELS = {
    "fused": (
        "nom(gap, missing='level') + ord(o, cyclic=True) + graph(k, borders) + "
        "vc(x, by=[h, ord(o)]) + vc(side, by=h) + "
        "ord(z, bins=4, monotone='increasing')",
        "poisson",
        {"exposure": "e", "criterion": "cv", "folds": 3, "n_lambdas": 6},
    ),
    "smooth": (
        "grouped(g) + grouped(h, l1_ratio=0.5) + grouped(h, side) + lasso(z) + "
        "spline(x, knots=9) + grid(o, ord(day, bins=2))",
        sm.Tweedie(var_power=1.4),
        {"lam": 0.5},
    ),
    "plain": (
        "nom(h.map(merged)) + C(g, Sum) + C(side, coding) + center(x):h + "
        "bs(np.minimum(z, cap), knots=knots) + standardize(w) + cr(e, df=3, "
        "constraints='center') + o.map(score) + I((x - x.mean()) ** 2) + expit(z) + "
        "special.erf(x) + squash(x) + o.isin(chosen) + nom(pd.cut(e, cuts)) + "
        "offset(np.log(e))",
        sm.NegativeBinomial(alpha=0.3),
        {"lam": 0.2, "refit": True},
    ),
    "labels": (
        " + ".join(f"nom({kind}_)" for kind in LABELS),
        sm.Gaussian(sm.links.Power(1.0), check_link=False),
        {"lam": 0.5},
    ),
}


def completed(frame):
    """The frame with the columns that follow from its others."""
    rows = np.arange(len(frame))
    labels = {
        f"{kind}_": labelled(own, rows % period % 3)
        for (kind, own), period in zip(LABELS.items(), range(4, 99))
    }
    return frame.assign(
        gap=frame["g"].where(frame["w"] < 1.8),
        k=np.array(list("abcdef"))[rows % 6],
        side=np.where(frame["e"] > 1.2, "left", "right"),
        day=[dt.datetime(2020, 1, 1) + dt.timedelta(9.0 * row) for row in rows % 40],
        **labels,
    )


def main():
    folder = Path(__file__).with_name(f"version-{VERSION}")
    folder.mkdir()
    data = completed(simulate.frame(1, "poisson", rows=600))
    new = data.loc[:11, list("ghoxzwe")]
    expected = {"data": new.to_dict("list"), "models": {}}
    expected["labels"] = {kind: CODEC.encode(own) for kind, own in LABELS.items()}
    for name, (terms, family, options) in MODELS.items():
        names = patsy.EvalEnvironment([NAMES])
        results = gvcmcat.fit(f"y ~ {terms}", data, family, eval_env=names, **options)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", gvcmcat.StorageWarning)
            results.save(folder / f"{name}.json")
        expected["models"][name] = {
            "predictions": results.predict(completed(new)).tolist(),
            "params": results.params.to_dict(),
            "bse": results.bse.tolist(),
            "clusters": results.clusters["cluster"].tolist(),
            "path_bic": results.path.table["bic"].tolist(),
        }
    (folder / "expected.json").write_text(json.dumps(expected) + "\n")


if __name__ == "__main__":
    main()
