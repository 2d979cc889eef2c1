import os
from pathlib import Path

import pandas as pd
import pytest

from gvcmcat import datasets

MUNICH = Path(__file__).parents[2] / "shared" / "data" / "munich_rent.csv"


@pytest.fixture(scope="session")
def munich_path():
    path = Path(os.environ.get("MUNICH_RENT", MUNICH)).resolve()
    if not path.exists():
        pytest.skip("The Munich rent data are GPL, so not included; set MUNICH_RENT.")
    return path


@pytest.fixture(scope="session")
def munich(munich_path):
    """The Munich rent data in the 2010 paper's coding, and its formula."""
    rent = pd.read_csv(munich_path)
    rent = rent.assign(
        district=rent["area"],
        decade=rent["year"] // 10 * 10,
        quality=rent["good"] + 2 * rent["best"],
        space=(rent["size"] // 10 * 10).clip(20, 140),
    )
    ordinal = [
        "decade",
        "rooms",
        "quality",
        "space",
        "warm",
        "central",
        "tiles",
        "bathextra",
        "kitchen",
    ]
    return rent, "rentm ~ nom(district) + " + " + ".join(f"ord({x})" for x in ordinal)


@pytest.fixture
def wages():
    return datasets.load_cps1985()
