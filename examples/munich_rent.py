"""Munich's 25 districts become 10: Table 3 of Gertheiss and Tutz (2010).

The data, 2,053 flats of the 2003 rent standard, are not included. They are in the
LMU data archive, and are `rent` in R's catdata package:

    Rscript -e 'data(rent, package = "catdata"); write.csv(rent, "munich_rent.csv")'
    python examples/munich_rent.py munich_rent.csv
"""

import argparse

import pandas as pd

import gvcmcat

FORMULA = """
    rentm ~ nom(district) + ord(decade) + ord(rooms) + ord(quality) + ord(space)
    + ord(warm) + ord(central) + ord(tiles) + ord(bathextra) + ord(kitchen)
"""
COLUMNS = ["area", "year", "good", "best", "size"]

parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
parser.add_argument("path", help="the rent data as a CSV file")
path = parser.parse_args().path
try:
    rent = pd.read_csv(path)
    area, year, good, best, size = (rent[column] for column in COLUMNS)
except OSError as error:
    parser.error(f"cannot read {path}: {error.strerror}")
except (KeyError, ValueError) as error:
    parser.error(f"{path} is not a CSV file with the columns {COLUMNS}: {error}")

rent = rent.assign(
    district=area,
    decade=year // 10 * 10,
    quality=good + 2 * best,
    space=(size // 10 * 10).clip(20, 140),
)
# The paper chose s/s_max = 0.61 by cross-validation, and reports the refit.
print(gvcmcat.fit(FORMULA, rent, fraction=0.61, refit=True).summary())
