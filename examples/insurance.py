"""A motor tariff from simulated claim counts with exposure.

The true frequency has three zones of regions, two steps in age and two in the bonus
class, and ignores the car's colour.
"""

import numpy as np
import pandas as pd

import gvcmcat

rng = np.random.default_rng(0)
n = 200_000
regions = [f"R{number:02}" for number in range(1, 13)]
policies = pd.DataFrame(
    {
        "region": rng.choice(regions, n),
        "age": rng.integers(18, 86, n),
        "bonus": rng.integers(0, 9, n),
        "colour": rng.choice(["black", "blue", "red", "white"], n),
        "years": rng.uniform(0.1, 1.0, n),
    }
)
frequency = (
    0.15
    * policies["region"].map(dict(zip(regions, [1.0, 1.4, 0.7] * 4)))
    * np.select([policies["age"] <= 25, policies["age"] > 70], [1.9, 1.3], 1.0)
    * 0.75 ** (policies["bonus"] // 3)
)
policies["claims"] = rng.poisson(frequency * policies["years"])

ages = [17, *range(25, 90, 5)]
res = gvcmcat.fit(
    "claims ~ nom(region) + ord(age, bins=ages) + ord(bonus, monotone='decreasing')"
    " + nom(colour)",
    policies,
    "poisson",
    exposure="years",
    refit=True,
)
print(res.summary(), end="\n\n")

tariff = res.relativities()
columns = ["term", "cluster", "n", "relativity", "relativity_lower", "relativity_upper"]
print(tariff[columns].round(2).to_string(index=False), end="\n\n")

quote = pd.DataFrame([{"region": "R02", "age": 22, "bonus": 4, "colour": "red"}])
print(f"Expected claims a year: {res.predict(quote, exposure=1.0).item():.3f}")
