"""A motor tariff: claim frequency times claim size, checked on held-out policies.

    python examples/insurance.py [belgian_motor.csv.gz] [--output tariff] [--plots]

The file holds Belgian liability policies of 1997 (Denuit and Lang 2004), and is not
included. Without it, policies with the same columns are simulated. So are the costs of
the claims, unless the file has a column `amount`.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd

import gvcmcat

FREQUENCY = """
    nclaims ~ nom(postcode) + ord(ageph) + ord(bm, monotone="increasing")
    + ord(power, bins=10) + nom(coverage) + nom(fuel)
"""
SEVERITY = "I(amount / nclaims) ~ nom(postcode) + ord(ageph) + nom(coverage)"
#: As Categoricals these keep the levels that a part of the data lacks.
FACTORS = ["postcode", "ageph", "bm", "coverage", "fuel"]
COLUMNS = ["expo", "nclaims", "power", "sex", *FACTORS]


def simulate_policies(rng, n=100_000):
    """Only three zones, three age groups and two bonus-malus classes count."""
    policies = pd.DataFrame(
        {
            "expo": rng.uniform(0.2, 2.0, n).clip(max=1),
            "postcode": rng.integers(10, 22, n),
            "ageph": rng.triangular(18, 30, 96, n).astype(int),
            "bm": (rng.geometric(0.2, n) - 1).clip(max=22),
            "power": rng.lognormal(4, 0.3, n).round(),
            "coverage": rng.choice(["TPL", "TPL+", "TPL++"], n, p=[0.6, 0.3, 0.1]),
            "fuel": rng.choice(["diesel", "gasoline"], n),
            "sex": rng.choice(["female", "male"], n),
        }
    )
    age = policies["ageph"]
    frequency = (
        0.12
        * np.array([0.6, 1.0, 1.6])[policies["postcode"] % 3]
        * np.select([age <= 25, age > 60], [1.9, 0.7], 1.0)
        * np.where(policies["bm"] >= 6, 1.6, 1.0)
    )
    return policies.assign(nclaims=rng.poisson(frequency * policies["expo"]))


def simulate_amounts(rng, policies):
    """A claim costs 1,300 on average, and 40% more under the widest cover."""
    mean = np.where(policies["coverage"] == "TPL++", 1820, 1300)
    return rng.gamma(policies["nclaims"], mean)


def read_arguments():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", nargs="?", help="the Belgian policies as a CSV file")
    parser.add_argument("--output", type=Path, default="tariff", help="a folder")
    parser.add_argument("--plots", action="store_true", help="also write pictures")
    arguments = parser.parse_args()
    if arguments.path is None:
        return arguments, None
    try:
        policies = pd.read_csv(arguments.path)
    except (OSError, ValueError) as error:
        parser.error(f"cannot read {arguments.path}: {error}")
    if lacking := [column for column in COLUMNS if column not in policies]:
        parser.error(f"{arguments.path} lacks the columns {lacking}")
    return arguments, policies


arguments, policies = read_arguments()
rng = np.random.default_rng(0)
if policies is None:
    print("No file was given, so the policies are SIMULATED.")
    policies = simulate_policies(rng)
if "amount" not in policies:
    print("The data have no column 'amount', so the claims' costs are SIMULATED.")
    policies["amount"] = simulate_amounts(rng, policies)
policies = policies.astype(dict.fromkeys(FACTORS, "category"))

# 1. Set a quarter of the policies aside.
held_out = rng.random(len(policies)) < 0.25
train, test = policies[~held_out], policies[held_out]

# 2. Fit both models. A class needs 2,000 policies, or for severity 300 with claims.
options = {"penalty": "credibility", "criterion": "bic"}
frequency = gvcmcat.fit(
    FREQUENCY, train, "poisson", exposure="expo", min_size=2000, **options
)
claims = train.query("nclaims > 0")
severity = gvcmcat.fit(
    SEVERITY, claims, "gamma", weights="nclaims", min_size=300, **options
)
print(frequency.summary(), severity.summary(), sep="\n\n", end="\n\n")

# 3. Score them on the held-out policies, also by a column that the tariff leaves out.
counts, costs = frequency.validate(test), severity.validate(test.query("nclaims > 0"))
print(counts, counts.by("sex").round(2), costs.summary(bins=2), sep="\n\n", end="\n\n")
premium = frequency.predict(test) * severity.predict(test)
print(f"Held-out cost over pure premium: {test['amount'].sum() / premium.sum():.3f}\n")

# 4. The rating table, with each factor's largest class as its base.
models = {"frequency": frequency, "severity": severity}
table = pd.concat(
    {name: model.relativities(base="largest") for name, model in models.items()},
    names=["model", None],
)
shown = table[["term", "label", "exposure", "observed", "relativity"]].droplevel(1)
print(shown.round({"exposure": 0}).round(3).to_string(max_colwidth=20), end="\n\n")

# 5. Hand it over. A stored model holds no policies, and quotes as the fit does.
folder = arguments.output
folder.mkdir(parents=True, exist_ok=True)
table.drop(columns="levels").droplevel(1).to_csv(folder / "rating_table.csv")
for name, model in models.items():
    model.save(folder / f"{name}.json")
    if arguments.plots:
        model.plot_effects(base="largest").savefig(folder / f"{name}.png")
if arguments.plots:
    counts.plot().savefig(folder / "lift.png")

quote = {"postcode": 11, "ageph": 22, "bm": 11, "power": 55}
quote |= {"coverage": "TPL", "fuel": "diesel", "expo": 1.0}
rate, cost = (
    gvcmcat.load(folder / f"{name}.json").predict(quote).item() for name in models
)
print(f"Quote at age 22: {rate:.3f} claims a year x {cost:.0f} = {rate * cost:.0f}")
print(f"The rating table and both models are in {folder}.")
