"""Redraw the manual's pictures, and the README's: ``python docs/pictures/draw.py``.

Each picture is the `figure` that the examples of its page have made just above it,
but for the two that come from scripts in ``examples/``.
"""

import contextlib
import doctest
import io
import os
import re
import runpy
import tempfile
from pathlib import Path

import matplotlib
from PIL import Image

DOCS = Path(__file__).resolve().parents[1]
IMAGE = re.compile(r"^\.\. image:: (pictures/\S+)$", re.MULTILINE)


def save(figure, path):
    """As a PNG with a palette, which is a third of the size."""
    buffer = io.BytesIO()
    figure.savefig(buffer, dpi=90)
    picture = Image.open(buffer).convert("RGB")
    picture.quantize(128, Image.Quantize.MAXCOVERAGE).save(path, optimize=True)


def draw_page(page):
    parts, names = IMAGE.split(page.read_text(encoding="utf-8")), {}
    for text, picture in zip(parts[::2], parts[1::2]):
        for example in doctest.DocTestParser().get_examples(text):
            exec(example.source, names)
        save(names.pop("figure"), DOCS / picture)


def draw_scripts():
    examples = DOCS.parent / "examples"
    res = runpy.run_path(str(examples / "quickstart.py"))["res"]
    save(res.plot_effects(["occupation", "age"]), DOCS / "effects.png")
    script = runpy.run_path(str(examples / "unemployment.py"))
    save(script["draw_map"](*script["fit"]()), DOCS / "pictures" / "unemployment.png")


if __name__ == "__main__":
    matplotlib.use("agg")
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        with contextlib.redirect_stdout(io.StringIO()):
            for page in sorted(set(DOCS.glob("*.rst")) - {DOCS / "examples.rst"}):
                draw_page(page)
            draw_scripts()
        os.chdir(DOCS)
