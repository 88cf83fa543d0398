"""Each statistic against a plain, slow version of its formula."""

import numpy as np
import pytest
import statsmodels.api as sm
from numpy.testing import assert_allclose
from scipy import integrate, linalg, optimize, stats

import wn_diagnostics as wn
from wn_diagnostics._calibration.multiplier import MultiplierBootstrap
from wn_diagnostics._numerics.kernels import KERNELS, Multipliers
from wn_diagnostics._parallel import Runner
from wn_diagnostics.simulation import autoregression


@pytest.fixture
def x():
    rng = np.random.default_rng(1)
    return autoregression([0.2], rng.standard_t(6, (120, 7)) @ rng.standard_normal((7, 7))) + 1


def standardized(x):
    return (x - x.mean(0)) / x.std(0)


def products(x, nlags):
    """The paper's f_t, shape (n - nlags, nlags * p^2)."""
    z, m = standardized(x), len(x) - nlags
    return np.array(
        [
            np.concatenate([np.outer(z[t + k], z[t]).ravel() for k in range(1, nlags + 1)])
            for t in range(m)
        ]
    )


def inverse_root(matrix):
    return np.linalg.inv(linalg.sqrtm(matrix).real)


@pytest.mark.parametrize("studentize", [False, True])
def test_tiles_equal_the_papers_bootstrap(x, studentize):
    multipliers = Multipliers(117, KERNELS["quadratic_spectral"], 2.0, seed=5)
    f = products(x, 3)
    f = (f - f.mean(0)) / (f.std(0) if studentize else 1)
    expected = np.abs(multipliers.draw(0, 150).astype(float) @ f).max(1) / np.sqrt(117)
    previous = wn.set_memory_budget(1.5e5)  # several tiles and blocks of draws
    try:
        bootstrap = MultiplierBootstrap(standardized(x), None, multipliers, studentize)
        draws = bootstrap.draw(0, 150, Runner(1, False, ""), 1)
    finally:
        wn.set_memory_budget(previous)
    assert_allclose(draws[:, -1], expected, rtol=2e-5)


def kernel(name, u):
    if name == "bartlett":
        return max(1 - u, 0)
    if name == "parzen":
        return 1 - 6 * u**2 + 6 * u**3 if u <= 0.5 else 2 * max(1 - u, 0) ** 3
    z = 6 * np.pi * u / 5
    return 25 / (12 * np.pi**2 * u**2) * (np.sin(z) / z - np.cos(z)) if u else 1.0


@pytest.mark.parametrize("name", KERNELS)
def test_multipliers_have_the_kernels_covariance(name):
    eta = Multipliers(20, KERNELS[name], 3.5, seed=0).draw(0, 40_000).astype(float)
    expected = linalg.toeplitz([kernel(name, k / 3.5) for k in range(20)])
    assert_allclose(eta.T @ eta / len(eta), expected, atol=4.5 * np.sqrt(2 / len(eta)))


@pytest.mark.parametrize(
    ("name", "constant"), [("quadratic_spectral", 1.3221), ("parzen", 2.6614), ("bartlett", 1.1447)]
)
def test_andrews_bandwidth(x, name, constant):
    f = products(x, 3)
    f -= f.mean(0)
    rho = (f[1:] * f[:-1]).sum(0) / (f**2).sum(0)
    s4 = (f.var(0) * (1 - rho**2)) ** 2
    below = (1 - rho) ** 6 * (1 + rho) ** 2 if name == "bartlett" else (1 - rho) ** 8
    alpha = np.sum(4 * rho**2 * s4 / below) / np.sum(s4 / (1 - rho) ** 4)
    expected = constant * (alpha * len(f)) ** (1 / 3 if name == "bartlett" else 1 / 5)
    result = wn.test_whiteness(x, "max_correlation", 3, kernel=name, n_resamples=9)
    assert_allclose(result.details["bandwidth"], expected, rtol=1e-9)


