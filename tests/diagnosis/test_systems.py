"""VARs in levels, VECMs, and covariances that move."""

import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from statsmodels.tsa.api import VAR, VECM
from statsmodels.tsa.vector_ar.vecm import coint_johansen
from support import ar, normal

import wn_diagnostics as wn
from wn_diagnostics._models.var.long_run import long_run_of
from wn_diagnostics._numerics.johansen import trace_pvalue

MACRO = sm.datasets.macrodata.load_pandas().data.set_axis(
    pd.period_range("1959Q1", periods=203, freq="Q")
)
RATES = MACRO[["infl", "unemp", "tbilrate"]][1:]


def diagnose(fit, **options):
    return wn.diagnose(fit, rng=0, progress=False, **options)


def one_trend(drift=0.0):
    walk = (drift + normal(240)).cumsum()
    columns = {"a": walk, "b": walk + ar(240, 1), "c": walk / 2 + ar(240, 2)}
    return pd.DataFrame(columns) + 10


@pytest.mark.parametrize(
    ("terms", "trends", "critical"),
    # The 5% points of MacKinnon, Haug and Michelis (1999).
    [("n", 2, 12.32), ("ci", 1, 9.16), ("ci", 3, 35.19), ("co", 2, 15.49), ("coli", 4, 63.88)],
)
def test_the_trace_tail_against_published_critical_values(terms, trends, critical):
    assert trace_pvalue(critical, trends, terms) == pytest.approx(0.05, abs=0.003)


@pytest.mark.parametrize(
    "make", [lambda y: VAR(y).fit(3), lambda y: VECM(y, k_ar_diff=2, deterministic="co").fit()]
)
def test_the_trace_statistics_are_statsmodels_with_fewer_rows(make):
    found = long_run_of(wn.get_residuals(make(RATES)))
    rows = len(RATES) - 3
    expected = coint_johansen(RATES.to_numpy(), 0, 2).lr1 * (rows - 10) / rows
    assert found.statistics == pytest.approx(expected)


@pytest.mark.parametrize("terms", ["n", "ci", "co", "coli", "cili", "colo"])
def test_the_trace_statistic_is_the_likelihood_ratio_of_the_fits_own_terms(terms):
    given = {"deterministic": terms, "seasons": 4, "exog_coint": normal(240, 1, seed=5)}
    low, full = (VECM(one_trend(), coint_rank=rank, **given).fit() for rank in (1, 3))
    free = low.nobs - len(low._delta_x) - 3
    ratio = 2 * (full.llf - low.llf) * free / low.nobs
    assert long_run_of(wn.get_residuals(low)).statistics[1] == pytest.approx(ratio.real)


@pytest.mark.parametrize(("terms", "drift"), [("ci", 0.0), ("co", 0.0), ("co", 0.5), ("coli", 0.5)])
@pytest.mark.parametrize("rank", [0, 1])
def test_too_low_a_rank_is_raised(terms, drift, rank):
    fit = VECM(one_trend(drift), coint_rank=rank, deterministic=terms).fit()
    advice = diagnose(fit).advice
    assert advice.kind == "rank" and "coint_rank=2" in advice.remedy
    better = advice.apply(fit)
    assert (better.coint_rank, better.deterministic) == (2, terms)
    assert diagnose(better).advice is None


@pytest.mark.parametrize("terms", ["n", "ci"])
@pytest.mark.parametrize("rank", [0, 2])
def test_a_missing_drift_is_not_taken_for_a_missing_relation(terms, rank):
    data = one_trend(0.5) - 10 if rank else (0.5 + normal(240, 3)).cumsum(0)
    fit = VECM(data, coint_rank=rank, deterministic=terms).fit()
    better = diagnose(fit).advice.apply(fit)
    assert (better.coint_rank, better.deterministic) == (rank, "co")


def test_a_falling_variance_is_not_taken_for_a_missing_relation():
    spreads = np.where(np.arange(200) < 50, 3, 1)[:, None]
    walks = [(spreads * normal(200, 3, seed=seed)).cumsum(0) for seed in range(40)]
    fits = [VECM(walk, coint_rank=0, deterministic="ci").fit() for walk in walks]
    pvalues = np.array([long_run_of(wn.get_residuals(fit)).pvalue(0) for fit in fits])
    # The published table rejects about 40% of such samples.
    assert np.mean(pvalues < 0.01) <= 0.15


