import pytest

from tests.compat.recorded import CASES, data_of


@pytest.fixture
def data():
    """The simulated data: a, u and s are factors, and b and t ordered ones."""
    return data_of(CASES["gaussian_l1"])