def test_pairs_name_the_strongest_correlations(x):
    result = wn.test_whiteness(x, "max_correlation", 3, n_resamples=199, rng=0)
    z, pairs = standardized(x), result.pairs
    every = np.abs([z[k:].T @ z[:-k] / 120 for k in (1, 2, 3)])
    assert_allclose(pairs["correlation"].abs(), np.sort(every.ravel())[::-1][:100])
    i, j = (int(pairs.loc[0, column][1:]) - 1 for column in ("series", "lagged_series"))
    assert every[pairs.loc[0, "lag"] - 1, i, j] == every.max()
    assert pairs.loc[0, "pvalue"] == result.pvalue
    assert pairs["pvalue"].is_monotonic_increasing


@pytest.mark.parametrize("delta", [0, 0.5])
def test_tspca(x, delta):
    z = standardized(x) @ inverse_root(np.corrcoef(x.T))
    w = np.eye(7)
    for k in range(1, 11):
        terms = z[k:, :, None] * z[:-k, None, :]
        s = terms.sum(0) / 120
        s[np.abs(s) < delta * np.sqrt(((terms**2).sum(0) / 120 - s**2) * np.log(7) / 120)] = 0
        w += (1 - k / 11) * s @ s.T
    expected = wn.test_whiteness(z @ np.linalg.eigh(w)[1], "max_correlation", 3, n_resamples=9)
    options = {"pretransform": "tspca", "delta": delta, "n_resamples": 9}
    result = wn.test_whiteness(x, "max_correlation", 3, **options)
    known = wn.test_whiteness(
        x, "max_correlation", 3, precision=np.linalg.inv(np.cov(x.T)) * 120 / 119, **options
    )
    again = wn.test_whiteness(
        x @ result.details["transformation"], "max_correlation", 3, n_resamples=9
    )
    assert_allclose(
        [result.statistic, known.statistic, again.statistic], expected.statistic, rtol=1e-7
    )


@pytest.mark.parametrize(
    "options", [{"clime_lambda": 0.3}, {"clime_lambda": [0.3, 0.6], "folds": 2}, {}]
)
@pytest.mark.parametrize("calibration", ["multiplier", "resample"])
def test_tspca_with_more_series_than_rows(options, calibration):
    x = np.random.default_rng(0).standard_normal((24, 26))
    result = wn.test_whiteness(
        x,
        "max_correlation",
        2,
        pretransform="tspca",
        k0=2,
        calibration=calibration,
        n_resamples=19,
        **options,
    )
    components = standardized(x @ result.details["transformation"])
    expected = max(np.abs(components[k:].T @ components[:-k]).max() for k in (1, 2)) / np.sqrt(24)
    assert_allclose(result.statistic, expected)
    assert 0.1 <= result.details["clime_lambda"] <= 0.8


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


@pytest.mark.parametrize("kind", ["beta", "cca"])
@pytest.mark.parametrize(
    ("nlags", "options"),
    [
        (4, {}),
        (5, {}),
        (2, {"period": 4}),
        (4, {"past": 1, "future": 4}),
        (3, {"lag_weights": [3, 2, 0.5]}),
    ],
)
def test_subspace(x, kind, nlags, options):
    x = x[:, :2] - x[:, :2].mean(0)
    z, s = x @ inverse_root(x.T @ x / 120), options.get("period", 1)
    i = int(np.ceil((nlags + 1) / 2))
    past, future = options.get("past", i), options.get("future", i)
    columns = 120 - (past + future - 1) * s
    hankel = np.vstack([z[j * s : j * s + columns].T for j in range(past + future)])
    p, f = hankel[: 2 * past], hankel[2 * past :]
    a = f @ p.T @ np.linalg.inv(p @ p.T)
    if kind == "cca":
        a = inverse_root(f @ f.T) @ f @ p.T @ inverse_root(p @ p.T)
    expected = 0
    for lag, weight in enumerate(options.get("lag_weights", [1] * nlags), 1):
        blocks = [
            a[2 * r : 2 * r + 2, 2 * c : 2 * c + 2]
            for r in range(future)
            for c in range(past)
            if past + r - c == lag
        ]
        expected += weight * columns * np.sum(np.mean(blocks, 0) ** 2)
    assert_allclose(
        wn.test_whiteness(x, "subspace", nlags, statistic=kind, **options).statistic, expected
    )


