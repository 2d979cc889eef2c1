import cvxpy as cp
import numpy as np
import pytest

from gvcmcat.penalties.groups import Group, SparseGroup


def sparse_group(rng):
    shares = rng.dirichlet(np.ones(6))
    return SparseGroup(slice(0, 6), 0.5, shares, np.sqrt(shares))


def test_derivatives():
    rng = np.random.default_rng(0)
    beta, steps = rng.normal(size=6), 1e-6 * np.eye(6)
    for group in (Group(slice(0, 6), 2.0), sparse_group(rng)):
        gradient, hessian = group.derivatives(beta)
        for h, first, second in zip(steps, gradient, hessian):
            rise = group.weight * (group.norm(beta + h) - group.norm(beta - h))
            turn = group.derivatives(beta + h)[0] - group.derivatives(beta - h)[0]
            assert rise / 2e-6 == pytest.approx(first, abs=1e-8)
            np.testing.assert_allclose(turn / 2e-6, second, atol=1e-7)


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("share", [0, 0.3, 0.95])
def test_a_sparse_group_finds_the_steepest_way_out_of_zero(seed, share):
    rng = np.random.default_rng(seed)
    group, gradient = sparse_group(rng), rng.normal(size=6)
    gradient -= gradient.mean()
    lam = share * np.abs(gradient / group.lone).max()
    step, s = cp.Variable(6), group.shares
    gain = -gradient @ step - lam * group.lone @ cp.abs(step)
    unit = cp.norm2(cp.multiply(np.sqrt(s), step - s @ step)) <= 1
    best = cp.Problem(cp.Maximize(gain), [unit]).solve("CLARABEL")
    net, step.value = group.check_kkt(gradient, lam)
    assert net + lam * group.weight == pytest.approx(best, rel=1e-6)
    assert gain.value == pytest.approx(best, rel=1e-6)
    assert group.norm(step.value) == pytest.approx(1)
