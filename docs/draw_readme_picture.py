"""Redraw the README's picture: ``python docs/draw_readme_picture.py``."""

import runpy
from pathlib import Path

docs = Path(__file__).parent
res = runpy.run_path(str(docs.parent / "examples" / "quickstart.py"))["res"]
res.plot_effects(["occupation", "age"]).savefig(docs / "effects.png", dpi=100)