def test_weighted_chi_square_tail(noise):
    result = wn.test_whiteness(noise[:, :2], "subspace", lag_weights=[1.0, 0.3])
    q = result.statistic
    tail = integrate.quad(
        lambda y: stats.chi2.pdf(y, 4) * stats.chi2.sf(q - 0.3 * y, 4), 0, 200, points=[q / 0.3]
    )[0]
    assert_allclose(result.pvalue, tail, rtol=1e-6)


def test_rank_max(x):
    n, centred = 120, x - x.mean(0)
    ranks = stats.rankdata(centred @ np.linalg.eigh(np.cov(x.T))[1], axis=0) - (n + 1) / 2
    t = max(
        np.sqrt(5 * n**2 / (5 * (n - k) - 4))
        * np.abs(
            ranks[k:].T @ ranks[:-k] / (n * (n**2 - 1) / 12) + np.eye(7) * (n - k) / (n * (n - 1))
        ).max()
        for k in (1, 2)
    )
    a = np.sqrt(2 * np.log(98))
    b = a - (np.log(4 * np.pi) + np.log(np.log(98))) / (2 * a)
    result = wn.test_whiteness(x, "rank_max", 2)
    assert_allclose([result.statistic, result.pvalue], [t, 1 - np.exp(-2 * np.exp(-a * (t - b)))])


@pytest.mark.parametrize("p", [10, 60])
def test_frobenius(p):
    x = np.random.default_rng(0).standard_normal((40, p))
    u, c = x - x.mean(0), p / 39
    covs = [np.roll(u, k, 0).T @ u / 40 for k in range(4)]
    s1, s2 = np.trace(covs[0]) / p, np.sum(covs[0] ** 2) / p
    z = (np.sum(np.square(covs[1:])) - 3 * p * c * s1**2) / (np.sqrt(6) * c * (s2 - c * s1**2))
    assert_allclose(wn.test_whiteness(x, "frobenius", 3).statistic, z)


def test_frobenius_is_standard_normal_on_centred_data():
    rng = np.random.default_rng(0)
    z = [
        wn.test_whiteness(rng.standard_normal((50, 100)), "frobenius", 3).statistic
        for _ in range(300)
    ]
    # With c = p / n the mean would be near 2.4.
    assert abs(np.mean(z)) < 0.2
    assert 0.85 < np.std(z) < 1.15


@pytest.mark.parametrize(
    ("options", "norms"),
    [
        ({"transform": "log1p"}, lambda x: np.log1p(np.abs(x)).mean(1)),
        ({"transform": 0.5}, lambda x: np.sqrt(np.abs(x)).mean(1)),
        ({"transform": np.tanh}, lambda x: np.abs(np.tanh(x)).mean(1)),
        ({"ord": 2}, lambda x: np.sqrt((x**2).sum(1))),
        ({"ord": np.inf}, lambda x: np.abs(x).max(1)),
    ],
)
def test_norm_options(x, options, norms):
    expected = 120 * np.sum(sm.tsa.acf(norms(x), nlags=4)[1:] ** 2)
    assert_allclose(wn.test_whiteness(x, "norm", 4, **options).statistic, expected)


def test_trimmed_ling_li(x):
    u = x - x.mean(0)
    forms = np.sum(u @ np.linalg.inv(np.cov(u.T)) * u, 1)
    expected = sm.stats.acorr_ljungbox(forms[forms <= np.quantile(forms, 0.95)], [5])
    assert_allclose(wn.test_whiteness(x, "ling_li", 5, trim=0.05).statistic, expected["lb_stat"])


