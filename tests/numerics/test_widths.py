import numpy as np
import pytest
from numpy.testing import assert_allclose

from republic_fw.common.arrays import masked_median
from republic_fw.numerics.solving.learned_widths import Hierarchy, learn_widths, solve_gaussian, units_differ


@pytest.mark.parametrize("size", [5, 101, 333])
def test_the_posterior_is_the_dense_one(size):
    rng = np.random.default_rng(size)
    design, variance = rng.normal(size=(size - 2, size)), 10 ** rng.uniform(-4, 4, size)
    matrix, rhs = design.T @ design, design.T @ rng.normal(size=size - 2)
    variance[1] = 0
    found = solve_gaussian(matrix, rhs, Hierarchy.of(variance, matrix.diagonal(), learned=False))
    growth = np.eye(size) + variance[:, None] * matrix
    covariance = np.linalg.solve(growth, np.diag(variance))
    assert_allclose(found.root @ found.root.T, covariance, atol=1e-7 * covariance.max())
    assert_allclose(found.mean, covariance @ rhs, atol=1e-6)
    assert found.evidence == pytest.approx(rhs @ covariance @ rhs - np.linalg.slogdet(growth)[1])


@pytest.mark.parametrize(("contrast", "fewest", "most"), [(1, 0, 3), (20, 38, 40)])
def test_cameras_differ_only_if_one_is_wild(contrast, fewest, most):
    prior, verdicts = Hierarchy.of(np.ones(24), np.full(24, 1e4), unit=np.arange(24) // 4), []
    for weights in np.random.default_rng(0).normal(size=(40, 24)):
        weights[:4] *= contrast
        verdicts.append(units_differ(learn_widths(1e4 * np.eye(24), 1e4 * weights, prior)))
    assert fewest <= sum(verdicts) <= most


@pytest.mark.parametrize("size", [7, 1001])
def test_the_masked_median_is_numpy_s(size):
    rng = np.random.default_rng(size)
    values, valid = rng.normal(size=(9, size)), rng.random((9, size)) < 0.6
    valid[0], given = False, values.copy()
    assert_allclose(masked_median(values, valid), np.ma.median(np.ma.array(values, mask=~valid), 1).filled(0))
    assert (values == given).all()
