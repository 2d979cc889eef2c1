"""The examples run, and the README shows what the quickstart prints."""

import runpy
import sys
import textwrap
from pathlib import Path

import pytest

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


def test_insurance_finds_the_simulated_tariff(run):
    printed = run("insurance")
    for cluster in ("R03, R06, R09, R12", "(25, 70]", "3 .. 5"):
        assert f"  {cluster}  " in printed
    assert "Dropped terms: nom(colour)." in printed


def test_whiteside(run):
    assert "2 levels in 1 cluster" in run("whiteside")


def test_munich_rent(run, munich_path):
    assert "25 levels in 10 clusters" in run("munich_rent", munich_path)


def test_munich_rent_says_what_is_wrong_with_a_file(run, tmp_path, capsys):
    (tmp_path / "other.csv").write_text("a,b\n1,2\n")
    for name, message in (("other.csv", "the columns"), ("absent.csv", "cannot read")):
        with pytest.raises(SystemExit):
            run("munich_rent", name)
        assert message in capsys.readouterr().err


def test_unemployment_draws_its_map(run, tmp_path):
    assert "16 levels" in run("unemployment", "map.png")
    assert (tmp_path / "map.png").read_bytes().startswith(b"\x89PNG")


def test_port_from_r(run):
    assert "gvcmcat.fit(" in run("port_from_r")