def test_ljung_box_by_series(x):
    result = wn.test_whiteness(x, "ljung_box", 6)
    pvalues = [sm.stats.acorr_ljungbox(column, [6])["lb_pvalue"].item() for column in x.T]
    holm = sm.stats.multipletests(pvalues, method="holm")[1]
    assert_allclose(result.by_series[["pvalue", "adjusted_pvalue"]].T, [pvalues, holm])
    assert_allclose(result.pvalue, holm.min())


@pytest.mark.parametrize("cov_type", ["HC0", "HC1", "HC2", "HC3"])
def test_robust_lm(var_fit, cov_type):
    u, design = var_fit.resid.to_numpy(), var_fit.endog_lagged
    hat = design @ np.linalg.pinv(design)
    lags = sm.tsa.lagmat(u, 2, trim="forward")
    g = np.array([np.kron(r, e) for r, e in zip(lags - hat @ lags, u, strict=True)])
    free = 1 - np.diag(hat)[:, None]
    w = {"HC0": 1, "HC1": 200 / 193, "HC2": 1 / free, "HC3": free**-2}[cov_type]
    expected = g.sum(0) @ np.linalg.solve((g * w).T @ g, g.sum(0))
    assert_allclose(wn.test_whiteness(var_fit, "lm", 2, cov_type=cov_type).statistic, expected)


def test_normal_calibration(var_fit):
    result = wn.test_whiteness(var_fit, "hosking", 12, calibration="normal")
    assert_allclose(result.pvalue, stats.norm.sf((112.018276577267 - 90) / np.sqrt(180)))


def test_sign_bias(garch_fit):
    z = garch_fit.std_resid.to_numpy()
    falls = z[:-1] < 0
    ols = sm.OLS(
        z[1:] ** 2, sm.add_constant(np.column_stack([falls, falls * z[:-1], ~falls * z[:-1]]))
    ).fit()
    f = wn.test_whiteness(garch_fit, "sign_bias", form="f")
    assert_allclose([f.statistic, f.pvalue], [ols.fvalue, ols.f_pvalue])
    assert_allclose(wn.test_whiteness(garch_fit, "sign_bias").statistic, ols.nobs * ols.rsquared)


def test_li_mak_with_analytic_derivatives(garch_fit):
    e, variance = garch_fit.resid.to_numpy(), garch_fit.conditional_volatility.to_numpy() ** 2
    alpha, beta = garch_fit.params.iloc[2:]
    slopes = np.zeros((len(e), 4))
    start = garch_fit.model.volatility.backcast(e)
    slopes[0] = [0, 1, start, start]
    for t in range(1, len(e)):
        slopes[t] = [-2 * alpha * e[t - 1], 1, e[t - 1] ** 2, variance[t - 1]] + beta * slopes[
            t - 1
        ]
    squares = e**2 / variance - np.mean(e**2 / variance)
    design = sm.add_constant(slopes / variance[:, None])
    without = sm.OLS(squares, design).fit().ssr
    with_lags = (
        sm.OLS(squares, np.hstack([design, sm.tsa.lagmat(squares, 5, trim="forward")])).fit().ssr
    )
    assert_allclose(
        wn.test_whiteness(garch_fit, "li_mak").statistic,
        len(e) * (1 - with_lags / without),
        rtol=1e-4,
    )


def clipped(z):
    columns = []
    for column in z.T:
        limit = 1.5 * np.abs(column).mean()
        g = np.clip(column, -limit, limit)
        g -= g.mean()
        cut = np.exp(-1.5 * abs(stats.skew(g)))
        g = np.minimum(g, cut * g.max()) if stats.skew(g) > 0 else np.maximum(g, cut * g.min())
        columns.append(g - g.mean())
    return np.transpose(columns)


