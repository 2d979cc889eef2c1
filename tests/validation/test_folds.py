import numpy as np
import pandas as pd
import pytest
from sklearn.model_selection import GroupKFold, KFold, PredefinedSplit, StratifiedKFold

import gvcmcat
from gvcmcat.validation import folds as module
from gvcmcat.validation.folds import Folds, Resample, draw_folds
from tests import simulate

LABELS = np.arange(90) // 30


def dataset(d, family="gaussian", **options):
    return gvcmcat.GVCM("y ~ nom(h)", d, family, **options)._dataset


def scores(d, folds, family="gaussian"):
    res = gvcmcat.fit(
        "y ~ nom(h) + x", d, family, criterion="cv", folds=folds, n_lambdas=3
    )
    return res.path.table["cv"].to_numpy()


@pytest.fixture
def d():
    return simulate.frame(rows=90)


def test_random_folds_share_out_the_rows_and_the_successes(d):
    d["y"] = np.arange(90) < 10
    folds = draw_folds(dataset(d, "binomial"), 5, 0)
    assert sorted(np.concatenate(folds.tests)) == list(range(90))
    assert [(len(test), d.y[test].sum()) for test in folds.tests] == [(18, 2)] * 5


@pytest.mark.parametrize("written_out", [10**6, 10])
def test_repeated_rows_are_dealt_out(d, written_out, monkeypatch):
    monkeypatch.setattr(module, "WRITTEN_OUT", written_out)
    whole = dataset(d.assign(f=100), freq_weights="f")
    folds = draw_folds(whole, 4, 0)
    train, test = (part.sample.freq_weights for part in folds.divide(0, whole))
    assert (train + test == 100).all() and 10 < test.min() < test.max() < 40
    assert sum(counts.sum() for counts in folds.counts) == 9000


def test_copies_in_a_resample_stay_in_one_fold(d):
    drawn = Resample.of(dataset(d)).take(np.arange(60), np.full(60, 3.0))
    train, test = draw_folds(drawn, 3, 0).divide(0, drawn)
    assert not set(train.sample.y) & set(test.sample.y)


def test_every_way_of_naming_the_same_folds(d):
    d.index = np.random.default_rng(0).permutation(90)
    d["fold"] = np.array(["p", "q", "r"])[LABELS]
    expected = scores(d, "fold")
    for folds in [
        LABELS,
        LABELS.tolist(),
        d.fold.astype("category"),
        d.fold.sort_index(),
        KFold(3),
        PredefinedSplit(LABELS),
        GroupKFold(3).split(d, groups=LABELS),
        [(fold != LABELS, fold == LABELS) for fold in range(3)],
    ]:
        np.testing.assert_allclose(scores(d, folds), expected)


def test_folds_lose_the_rows_that_the_fit_drops(d):
    d.loc[[0, 1, 2, 40], "x"] = np.nan
    kept = d.x.notna()
    expected = scores(d[kept], LABELS[kept])
    for folds in [
        LABELS,
        np.where(kept, LABELS, np.nan),
        PredefinedSplit(LABELS),
        PredefinedSplit(LABELS[kept]),
        list(KFold(3).split(d)),
    ]:
        np.testing.assert_allclose(scores(d, folds), expected)


def test_a_splitter_sees_the_response():
    d, splitter = simulate.frame(0, "binomial", 90), StratifiedKFold(3)
    expected = scores(d, list(splitter.split(d, d.y)), "binomial")
    np.testing.assert_allclose(scores(d, splitter, "binomial"), expected)


def test_a_resample_keeps_the_folds_that_it_can():
    folds = Folds.labelled(np.array([0, 0, 1, 1, 2, 2]))
    assert [t.tolist() for t in folds.take(np.array([1, 4, 5])).tests] == [[0], [1, 2]]
    with pytest.raises(gvcmcat.DataError, match="No fold"):
        folds.take(np.array([2, 3]))


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        (1, "at least 2"),
        (2.5, "whole number"),
        (True, "whole number"),
        (None, "whole number"),
        (91, "more than the 90 rows"),
        ("gg", "Did you mean 'g'"),
        (LABELS[:-1], "89"),
        (np.zeros(90), "two or more labels"),
        (np.where(LABELS, LABELS, np.nan), "missing in the rows"),
        (np.zeros((90, 2)), "shape"),
        (object(), "splitter"),
        (KFold, "splitter"),
        (GroupKFold(3), "label for each row"),
        (PredefinedSplit(LABELS[:70]), "made for 70 rows"),
        ([(np.arange(80), np.arange(80, 95))], "among the 90 rows"),
        ([(np.arange(80), [])], "training and test rows"),
        (pd.Series(LABELS, range(5, 95)), "folds"),
    ],
)
def test_refuses_bad_folds(d, folds, message):
    with pytest.raises(gvcmcat.GVCMError, match=message):
        scores(d, folds)
