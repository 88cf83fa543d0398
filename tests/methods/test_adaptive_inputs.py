"""The default test on awkward inputs."""

import warnings

import numpy as np
import pytest

import wn_diagnostics as wn
from wn_diagnostics._engine.plan import rules
from wn_diagnostics._engine.plan.evidence import Evidence

ROWS = np.arange(120)[:, None]
GAPS = {
    "scattered": lambda rng: rng.random((120, 400)) < 0.5,
    "late starts": lambda rng: rng.integers(0, 100, 400) > ROWS,
}


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
@pytest.mark.parametrize("pattern", GAPS)
def test_gaps_in_many_series_are_no_far_lag(pattern):
    rng = np.random.default_rng(0)
    evidence = []
    for _ in range(5):
        x = np.where(GAPS[pattern](rng), np.nan, rng.standard_normal((120, 400)))
        result = wn.test_whiteness(x, missing="pairwise", n_resamples=39, rng=0, progress=False)
        evidence.append(result.details["far_statistic"])
    # The evidence is at most exponential, and a sum of five exceeds 11.6 with a chance of 1%.
    assert sum(evidence) < 11.6


@pytest.mark.filterwarnings("ignore::wn_diagnostics.CalibrationWarning")
def test_many_series_with_a_lag_that_joins_no_rows():
    x = np.random.default_rng(0).standard_normal((212, 100))
    x = x[2:] + 0.5 * x[:-2]
    x[np.arange(210) % 7 > 2] = np.nan
    result = wn.test_whiteness(x, missing="pairwise", n_resamples=99, rng=0, progress=False)
    assert result.pvalue == 0.01
    assert (result.details["shape"], result.details["lag"]) == ("own", 2)


def test_independent_skewed_series_are_seldom_called_predictable():
    rng = np.random.default_rng(0)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(10):
            x = rng.lognormal(size=(120, 150)) * (rng.random((120, 150)) < 0.2)
            wn.test_whiteness(x, nlags=1, n_resamples=39, rng=0, progress=False)
    # Each sample has a chance of at most 5%, so three or more have one of about 1%.
    assert sum("predictable" in str(each.message) for each in caught) <= 2


def test_rare_events_that_many_series_share_warn():
    rng = np.random.default_rng(0)
    x = rng.lognormal(size=(120, 100)) * (rng.random((120, 1)) < 0.1)
    with pytest.warns(wn.CalibrationWarning, match="minority of the periods"):
        wn.test_whiteness(x, nlags=2, n_resamples=39, rng=0, progress=False)


def test_gaps_do_not_make_normal_series_skewed():
    rng = np.random.default_rng(0)
    for _ in range(10):
        x = np.where(rng.random((80, 100)) < 0.5, np.nan, rng.standard_normal((80, 100)))
        assert not rules.SKEWED.fires(Evidence(wn.get_residuals(x, missing="pairwise")))
