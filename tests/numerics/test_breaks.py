"""Recursive residuals, the search for breaks, and the tails of their statistics."""

from itertools import combinations, pairwise

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from support import normal

from wn_diagnostics._numerics.linalg import column_basis
from wn_diagnostics._numerics.recursive_residuals import rank_rises, recursive_residuals
from wn_diagnostics._numerics.reference import BesselSupremum, BrownianBand, SquaresBand
from wn_diagnostics._numerics.segments import best_segments, trimmed_split_squares
from wn_diagnostics._numerics.tails import bessel_supremum, imhof_probability


def test_recursive_residuals_skip_only_the_rows_that_raise_the_rank():
    t = np.arange(150)
    x = np.column_stack([t >= 0, t / 150, normal(150), t > 99, t == 70]).astype(float)
    y = normal(150, 1, seed=1)
    basis = column_basis(x)
    rises = rank_rises(basis)
    assert rises.tolist() == [0, 1, 2, 70, 100]
    expected = np.zeros(150)
    for row in np.delete(t, rises):
        weights = x[row] @ np.linalg.pinv(x[:row])
        expected[row] = (y[row, 0] - weights @ y[:row, 0]) / np.sqrt(1 + weights @ weights)
    assert_allclose(recursive_residuals(y, basis, rises)[:, 0], expected, atol=1e-9)


def test_recursive_residuals_keep_the_sum_of_squares_of_a_long_polynomial_trend():
    basis = column_basis(np.vander(np.arange(20_000.0), 4))
    y = normal(20_000, 1)
    w = recursive_residuals(y, basis, rank_rises(basis))
    assert np.sum(w**2) == pytest.approx(np.sum((y - basis @ (basis.T @ y)) ** 2), rel=1e-8)


@pytest.mark.parametrize("shortest", [4, 15, 50])
def test_the_squares_of_each_split_are_those_of_two_regressions(shortest):
    basis = np.linalg.qr(normal(2, 100, 3))[0]
    y = normal(2, 100, 5, seed=1)

    def squares(rows):
        x = basis[:, rows]
        return np.sum((y[:, rows] - x @ np.linalg.pinv(x) @ y[:, rows]) ** 2, 1)

    stops = range(shortest, 101 - shortest)
    expected = np.stack([squares(np.s_[:stop]) + squares(np.s_[stop:]) for stop in stops], 1)
    assert_allclose(trimmed_split_squares(y, basis, shortest), expected)


def test_the_search_finds_the_best_of_all_partitions():
    x = np.column_stack([np.ones(30), normal(30), np.arange(30) > 24])
    y = normal(30, seed=1) + 4 * np.repeat([0, 1, 0], 10)

    def squares(stops):
        parts = [(x[a:b], y[a:b]) for a, b in pairwise([0, *stops, 30])]
        return sum(np.sum((v - u @ np.linalg.pinv(u) @ v) ** 2) for u, v in parts)

    pairs = [pair for pair in combinations(range(6, 25), 2) if pair[1] - pair[0] >= 6]
    best = min(pairs, key=squares)
    found = best_segments(y, column_basis(x), 6)
    assert found.stops == list(best)
    bic = 30 * (np.log(2 * np.pi * squares(best) / 30) + 1) + 12 * np.log(30)
    assert found.bic[2] == pytest.approx(bic)


@pytest.mark.parametrize(("top", "bottom", "ratio"), [(1, 1, 3), (3, 40, 0.2), (5, 200, 100)])
def test_a_quadratic_form_of_two_weights_is_an_f_ratio(top, bottom, ratio):
    weights = np.r_[np.full(top, 1 / top), np.full(bottom, -ratio / bottom)]
    assert imhof_probability(weights) == pytest.approx(stats.f.sf(ratio, top, bottom), rel=1e-7)


def test_the_critical_values_of_brown_durbin_and_evans():
    found = [BrownianBand().isf(level)[0] for level in (0.1, 0.05, 0.01)]
    assert_allclose(found, [0.850, 0.948, 1.143], atol=5e-4)


# Edgerton and Wells' coefficients, as statsmodels' RecursiveLS lists them.
@pytest.mark.parametrize(
    ("level", "coefficients"),
    [
        (0.1, [1.2238734, -0.6700069, -0.7351697]),
        (0.05, [1.3581015, -0.6701218, -0.8858694]),
        (0.01, [1.6276236, -0.6703724, -1.2365861]),
    ],
)
def test_the_bounds_of_edgerton_and_wells(level, coefficients):
    for count in (30, 200):
        bound = (count / 2 - 1) ** -np.array([0.5, 1, 1.5]) @ coefficients
        assert SquaresBand(np.array([count])).sf(bound)[0] == pytest.approx(level, rel=0.01)


# strucchange 1.5-3, sctest(Fstats(...)), which uses Hansen's approximation.
@pytest.mark.parametrize(
    ("statistic", "df", "trim", "pvalue"),
    [(2.800518, 1, 0.15, 0.5965), (7.479721, 3, 0.2, 0.4052), (15.09703, 4, 0.15, 0.0753)],
)
def test_hansens_pvalues(statistic, df, trim, pvalue):
    assert BesselSupremum(df, trim, 1000).sf(statistic) == pytest.approx(pvalue, abs=0.003)


@pytest.mark.parametrize("df", [1, 5, 40])
def test_the_far_tail_of_the_supremum_keeps_falling(df):
    x = df + np.array([100.0, 200, 800])
    # The tail expansion for the supremum of a stationary chi-square process.
    expected = x * stats.chi2.pdf(x, df) * (1 - df / x) * 2 * np.log(0.85 / 0.15)
    assert_allclose([bessel_supremum(each, df, 0.15) for each in x], expected, rtol=0.05)
