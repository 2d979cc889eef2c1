"""The examples run, and the README shows what the quickstart prints."""

import doctest
import runpy
import sys
import textwrap
from pathlib import Path

import pandas as pd
import pytest

import gvcmcat

ROOT = Path(__file__).parents[1]


@pytest.fixture
def run(monkeypatch, tmp_path, capsys):
    def run(name, *arguments):
        script = str(ROOT / "examples" / f"{name}.py")
        monkeypatch.chdir(tmp_path)
        monkeypatch.setattr(sys, "argv", [script, *map(str, arguments)])
        runpy.run_path(script, run_name="__main__")
        return capsys.readouterr().out

    return run


def test_the_readme_shows_the_quickstart(run):
    readme = (ROOT / "README.rst").read_text(encoding="utf-8")
    assert textwrap.indent(run("quickstart"), "    ") in readme


def test_the_readme_shows_what_its_session_prints():
    names = {"gvcmcat": gvcmcat, "wages": gvcmcat.datasets.load_cps1985()}
    found = doctest.testfile(
        str(ROOT / "README.rst"), module_relative=False, globs=names, encoding="utf-8"
    )
    assert found.attempted and not found.failed


def test_insurance_finds_the_simulated_tariff(run, tmp_path):
    printed = run("insurance")
    assert "policies are SIMULATED" in printed and "GVCM Validation" in printed
    assert "Dropped terms: ord(power, bins=10), nom(coverage), nom(fuel)." in printed
    table = pd.read_csv(tmp_path / "tariff" / "rating_table.csv")
    found = table.set_index(["model", "label"])["relativity"].to_dict()
    truth = {"18 .. 25": 1.9, "26 .. 60": 1, "61 .. 95": 0.7, "6 .. 22": 1.6}
    for label, relativity in truth.items():
        assert found["frequency", label] == pytest.approx(relativity, rel=0.05)
    assert found["severity", "TPL++"] == pytest.approx(1.4, rel=0.15)
    zones = gvcmcat.load(tmp_path / "tariff" / "frequency.json").groups["postcode"]
    assert sorted(zones) == [list(range(first, 22, 3)) for first in (10, 11, 12)]


def test_insurance_on_the_belgian_policies(run, munich_path, tmp_path):
    path = munich_path.with_name("belgian_motor.csv.gz")
    if not path.exists():
        pytest.skip("The Belgian policies are not beside the file of MUNICH_RENT.")
    printed = run("insurance", path, "--output", "out")
    assert "costs are SIMULATED" in printed and "policies are SIMULATED" not in printed
    model = gvcmcat.load(tmp_path / "out" / "frequency.json")
    assert model.relativities()["n"].min() >= 2000
    assert model.validate(pd.read_csv(path)).ratio == pytest.approx(1, abs=0.02)


def test_whiteside(run):
    assert "2 levels in 1 cluster" in run("whiteside")


def test_munich_rent(run, munich_path):
    assert "25 levels in 10 clusters" in run("munich_rent", munich_path)


@pytest.mark.parametrize("script", ["munich_rent", "insurance"])
def test_a_script_says_what_is_wrong_with_a_file(run, script, tmp_path, capsys):
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    for name, message in (("other.csv", "the columns"), ("absent.csv", "cannot read")):
        with pytest.raises(SystemExit):
            run(script, name)
        assert message in capsys.readouterr().err


def test_unemployment_draws_its_map(run, tmp_path):
    assert "16 levels" in run("unemployment", "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_port_from_r(run):
    assert "gvcmcat.fit(" in run("port_from_r")
