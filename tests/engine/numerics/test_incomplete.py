"""The shared factorisation gives what inverting each row's own block gives."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from engine.numerics.incomplete import IncompleteGaussian


@pytest.mark.parametrize("seed", range(4))
def test_every_result_equals_that_of_plain_inverses(seed):
    random = np.random.default_rng(seed)
    root = random.normal(size=(7, 9))
    covariance, rows, columns = root @ root.T, random.normal(size=(40, 7)), root[:, :3]
    observed = random.random((40, 7)) < random.random((40, 1))
    observed[0], observed[1], observed[2] = True, False, observed[3]
    precisions = np.zeros((40, 7, 7))
    for precision, flags in zip(precisions, observed, strict=True):
        precision[np.ix_(flags, flags)] = np.linalg.inv(covariance[np.ix_(flags, flags)])
    found, rows_with_gaps = (
        IncompleteGaussian(covariance, observed),
        np.where(observed, rows, np.nan),
    )
    solved = np.einsum("tij,tj->ti", precisions, rows)
    forms = np.einsum("ic,tij,jc->tc", columns, precisions, columns)
    completed = solved @ covariance
    scatter = completed.T @ completed + np.sum(covariance - covariance @ precisions @ covariance, 0)
    assert_allclose(found.solve(rows_with_gaps), solved, atol=1e-9)
    assert_allclose(found.quadratic_forms(columns), forms, atol=1e-9)
    assert_allclose(
        found.quadratic_forms(columns, np.array([9, 2, 2])), forms[[9, 2, 2]], atol=1e-9
    )
    assert_allclose(found.information, precisions.sum(axis=0), atol=1e-8)
    assert_allclose(found.expected_scatter(rows_with_gaps), scatter, atol=1e-7)
    assert_allclose(found.diagonals[observed], np.einsum("tii->ti", precisions)[observed])
