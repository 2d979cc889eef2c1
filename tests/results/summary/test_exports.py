"""Labels stay text in HTML, LaTeX and CSV."""

import csv
import io
import re
import shutil
import subprocess
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from statsmodels.iolib.summary2 import summary_col
from statsmodels.iolib.table import SimpleTable

import gvcmcat
from tests import simulate

HOSTILE = [
    "plain",
    "<b>",
    "a&b_%{",
    "=1+1",
    "a,b",
    "$x",
    "+1+1",
    "-1+1",
    "@SUM(A1)",
    "＝2+2",
    'say "x";=1',
    r"\input{x}",
    "[1]~^#--|",
    "</table><script>",
]


def summary_of(labels):
    """Each label in a cluster of its own, and one in the response and in a note."""
    codes = np.tile(np.arange(len(labels)), 2)
    y = -codes + np.repeat([-0.1, 0.1], len(labels))
    levels = pd.Categorical.from_codes(codes, labels)
    data = pd.DataFrame({"g": levels, "=<y_1>": y, "<i>$": 1})
    return gvcmcat.fit("`=<y_1>` ~ nom(g) + nom(`<i>$`)", data, lam=0).summary()


@pytest.fixture(scope="module")
def summary():
    return summary_of(HOSTILE)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.open, self.texts = set(), [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.open.append(tag)

    def handle_endtag(self, tag):
        assert self.open.pop() == tag

    def handle_data(self, text):
        self.texts.append(text)


def test_html(summary):
    for text in (summary.as_html(), summary._repr_html_(), summary.tables[1].as_html()):
        page = Page(text)
        assert page.tags <= {"table", "caption", "tr", "th", "td", "p"}
        assert not page.open
        assert set(HOSTILE[1:]) < set(page.texts)
        assert "mathjax_ignore" in text
    assert "=<y_1>" in Page(summary.as_html()).texts


def test_csv(summary):
    for text in (summary.as_csv(), summary.tables[1].as_csv()):
        rows = list(csv.reader(io.StringIO(text), strict=True))
        assert {len(row) for row in rows} == {6}
        by_label = {row[0].removeprefix("'"): row for row in rows}
        for position, label in enumerate(HOSTILE[1:], 1):
            assert float(by_label[label][2]) == -position
        for cell in (cell for row in rows for cell in row):
            assert cell[:1] not in set("=+-@＝") or re.fullmatch(r"-[\d.]+", cell)


def test_latex_escapes(summary):
    for text in (summary.as_latex(), summary.tables[1].as_latex_tabular()):
        assert r"a\&b\_\%\{ &" in text
        assert r"\textbackslash{}input\{x\}" in text
        assert not re.search(r"(?<!\\)[$%#_]|[<>^~]|--", text)


@pytest.mark.skipif(
    not (shutil.which("pdflatex") and shutil.which("pdftotext")),
    reason="needs pdflatex and pdftotext",
)
def test_latex_compiles_and_long_tables_lose_no_line(tmp_path):
    labels = [x for x in HOSTILE if x.isascii()] + [f"L{i:03}" for i in range(100)]
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    body = summary_of(labels).as_latex()
    (tmp_path / "t.tex").write_text(f"{preamble}\n{body}\n\\end{{document}}")
    for command in ("pdflatex -interaction=batchmode t.tex", "pdftotext t.pdf"):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    text = (tmp_path / "t.txt").read_text("utf-8")
    assert all(label in text for label in ["<b>", "=1+1", "$x", *labels[-100:]])
    assert r"Overfull \vbox" not in (tmp_path / "t.log").read_text("latin-1")


def test_added_text_is_exported_and_escaped():
    summary = summary_of(["a", "b"])
    summary.add_extra_txt(["Approved by R&D."])
    assert str(summary).endswith("Approved by R&D.")
    assert "R&amp;D" in summary.as_html()
    assert r"R\&D" in summary.as_latex()


def test_summary_col(tmp_path):
    data = simulate.frame()
    results = gvcmcat.fit("y ~ nom(g) + x", data, lam=3)
    results.save(tmp_path / "model.json")
    models = [results, results.refit(), gvcmcat.load(tmp_path / "model.json")]
    models.append(smf.ols("y ~ x", data).fit())
    info = {"N": lambda r: f"{r.nobs:.0f}"}
    side_by_side = summary_col(models, model_names=list("ABCD"), info_dict=info)
    table = side_by_side.tables[0]
    assert table.loc["x"].tolist() == [f"{r.params['x']:.4f}" for r in models]
    assert table.loc["N"].tolist() == ["400"] * 4
    assert f"({results.bse['x']:.4f})" in str(summary_col(results, stars=True))


@pytest.mark.parametrize("form", ["as_text", "as_html", "as_latex", "as_csv"])
def test_a_summary_shows_its_tables_as_they_are_now(form, wages):
    res = gvcmcat.fit("wage ~ nom(occupation)", wages, lam=0)
    summary = res.summary(title="Pay<b>", yname="Hourly")
    show = getattr(summary, form)
    assert "Pay" in show() and "Hourly" in show() and "sales" in show()
    summary.tables.pop(0)
    del summary.tables[0][[row[0] for row in summary.tables[0].data].index("sales")]
    summary.tables[0][1][0].data = "Constant"
    summary.tables.append(SimpleTable([["Added<b>", 1]]))
    assert not any(gone in show() for gone in ("Pay", "Hourly", "sales", "Intercept"))
    assert "Constant" in show() and "Added" in show()
    assert form in ("as_text", "as_csv") or "<b>" not in show()


def test_labels_stay_text_in_the_summaries_by_coefficient(wages):
    res = gvcmcat.fit("wage ~ nom(union)", wages.replace({"yes": "y<b>_&"}), lam=0)
    for summary in (res.summary(style="statsmodels"), res.summary2()):
        assert "nom(union)[T.y<b>_&] " in str(summary)
        assert "y&lt;b&gt;_&amp;" in summary.as_html()
        assert r"\_\&" in summary.as_latex()
