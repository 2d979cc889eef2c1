"""Files are strict JSON, replaced whole or not at all, and checked when read."""

import base64
import json
import os
import pickle
import tracemalloc
import zlib

import pytest

import gvcmcat
from gvcmcat.results.storage import file
from tests import simulate
from tests.results.stored.cases import assert_same

DATA = simulate.frame()


@pytest.fixture(scope="module")
def results():
    # The end bins reach to infinity, which JSON has no literal for.
    return gvcmcat.fit("y ~ nom(g) + ord(x, bins=3)", DATA, n_lambdas=5)


@pytest.fixture
def path(results, tmp_path):
    results.save(tmp_path / "model.json")
    return tmp_path / "model.json"


def edit(path, change, sign=False):
    document = json.loads(path.read_text())
    change(document)
    if sign:
        document["sha256"] = file.checksum(document["model"])
    path.write_text(json.dumps(document))


def test_the_file_is_strict_json_and_names_no_class(path):
    document = json.loads(path.read_text(), parse_constant=pytest.fail)
    assert document["format_version"] == 1
    assert "gvcmcat" not in json.dumps(document["model"])


def test_the_same_model_gives_the_same_bytes(path, tmp_path):
    gvcmcat.load(path).save(str(tmp_path / "again.json"))
    assert (tmp_path / "again.json").read_bytes() == path.read_bytes()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_reformatting_does_no_harm(results, path, encoding):
    text = json.dumps(json.loads(path.read_text()), indent=2, sort_keys=True)
    path.write_text(text, encoding=encoding, newline="\r\n")
    assert_same(gvcmcat.load(path), results, DATA)


def shortest(text):
    return int(float(text)) if float(text).is_integer() else float(text)


@pytest.mark.parametrize("reading", [{"parse_float": shortest}, {"parse_int": float}])
def test_whole_numbers_may_be_respelt(tmp_path, reading):
    data, path = DATA.assign(o=-1.0 * DATA["o"]), tmp_path / "model.json"
    gvcmcat.fit("y ~ ord(o) + nom(o > -2)", data, lam=1).save(path)
    original = path.read_bytes()
    respelt = json.dumps(json.loads(original, **reading), sort_keys=True)
    path.write_text(respelt)
    gvcmcat.load(path).save(path)
    assert path.read_bytes() == original

    path.write_text(respelt)
    edit(path, lambda document: document.pop("number_types"))
    with pytest.raises(gvcmcat.StorageError, match="rewritten by a program"):
        gvcmcat.load(path)


@pytest.mark.parametrize(
    "fields",
    [
        {"shape": [3], "zlib": None},
        {"shape": [-1], "zlib": None},
        {"shape": [1], "dtype": "(2500000,)f8", "zlib": None},
        {"shape": [2], "dtype": "<U9000000", "items": ["a"]},
        {"items": {"kind": "range", "start": 0, "stop": 10**7, "step": 1}},
    ],
)
def test_a_small_array_cannot_take_much_memory(path, fields):
    array = {"kind": "array", "dtype": "<f8", "shape": [3]} | fields
    if "zlib" in array:
        array["zlib"] = base64.b64encode(zlib.compress(bytes(20_000_000), 1)).decode()
    edit(path, lambda document: document["model"].update(pilot=array), sign=True)
    tracemalloc.start()
    try:
        with pytest.raises(gvcmcat.StorageError, match="damaged"):
            gvcmcat.load(path)
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("share", [0, 0.001, 0.5, 0.999])
def test_a_truncated_file(path, share):
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(gvcmcat.StorageError, match=r"model\.json is truncated"):
        gvcmcat.load(path)


@pytest.mark.parametrize(
    "content",
    [b"a,b\n1,2\n", b"[1]", b'{"a": 1}', b"null", b"\x89PNG", b"[" * 10**5],
    ids=range(6),
)
def test_a_foreign_file(path, content):
    path.write_bytes(content)
    with pytest.raises(gvcmcat.StorageError, match="not a gvcmcat model file"):
        gvcmcat.load(path)


def test_a_pickle_is_recognised_but_not_opened(results, path):
    path.write_bytes(pickle.dumps(results))
    with pytest.raises(gvcmcat.StorageError, match="looks like a pickle"):
        gvcmcat.load(path)


def test_a_newer_file(path):
    edit(path, lambda document: document.update(format_version=2, model=None))
    with pytest.raises(gvcmcat.StorageError, match=r"version 2.*newer.*Upgrade"):
        gvcmcat.load(path)


def test_a_changed_digit(path):
    edit(
        path, lambda d: d["model"]["penalised"]["effects"]["items"].__setitem__(0, 1.0)
    )
    with pytest.raises(gvcmcat.StorageError, match=r"damaged.*checksum"):
        gvcmcat.load(path)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.update(format_version="1"),
        lambda d: d.update(model=[]),
        lambda d: d["model"].pop("pilot"),
        lambda d: d["model"]["record"].pop("counts"),
        lambda d: d["model"]["record"].update(kind="os.system"),
        lambda d: d["model"]["pilot"].update(shape=[1]),
    ],
)
def test_a_malformed_model(path, change):
    edit(path, change, sign=True)
    with pytest.raises(gvcmcat.StorageError, match="damaged"):
        gvcmcat.load(path)


def test_an_older_file_is_migrated(results, path, monkeypatch):
    def rename(model, old, new):
        return {new if key == old else key: part for key, part in model.items()}

    edit(
        path, lambda d: d.update(model=rename(d["model"], "pilot", "start")), sign=True
    )
    monkeypatch.setattr(file, "VERSION", 2)
    monkeypatch.setitem(file.MIGRATIONS, 1, lambda m: rename(m, "start", "pilot"))
    assert_same(gvcmcat.load(path), results, DATA)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("failure", [OSError(28, "No space"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_file(results, path, monkeypatch, step, failure):
    def fail(*args):
        raise failure

    before = path.read_bytes()
    monkeypatch.setattr(os, step, fail)
    with pytest.raises(type(failure)):
        results.refit().save(path)
    assert path.read_bytes() == before
    assert list(path.parent.iterdir()) == [path]


@pytest.mark.skipif(os.name != "posix", reason="needs POSIX modes and links")
def test_saving_again_keeps_the_mode_and_links(results, path):
    link = path.with_name("latest.json")
    link.symlink_to(path)
    path.chmod(0o640)
    results.refit().save(link)
    assert link.is_symlink()
    assert path.stat().st_mode & 0o777 == 0o640
    assert_same(gvcmcat.load(path), results.refit(), DATA)


def test_bad_arguments(results, path, tmp_path):
    with pytest.raises(FileNotFoundError, match=r"nowhere.model\.json"):
        results.save(tmp_path / "nowhere" / "model.json")
    with pytest.raises(FileNotFoundError):
        gvcmcat.load(tmp_path / "other.json")
    with pytest.raises(gvcmcat.StorageError, match="is a folder"):
        results.save(tmp_path)
    with pytest.raises(gvcmcat.OptionError, match="path must be"):
        gvcmcat.load(None)
    with pytest.raises(gvcmcat.OptionError, match="namespace must be"):
        gvcmcat.load(path, namespace=[len])
