"""The fits and whole calls recorded from gvcm.cat 1.9, and their data."""

import json
from pathlib import Path

import numpy as np
import pandas as pd

from gvcmcat.datasets import load_unemployment

REFERENCE = Path(__file__).parent / "reference"
CASES, CALLS = (
    {case["name"]: case for case in json.loads((REFERENCE / file).read_text("utf-8"))}
    for file in ("gvcm_cat_1.9.json", "gvcm_cat_1.9_calls.json")
)
#: Settings under which the iteration converges and next to nothing is rounded.
PRECISE = {"accuracy": 8, "digits": 8, "epsilon": 1e-10, "maxi": 20000}


def data_of(case):
    simulated = case["data"] == "simulated.csv"
    data = pd.read_csv(REFERENCE / case["data"]) if simulated else load_unemployment()
    for name in case["nominal"] + case["ordinal"]:
        levels = case.get("levels", {}).get(name)
        data[name] = pd.Categorical(data[name], levels, name in case["ordinal"])
    return data


def arguments_of(case):
    """The arguments of the recorded call."""
    data = data_of(case)
    given = ("formula", "family", "method", "tuning", "control")
    arguments = {"data": data} | {name: case[name] for name in given if name in case}
    if "weights" in case:
        arguments["weights"] = data[case["weights"]]
    if "exposure" in case:
        arguments["offset"] = np.log(data[case["exposure"]])
    return arguments