def test_adaptive_parts(x):
    z = standardized(x)
    g = clipped(z)
    scores = np.abs([z[k:].T @ g[:-k] / np.sqrt(z[k:].T ** 2 @ g[:-k] ** 2) for k in (1, 2, 3)])
    white = z @ inverse_root(z.T @ z)
    size = np.sum(white**2, 1, keepdims=True)
    signs = white / np.sqrt(size + (np.median(size) + size.mean() / 1000) / 7)
    details = wn.test_whiteness(x, nlags=3, n_resamples=9).details
    assert_allclose(details["sparse_statistic"], scores.max())
    assert_allclose(details["middle_statistic"], np.log(np.exp(scores**2 / 4).sum()))
    assert_allclose(details["dense_statistic"], wn.test_whiteness(signs, "hosking", 3).statistic)


@pytest.mark.parametrize("trend", ["c", "n"])
def test_sparse_part_of_a_var_uses_what_the_regressors_leave(x, trend):
    fit = sm.tsa.VAR(x).fit(1, trend=trend)
    z, design = standardized(fit.resid), fit.endog_lagged
    g, scores = clipped(z), []
    for k in (1, 2, 3):
        lagged, inflation = np.vstack([np.zeros((k, 7)), g[:-k]]), 1
        if k <= 2:
            lagged = lagged - design @ np.linalg.lstsq(design, lagged, rcond=None)[0]
            inflation = len(z) / (len(z) - design.shape[1])
        scores.append(np.abs(z.T @ lagged) / np.sqrt(inflation * z.T**2 @ lagged**2))
    for nlags in (1, 2, 3):
        result = wn.test_whiteness(fit, nlags=nlags, n_resamples=9)
        assert_allclose(result.details["sparse_statistic"], np.max(scores[:nlags]))


def test_the_middle_part_adds_up_blocks_and_survives_huge_scores(x, monkeypatch):
    whole = wn.test_whiteness(x, n_resamples=9).details["middle_statistic"]
    monkeypatch.setattr("wn_diagnostics._numerics.lagged.BLOCK_CELLS", 14)
    assert_allclose(wn.test_whiteness(x, n_resamples=9).details["middle_statistic"], whole)
    details = wn.test_whiteness(np.sin(np.arange(9000) / 50), nlags=1, n_resamples=9).details
    assert details["middle_statistic"] == pytest.approx(details["sparse_statistic"] ** 2 / 4)
    assert details["middle_statistic"] > np.log(np.finfo(float).max)


def test_pairs_put_an_omitted_lag_before_the_fitted_one_that_it_disturbs():
    second = 0.5 * np.outer(np.eye(4)[0], np.eye(4)[1])
    y = autoregression([0.5, second], np.random.default_rng(0).standard_normal((1000, 4)))
    pairs = wn.test_whiteness(sm.tsa.VAR(y).fit(1), n_resamples=99, rng=0).pairs
    assert pairs.loc[:1, ["series", "lagged_series", "lag", "pvalue"]].values.tolist() == [
        ["y1", "y2", 2, 0.01],
        ["y1", "y2", 1, 0.01],
    ]


def test_pairwise_products_keep_their_spacing(noise):
    y = noise[:, 0].copy()
    y[[20, 21, 90]] = np.nan
    u = y - np.nanmean(y)
    expected = 0
    for k in range(1, 6):
        lagged = u[k:] * u[:-k]
        expected += (
            202 / 200 * np.isfinite(lagged).sum() * (np.nanmean(lagged) / np.nanmean(u**2)) ** 2
        )
    result = wn.test_whiteness(y, "ljung_box", 5, missing="pairwise")
    assert (result.statistic, result.nobs) == (pytest.approx(expected), 200)


@pytest.mark.parametrize("nlags", [12, 13])
def test_hosking_on_a_long_wide_sample(nlags):
    # At this size the cross-products come from Fourier transforms.
    fit = sm.tsa.VAR(np.random.default_rng(0).standard_normal((1003, 32))).fit(1)
    expected = fit.test_whiteness(nlags, adjusted=True).test_statistic
    assert_allclose(wn.test_whiteness(fit, "hosking", nlags).statistic, expected, rtol=1e-10)