def test_the_old_name_for_no_terms_gets_their_table():
    fits = [VECM(one_trend(), deterministic=terms).fit() for terms in ("n", "nc")]
    new, old = (long_run_of(wn.get_residuals(fit)).pvalue(2) for fit in fits)
    assert old == new


def test_the_rank_does_not_depend_on_units_or_order():
    plain, other = (
        long_run_of(wn.get_residuals(VECM(y, deterministic="ci").fit()))
        for y in (one_trend(), (one_trend() * [1e4, 1, 1e-3]).iloc[:, ::-1])
    )
    assert other.pvalue(1) == pytest.approx(plain.pvalue(1), rel=1e-5)


def test_a_var_in_levels_passes_with_a_remark():
    fit = VAR(one_trend()).fit(2)
    report = diagnose(fit)
    assert report.advice is None and "rank of 2" in report.verdict
    assert wn.repair(fit, rng=0).fit is fit


@pytest.mark.parametrize("data", [RATES, MACRO[["cpi", "m1", "realgdp"]]])
def test_a_real_fault_gets_the_verdict_of_a_var_in_levels(data):
    report = diagnose(VAR(data).fit(4))
    kinds = {section.advice.kind for section in report.sections if section.advice}
    assert kinds and not kinds & {"difference", "overdifference"}
    assert any("acceptable for a system in levels" in note for note in report.notes)


def test_a_var_without_lags_is_given_lags_and_not_differences():
    assert diagnose(VAR(one_trend()).fit(0)).advice.kind == "lags"


def test_rates_are_not_told_to_take_logs():
    data = sm.datasets.interest_inflation.load_pandas().data[["Dp", "R"]]
    fit = VECM(data, k_ar_diff=3, deterministic="co", seasons=4, first_season=1).fit()
    assert diagnose(fit).advice.kind == "variance"


def test_growing_amounts_are():
    logs = np.cumsum(0.02 + 0.03 * normal(200, 2), 0)
    fit = VAR(np.exp(logs)).fit(1)
    assert diagnose(fit).advice.apply(fit).endog == pytest.approx(logs)


def test_given_covariances_that_miss_a_moving_correlation():
    shocks = normal(1500, 2)
    rho = 0.4 + 0.4 * np.sin(np.arange(1500) / 80)
    shocks[:, 1] = rho * shocks[:, 0] + np.sqrt(1 - rho**2) * shocks[:, 1]
    true = np.eye(2) + rho[:, None, None] * (1 - np.eye(2))
    constant = np.broadcast_to(true.mean(0), true.shape)
    assert diagnose(shocks, conditional_cov=constant).advice.kind == "correlation"
    assert diagnose(shocks, conditional_cov=true).advice is None


def test_residuals_far_from_zero_leave_the_dcc_score_defined():
    report = diagnose(10 + normal(200, 2), conditional_cov=np.tile(np.eye(2), (200, 1, 1)))
    assert report.advice.kind == "constant"
    assert 0 <= report["stability"].pvalue <= 1


@pytest.mark.parametrize(
    "structure",
    [
        {"svar_type": "A", "A": np.array([["E", "0"], ["E", "E"]])},
        {"svar_type": "B", "B": np.array([["E", "0"], ["E", "E"]])},
    ],
)
def test_an_svar_gets_a_vars_advice(structure):
    data = pd.DataFrame(wn.simulation.autoregression([0.3, 0.4], normal(200, 2)))
    fit = sm.tsa.SVAR(data, **structure).fit(maxlags=1)
    assert diagnose(fit).advice.remedy == diagnose(VAR(data).fit(1)).advice.remedy
    mended = wn.repair(fit, rng=0)
    by_hand = sm.tsa.SVAR(data, **structure).fit(maxlags=2)
    assert np.c_[mended.fit.A, mended.fit.B] == pytest.approx(np.c_[by_hand.A, by_hand.B])
    expected = VAR(data).fit(2).forecast(data.to_numpy()[-2:], 3)
    assert mended.forecast(3).to_numpy() == pytest.approx(expected)
