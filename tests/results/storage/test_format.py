"""Files of every released format version still open, whole."""

import json
from dataclasses import fields, is_dataclass
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat.results.fitted import FittedModel
from gvcmcat.results.storage import file, kinds
from tests.results.stored.cases import LABELS
from tests.results.stored.make import NAMES, completed

STORED = Path(__file__).parents[1] / "stored"
FILES = [p for p in sorted(STORED.glob("version-*/*.json")) if p.stem != "expected"]


def test_every_version_has_its_files():
    versions = {json.loads(path.read_text())["format_version"] for path in FILES}
    assert versions == set(range(1, file.VERSION + 1))


@pytest.mark.parametrize("path", FILES, ids=lambda p: f"{p.parent.name}/{p.stem}")
def test_a_stored_model_opens_whole(path):
    recorded = json.loads(path.with_name("expected.json").read_text())
    data = completed(pd.DataFrame(recorded["data"]))
    expected = recorded["models"][path.stem]
    results = gvcmcat.load(path, namespace={"squash": NAMES["squash"]})
    assert results.params.index.tolist() == list(expected["params"])
    for found, wanted in [
        (results.predict(data), expected["predictions"]),
        (results.params, list(expected["params"].values())),
        (results.bse, expected["bse"]),
        (results.path.table["bic"], expected["path_bic"]),
    ]:
        np.testing.assert_allclose(found, wanted, rtol=1e-9, atol=1e-12)
    assert results.clusters["cluster"].tolist() == expected["clusters"]
    assert results.transform(data).select_dtypes("category").notna().all(axis=None)
    text = " ".join(str(results.summary()).split())
    assert all(term in text for term in results.groups)


@pytest.mark.parametrize("path", [p for p in FILES if p.stem == "labels"])
def test_stored_labels_are_what_they_were(path):
    for term, clusters in gvcmcat.load(path).groups.items():
        labels = LABELS[term.removeprefix("nom(").removesuffix("_)")]
        assert {label for own in clusters for label in own} == set(labels)
    recorded = json.loads(path.with_name("expected.json").read_text())["labels"]
    for kind, node in recorded.items():
        assert kinds.CODEC.decode(node) == LABELS[kind]


@pytest.mark.parametrize(
    "kind",
    [kind for kind in kinds.PARTS if is_dataclass(kind.type)],
    ids=lambda kind: kind.name,
)
def test_no_attribute_is_left_out_of_files(kind):
    """If this fails, list the new attribute in gvcmcat/results/storage/kinds.py."""
    names = [field.name for field in fields(kind.type)]
    probe = SimpleNamespace(**{name: name for name in names})
    assert sorted(kind.take(probe).values()) == sorted(names)


def test_no_part_of_a_model_is_left_out_of_files():
    model = json.loads(FILES[-1].read_text())["model"]
    written = kinds.encode(*kinds.decode(model, {}))
    assert set(FittedModel.PARTS) <= written.keys()


def test_no_two_kinds_share_a_name():
    names = [kind.name for kind in kinds.CODEC.kinds]
    assert len(set(names)) == len(names)
