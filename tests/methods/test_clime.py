"""CLIME against a plain linear program."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import linalg, optimize

import wn_diagnostics as wn


def test_clime_path_and_cross_validation(x):
    def clime(x, lam):
        s = np.cov(x.T, bias=True)
        a = np.block([[s, -s], [-s, s]])
        solved = [optimize.linprog(np.ones(14), a, np.r_[lam + e, lam - e]).x for e in np.eye(7)]
        raw = np.array([b[:7] - b[7:] for b in solved])
        return np.where(np.abs(raw) <= np.abs(raw.T), raw, raw.T)

    x = np.random.default_rng(2).standard_normal((120, 7)) @ linalg.toeplitz(0.3 ** np.arange(7))
    losses = {}
    for lam in (0.02, 0.1, 0.4):
        folds = [
            (clime(train, lam), np.cov(test.T, bias=True))
            for train, test in [(x[60:], x[:60]), (x[:60], x[60:])]
        ]
        losses[lam] = np.mean([np.sum(w * s) - np.linalg.slogdet(w)[1] for w, s in folds])
    estimate = wn.clime(x, list(losses), folds=2)
    assert estimate.losses == pytest.approx(losses, rel=1e-6)
    assert_allclose(estimate.precision, clime(x, min(losses, key=losses.get)), atol=1e-7)
    assert wn.clime(x, list(losses), folds=2, cv_rank=3).lam == max(losses, key=losses.get)


def test_clime_with_a_column_in_other_units():
    x = np.random.default_rng(0).standard_normal((200, 5)) * [1, 1, 1, 1, 1e5]
    assert_allclose(np.diag(wn.clime(x).precision) * x.var(0), 1, atol=0.25)
    with pytest.raises(wn.DataError, match=r"'y5' is 1e.*Rescale"):
        wn.clime(x * [1, 1, 1, 1, 1e5])
