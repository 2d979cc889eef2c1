"""Sphinx settings. Every example in the manual runs when it is built."""

import gvcmcat

project = "gvcmcat"
author = "The gvcmcat developers"
copyright = author
release = gvcmcat.__version__

extensions = [
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.doctest",
]
default_role = "py:obj"
exclude_patterns = ["_build"]
html_theme = "furo"

autodoc_typehints = "none"
numpydoc_show_class_members = False

doctest_global_setup = """
import os
import tempfile

import matplotlib
import pandas

matplotlib.use("agg")
pandas.set_option("display.width", 88, "display.max_columns", 20)
_home, _scratch = os.getcwd(), tempfile.TemporaryDirectory()
os.chdir(_scratch.name)
"""
doctest_global_cleanup = """
os.chdir(_home)
_scratch.cleanup()
"""
