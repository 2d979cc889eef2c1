"""Names of any shape work, and mistakes are answered with the remedy."""

import io

import numpy as np
import pandas as pd
import pytest

import gvcmcat
from gvcmcat import FormulaError, OptionError
from gvcmcat.terms import nom as nominal  # noqa: F401
from tests.formula.frames import assert_close, assert_same_fit, clean, fit, reference

SHAPES = [
    "{y} ~ nom({g}) + ord({o}) + vc({x}, by={h}) + {z} + offset({w})",
    "{y} ~ C({g}, Sum) + grouped({h}) + graph({o}, [(0, 1), (1, 2), (3, 4)])"
    " + spline({x}) + lasso({z}) + np.log({w}):{h}",
    "I(2 * {y}) ~ grid({o}, ord({x}, bins=2)) + vc({z}, by=[{g}, nom({h})])"
    " + bs({w}, 3)",
]
PLAIN_NAMES = [
    ["nom", "ord", "vc", "C", "graph", "offset", "I"],
    ["Q", "log", "grouped", "spline", "bs", "lasso", "np"],
    ["Intercept", "type", "id", "größe", "µg", "年", "by"],
]
ODD_NAMES = [
    ["net pay", "a.b", "age (years)", "x[0]", "région", "class", "2020"],
    ["y ~ x", "a+b", "it's", 'say "a"', "a:b", " padded ", "m², #1 \\ %"],
]


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    ("names", "write"),
    [
        *((names, str) for names in PLAIN_NAMES),
        *((names, "`{}`".format) for names in ODD_NAMES),
        *((names, "Q({!r})".format) for names in ODD_NAMES),
        (range(7), "Q({})".format),
    ],
)
def test_any_column_name_in_any_term(shape, names, write):
    renamed = dict(zip("ygoxhzw", names))
    data = clean().rename(columns=renamed)
    res = fit(data, shape.format(**{k: write(v) for k, v in renamed.items()}))
    expected = reference(shape.format(**{k: k for k in renamed}))
    assert_close(res.predict(data), expected.fittedvalues)
    clusters, wanted = res.transform(data), expected.transform(clean())
    assert clusters.set_axis(wanted.columns, axis=1).equals(wanted)


@pytest.mark.parametrize(
    "formula",
    [
        "y~nom( g )+x",
        "y ~ 1 + (nom(x=g) + x)",
        "\n  y ~ nom(g)\n  + x\n",
        "y ~ nom(g) + ord(o) + x - ord(o)",
        "y ~ gvcmcat.terms.nom(g) + x",
        "y ~ nominal(g) + x",
        "y ~ nom(C(g)) + Q('xyz'[0])",
    ],
)
def test_other_spellings_of_a_formula(formula):
    assert_same_fit(fit(clean(), formula), reference("y ~ nom(g) + x"))


@pytest.mark.parametrize(
    ("terms", "words"),
    [
        ("nom(regoin)", "no column 'regoin'. Did you mean 'region'"),
        ("Region", "Did you mean 'region'"),
        ("vc(x, by=regoin)", "Did you mean 'region'"),
        ("np.log(`net pai`)", "Did you mean 'net pay'.*backticks"),
        ("nom(id)", "no column 'id'"),
        ("np.log(id)", "no column 'id'"),
        ("nom(a.b)", "write a.b in backticks"),
        ("net pay", "backticks"),
        ("nom(class)", "backticks"),
        ("nom('region')", "without quotes"),
        ("nmo(region)", "Did you mean 'nom'"),
        ("ordinal(o)", "Did you mean 'ord'"),
        ("factor(region)", r"write nom\(\) or C\(\)"),
        ("ord(o, cyclic=TRUE)", "write True"),
        ("I(o^2)", r"I\(x\*\*2\)"),
        ("I(o^2 / 10)", r"I\(x\*\*2\)"),
        (".", "all other columns"),
        ("nom(h", "cannot be parsed"),
        ("vc(x)", r"vc\(x, by, ...\)"),
        ("C(h, Treatment('t'))", r"C\(h, Treatment.*'t' not found"),
        ("C(h, 'u')", r"contrasts of C\(h, 'u'\)"),
        ("np.ones(3)", "each of the 240 rows"),
        ("0", "no terms"),
        ("I(2 * ord(o))", r"ord\(\) must be a whole term"),
        ("nom(ord(o))", "cannot stand inside"),
        ("offset(x):z", "term of its own"),
        *(
            (terms, r"interaction.*vc\(.*grid\(.*grouped\(a, b\)")
            for terms in ("nom(h):x", "x * ord(o)", "(nom(h) + ord(o))**2", "nom(h)/x")
        ),
        *(
            (f"nom(h) + {again}", r"twice.*vc\(.*grid\(.*grouped\(a, b\)")
            for again in ("nom( h )", "nom(`h`)", "nom(h, ref='v')", "ord(h)")
        ),
    ],
)
def test_mistakes_in_a_formula(terms, words):
    data = clean().rename(columns={"g": "region", "w": "net pay", "e": "a.b"})
    with pytest.raises(FormulaError, match=words):
        fit(data, f"y ~ {terms}")


@pytest.mark.parametrize("formula", ["nom(g)", "~ nom(g)", "y + x ~ nom(g)", "", None])
def test_a_formula_needs_one_response(formula):
    with pytest.raises(FormulaError, match="~"):
        fit(clean(), formula)


@pytest.mark.parametrize(
    ("terms", "options", "nearest"),
    [
        ("nom(g, reff='a')", {}, "ref"),
        ("nom(g, missing='levels')", {}, "level"),
        ("nom(g, penalty='scda')", {}, "scad"),
        ("ord(o, monotone='increase')", {}, "increasing"),
        ("nom(g)", {"family": "poison"}, "poisson"),
        ("nom(g)", {"criterium": "aic"}, "criterion"),
        ("nom(g)", {"missing": "dropp"}, "drop"),
    ],
)
def test_a_misspelt_option(terms, options, nearest):
    with pytest.raises(OptionError, match=f"Did you mean '{nearest}'"):
        fit(clean(), f"y ~ {terms}", **options)


def test_a_misspelt_column_in_an_option():
    with pytest.raises(FormulaError, match=r"'ww' for weights=\. Did you mean 'w'"):
        gvcmcat.fit("y ~ nom(g)", clean(), weights="ww")


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("g;y\na;1\nb;2", "'g;y'.*sep="),
        ("g\ty\na\t1\nb\t2", "sep="),
        ("Report,,\ng,y,x\na,1,2", "header= or skiprows="),
        ("g, y\na, 1\nb, 2", "Did you mean ' y'.*str.strip"),
        ("G,Y\na,1\nb,2", "Did you mean 'Y'"),
        ('g,y\na,"1,159.19"\nb,#DIV/0!', "'#DIV/0!', '1,159.19'.*thousands="),
        ("g,y\n", "empty"),
    ],
)
def test_a_file_that_was_read_wrongly(text, words):
    with pytest.raises(gvcmcat.GVCMError, match=words):
        fit(pd.read_csv(io.StringIO(text)), "y ~ nom(g)")


def test_a_column_in_the_index():
    with pytest.raises(FormulaError, match="reset_index"):
        fit(clean().set_index("g"))


def test_an_option_is_the_callers_variable_before_it_is_a_column():
    x = np.array([-9, 0, 9])  # noqa: F841
    assert len(fit(clean(), "y ~ ord(x, bins=x)").clusters) == 2
