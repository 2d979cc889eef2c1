"""Small public data sets, each as a fresh pandas frame."""

from importlib import resources

import pandas as pd

__all__ = [
    "load_cps1985",
    "load_unemployment",
    "load_unemployment_borders",
    "load_whiteside",
]


def load_cps1985() -> pd.DataFrame:
    """Wages of 534 workers in the US Current Population Survey of May 1985.

    The data are from Berndt (1991), by way of StatLib.

    Returns
    -------
    pandas.DataFrame
        ``wage`` in dollars per hour; ``education``, ``experience`` and ``age`` in
        years; and the factors ``ethnicity``, ``region``, ``gender``,
        ``occupation``, ``sector``, ``union`` and ``married``.
    """
    return _read("cps1985")


def load_unemployment() -> pd.DataFrame:
    """Unemployment rates of the 16 German states from 2005 to 2010.

    The data are from the Bundesagentur für Arbeit (Weise et al. 2011).

    Returns
    -------
    pandas.DataFrame
        ``state`` (``SA`` is Saxony, ``ST`` Saxony-Anhalt), its ``name``, ``year``,
        ``time`` in years since 2005, and ``rate`` in per cent.
    """
    return _read("unemployment")


def load_unemployment_borders() -> pd.DataFrame:
    """The 29 common borders of the states in `load_unemployment`.

    Returns
    -------
    pandas.DataFrame
        ``state`` and ``neighbor``, each pair once; ready for ``graph(state, ...)``.
    """
    return _read("unemployment_borders")


def load_whiteside() -> pd.DataFrame:
    """A house's gas use in 56 weeks, before and after it was insulated.

    The data were collected by Derek Whiteside (Hand et al. 1994).

    Returns
    -------
    pandas.DataFrame
        ``insul`` (Before or After), the outside ``temp`` in degrees Celsius, and
        ``gas`` in thousands of cubic feet.
    """
    return _read("whiteside")


def _read(name: str) -> pd.DataFrame:
    with resources.files(__name__).joinpath(f"{name}.csv").open("rb") as file:
        return pd.read_csv(file)
